//! Archives on a web server.

use std::io::Read;

use lzar::{Archive, ErrorKind, Options};

use crate::cli::support::servers::fetched;
use crate::cli::support::{Sandbox, assert_same, noise};

/// `t`, as `a.lzar` of about 6 MB in many blocks.
fn many_blocks(flags: &str) -> Sandbox {
    let s = Sandbox::quick();
    (0..60).fold(s.varied(), |s, i| s.write(format!("t/noise/{i}"), noise(i + 9, 100_000)));
    s.ok(&format!("create a.lzar t --block-size 200K {flags}"));
    s
}

fn assert_extracts(s: &Sandbox, source: &str) {
    s.ok(&format!("extract {source} -C out"));
    assert_same(&s.snapshot("t"), &s.snapshot("out/t"));
    s.remove("out");
}

#[test]
#[ignore = "needs nginx"]
fn every_reading_command_takes_a_url_and_fetches_only_what_it_needs() {
    let s = many_blocks("");
    let server = s.nginx("");
    let proxy = s.proxy(&server, "");
    let url = format!("{}/a.lzar", proxy.url);
    for command in ["list -l {}", "cat {} t/noise/7", "info {}", "log {}", "diff {} --from 1"] {
        assert_eq!(s.ok(&command.replace("{}", &url)).stdout, s.ok(&command.replace("{}", "a.lzar")).stdout);
        assert!(fetched(&s.exchanges()) < 400_000, "{command}");
    }
    assert_extracts(&s, &url);
    let mut ranges: Vec<_> = s.exchanges().into_iter().map(|it| it.bytes).collect();
    ranges.sort_by_key(|range| range.start);
    assert!(ranges.array_windows().all(|[a, b]| a.end <= b.start), "bytes were fetched twice: {ranges:?}");
    s.ok(&format!("verify {url}"));
    assert!(s.exchanges().len() < 10);
    s.ok(&format!("diff {url}"));
    s.ok(&format!("repair {url} -o copy.lzar"));
    assert_eq!(s.read("copy.lzar"), s.read("a.lzar"));
    s.ok(&format!("repack {url} -o new.lzar"));
    assert_extracts(&s, "new.lzar");
}

#[test]
#[ignore = "needs nginx"]
fn a_series_needs_no_listing_and_few_reads() {
    let s = Sandbox::quick();
    for night in 1..=95 {
        s.write("t/file", night.to_string()).write("t/noise", noise(night, 30_000)).ok("backup a.lzar t");
    }
    s.cut_into_series("a.lzar", "s", "");
    let server = s.nginx("location ~ 0095 { if ($arg_shut) { return 403; } }");
    let proxy = s.proxy(&server, "");
    let url = format!("{}/s/", proxy.url);
    assert_eq!(s.ok(&format!("cat {url} t/file")).text(), "95");
    let reads = s.exchanges().iter().filter(|it| it.outcome == "206" && it.bytes != (0..1)).count();
    assert!(reads < 25, "{reads}");
    assert_eq!(s.ok(&format!("cat {url} t/file --at 41")).text(), "41");
    assert_eq!(s.ok(&format!("log {url}")).text(), s.ok("log s/").text());
    s.ok(&format!("verify {url}"));
    s.fails(&format!("list {url}?shut=1"), 1, "403");
    s.remove("s/0000000064.state").fails(
        &format!("list {url}"),
        3,
        "0000000064.state of the series is missing",
    );
    s.fails(&format!("list {}/none/", proxy.url), 1, "no such repository");
}

#[test]
#[ignore = "needs nginx and openssl"]
fn certificates_are_checked_and_redirects_and_proxies_are_followed() {
    let s = Sandbox::archived();
    let secure = s.secure_nginx("location = /down { return 302 http://127.0.0.1:1/a.lzar; }");
    let plain = s.nginx(&format!(
        "location = /up {{ return 301 {}/a.lzar; }} location = /round {{ return 307 /round; }}",
        secure.url
    ));
    s.fails(&format!("list {}/a.lzar", secure.url), 1, "not trusted");
    s.export("SSL_CERT_FILE", "ca.pem");
    assert_extracts(&s, &format!("{}/up", plain.url));
    s.fails(&format!("list https://localhost:{}/a.lzar", secure.port), 1, "not trusted");
    s.fails(&format!("list {}/down", secure.url), 1, "not secure");
    s.fails(&format!("list {}/round", plain.url), 1, "redirected more than");
    for (variable, server, method) in [("http_proxy", &plain, "GET"), ("https_proxy", &secure, "CONNECT")] {
        let (proxy, list) = (s.proxy(server, ""), format!("list {}/a.lzar", server.url));
        s.lzar(&list).env(variable, &proxy.url).exits(0);
        assert_eq!(s.exchanges()[0].method, method);
        s.lzar(&list).env(variable, &proxy.url).env("no_proxy", "127.0.0.1").exits(0);
        assert!(s.exchanges().is_empty());
    }
}

#[test]
#[ignore = "needs nginx"]
fn an_error_names_the_url_without_its_secrets() {
    let s = Sandbox::archived();
    s.write("users", "me:{PLAIN}hush\n").write("empty", "");
    let server = s.nginx("auth_basic on; auth_basic_user_file users;");
    let url = |password: &str, name: &str| {
        format!("http://me:{password}@127.0.0.1:{}/{name}?token=hush", server.port)
    };
    assert!(!s.ok(&format!("verify {} --json", url("hush", "a.lzar"))).text().contains("hush"));
    for (password, name, code, cause) in
        [("hushed", "a.lzar", 1, "401"), ("hush", "none", 1, "404"), ("hush", "empty", 3, "it is empty")]
    {
        for command in ["list", "verify", "extract"] {
            let ran = s.fails(&format!("{command} {}", url(password, name)), code, cause);
            let ran = ran.says(&format!("{}/{name}", server.url));
            assert!(!ran.stderr.contains("hush") && !ran.text().contains("hush"), "{}", ran.stderr);
        }
    }
}

#[test]
#[ignore = "needs nginx"]
fn an_object_that_is_replaced_while_it_is_read_is_an_error_and_no_damage() {
    let s = many_blocks("");
    let server = s.nginx("");
    let archive = Archive::open(format!("{}/a.lzar", server.url), &Options::new()).unwrap();
    let entries = archive.entries().unwrap();
    let read = |name: &str| {
        let entry = entries.iter().find(|entry| entry.path() == name.as_bytes()).unwrap();
        let mut content = Vec::new();
        let outcome = archive.read(entry).read_to_end(&mut content);
        outcome.map(|_| content).map_err(lzar::Error::from)
    };
    assert_eq!(read("t/noise/1").unwrap(), noise(10, 100_000));
    s.touch("a.lzar", 1000, 0);
    for error in [read("t/noise/30").unwrap_err(), archive.verify().unwrap_err()] {
        assert_eq!(error.kind(), ErrorKind::Io);
        assert!(error.to_string().contains("replaced"), "{error}");
    }
}

#[test]
#[ignore = "needs nginx"]
fn a_server_that_ignores_ranges_is_streamed_even_if_it_breaks_off() {
    let s = many_blocks("");
    s.ok("backup b.lzar t/text");
    s.ok("backup b.lzar t");
    s.cut_into_series("b.lzar", "s", "");
    let server = s.nginx("");
    let proxy = s.proxy(&server, "--ignore-ranges --faults 0.4 --seed 1");
    for name in ["a.lzar", "a.lzar", "a.lzar", "s/"] {
        let url = format!("{}/{name}", proxy.url);
        s.ok(&format!("verify {url}")).says("ignores ranges");
        assert_eq!(s.ok(&format!("cat {url} t/noise/3")).stdout, noise(12, 100_000));
        assert_extracts(&s, &url);
    }
    assert!(s.exchanges().iter().any(|it| it.outcome == "cut" && it.bytes.end > 1_000_000));
}

#[test]
#[ignore = "needs nginx"]
fn results_are_right_although_a_tenth_of_the_requests_fail() {
    let s = many_blocks("--recovery 5");
    let server = s.nginx("");
    let proxy = s.proxy(&server, "--faults 0.1");
    for _ in 0..3 {
        assert_extracts(&s, &format!("{}/a.lzar", proxy.url));
        s.ok(&format!("verify {}/a.lzar", proxy.url));
    }
    let exchanges = s.exchanges();
    assert!(
        ["reset", "busy", "lost", "cut"].iter().all(|fault| exchanges.iter().any(|it| it.outcome == *fault))
    );
}

#[test]
#[ignore = "needs nginx"]
fn a_server_that_goes_away_at_any_request_is_exit_1_and_never_damage() {
    let s = Sandbox::with_keys();
    for night in 0..3 {
        s.write(format!("t/{night}"), noise(night + 2, 150_000));
        s.ok(
            "backup a.lzar t --block-size 64K --recovery 5 -i k/age --recipients-file k/age.pub --sign k/ssh",
        );
    }
    let server = s.nginx("");
    let commands = ["extract {} -C out{}", "verify {}", "log {}", "info {}", "cat {} t/0 --at 2"];
    let keys = "--identity k/age --signers k/signers --timeout 1";
    std::thread::scope(|scope| {
        for (command, then) in commands.into_iter().zip(["reset", "busy", "silent"].into_iter().cycle()) {
            let (s, server) = (&s, &server);
            scope.spawn(move || {
                for last in 0.. {
                    let proxy = s.proxy(server, &format!("--last {last} --then {then}"));
                    let url = format!("{}/a.lzar", proxy.url);
                    let words = command.replacen("{}", &url, 1).replace("{}", &last.to_string());
                    let (status, ran) = s.lzar(&format!("{words} {keys}")).ends();
                    if status.success() {
                        assert!(last > 1);
                        break;
                    }
                    let is_blamed = ["damaged", "lost", "refused"].iter().any(|it| ran.stderr.contains(it));
                    assert!(status.code() == Some(1) && !is_blamed, "{words}, after {last}: {}", ran.stderr);
                    ran.says(&url);
                }
            });
        }
    });
}

#[test]
#[ignore = "needs nginx"]
fn google_and_azure_are_read_through_their_own_endpoints() {
    let s = Sandbox::archived();
    s.write("storage/v1/b/bucket/o/a.lzar", s.read("a.lzar")).write("account/box/a.lzar", s.read("a.lzar"));
    let server =
        s.nginx("location /account { if ($http_authorization !~ '^SharedKey account:') { return 403; } }");
    s.export("STORAGE_EMULATOR_HOST", &server.url).export("AZURE_STORAGE_ACCOUNT", "account");
    s.export("AZURE_STORAGE_KEY", "aHVzaA==");
    s.export("AZURE_STORAGE_SERVICE_ENDPOINT", &format!("{}/account", server.url));
    assert_extracts(&s, "gs://bucket/a.lzar");
    assert_extracts(&s, "az://box/a.lzar");
}
