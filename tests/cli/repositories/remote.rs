//! Repositories in object stores, over SSH and on a web server.

use std::time::Instant;

use super::{nights, objects, states};
use crate::cli::support::bucket::{Reply, Request};
use crate::cli::support::{Sandbox, noise};

const URL: &str = "s3://bucket/r/";

fn sent(log: &[Request]) -> usize {
    log.iter().filter(|it| it.status == 200).map(|it| it.bytes_up).sum()
}

/// Backs up, prunes, copies, verifies and restores.
fn go_through_a_life(s: &Sandbox, url: &str) {
    for night in 1..=3 {
        s.write("t/big", noise(night, 200_000)).ok(&format!("backup {url}r/ t"));
    }
    s.ok(&format!("prune {url}r/ --keep-last 2 --grace 0s"));
    s.ok(&format!("copy {url}r/ {url}c/")).says("copied 2 of 2");
    s.ok(&format!("verify {url}r/ {url}c/"));
    s.assert_extracts(&format!("{url}c/"));
}

#[test]
fn every_kind_of_bucket_serves_without_a_conditional_write() {
    let s = Sandbox::with_keys();
    let mock = s.mock_store();
    mock.state().bucket.refuses_conditions = true;
    for scheme in ["s3", "gs", "az"] {
        go_through_a_life(&s, &format!("{scheme}://bucket/{scheme}/"));
    }
    assert!(!mock.take_log().iter().any(Request::is_conditional));
}

#[test]
#[ignore = "needs sshd"]
fn a_repository_lives_on_another_host() {
    let s = Sandbox::with_keys();
    let sshd = s.sshd();
    go_through_a_life(&s, &format!("{}/", sshd.url));
    s.assert_extracts("c/");
    assert_eq!(s.shell("find r c -perm /077").exits(0).text(), "");
}

#[test]
#[ignore = "needs nginx"]
fn a_web_server_serves_it_by_its_listing() {
    let s = nights(3, "");
    s.shell("chmod -R a+rX r").exits(0);
    let server = s.nginx("");
    let url = format!("{}/r/", server.url);
    assert_eq!(s.ok(&format!("log {url}")).text(), s.ok("log r/").text());
    s.ok("prune r/ --keep-last 1 --grace 0s");
    s.ok(&format!("verify {url}"));
    s.ok(&format!("copy {url} c/"));
    s.assert_extracts(&url);
    s.fails(&format!("backup {url} t"), 2, "only read");
    let listing = s.read("r/listing");
    s.write("r/listing", &listing[..listing.len() - 5]).fails(&format!("list {url}"), 3, "cut short");
    s.ok("backup r/ t");
    assert_eq!(states(&s, &url), 2);
}

#[test]
fn requests_do_not_grow_with_the_nights_and_the_cache_only_saves_time() {
    let s = Sandbox::quick();
    let mock = s.mock_store();
    let night = |night: u64| {
        s.write(format!("t/{night}"), noise(night, 3000)).ok(&format!("backup {URL} t"));
        mock.take_log().len()
    };
    let requests = Vec::from_iter((0..40).map(night));
    assert_eq!(requests[39], requests[9], "{requests:?}");
    assert_eq!(s.shell("find .cache/lzar/repositories -type d -perm /077").exits(0).text(), "");
    for file in objects(&s, ".cache/lzar/repositories") {
        s.flip(&file, 60);
    }
    assert!(night(40) > requests[39]);
    s.remove(".cache").assert_extracts(URL);
    mock.state().bucket.objects.clear();
    s.forget().ok(&format!("backup {URL} t"));
    s.assert_extracts(URL);
}

#[test]
fn a_backup_or_a_copy_that_broke_off_sends_only_the_rest() {
    let s = Sandbox::quick();
    let mock = s.mock_store();
    (0..60).for_each(|file| _ = s.write(format!("t/{file}"), noise(file, 1 << 20)));
    s.ok("backup r/ t --block-size 1M");
    s.shell("lzar keys new -o key > recipient").exits(0);
    let sealed = "backup s3://bucket/sealed/ t --block-size 1M --identity key --recipients-file recipient";
    for words in ["backup s3://bucket/a/ t --block-size 1M", sealed, "copy r/ s3://bucket/b/"] {
        let mut total = 0;
        mock.always(move |request, _| {
            total += request.body.len();
            (total > 32 << 20).then(|| Reply::error(403, "AccessDenied"))
        });
        s.lzar(words).exits(1);
        mock.always(|_, _| None);
        mock.take_log();
        s.remove(".cache").ok(words);
        assert!(sent(&mock.take_log()) < 45 << 20, "{words}");
    }
    s.assert_extracts("s3://bucket/b/");
}

#[test]
fn with_cold_content_backups_go_on_and_a_restore_names_what_to_thaw() {
    let s = Sandbox::with_keys();
    let mock = s.mock_store();
    s.write("t/big", noise(1, 300_000)).ok(&format!("backup {URL} t"));
    mock.state().bucket.cold = Some("r/content/".into());
    s.remove(".cache").write("t/big", [noise(2, 100), noise(1, 300_000)].concat()).remove("t/sub");
    s.ok(&format!("backup {URL} t"));
    s.ok(&format!("list {URL}"));
    s.ok(&format!("prune {URL} --keep-last 1 --grace 0s"));
    for words in ["extract # -C out", "verify #"] {
        let ran = s.fails(&words.replace('#', URL), 1, "cold storage");
        assert!(mock.keys("r/content/").split(' ').all(|pack| ran.stderr.contains(pack)), "{}", ran.stderr);
    }
    mock.state().bucket.cold = None;
    s.assert_extracts(URL);
}

#[test]
fn a_rate_limit_makes_a_transfer_take_at_least_its_time() {
    let s = Sandbox::quick();
    let _mock = s.mock_store();
    s.write("t/file", noise(1, 400_000));
    for words in ["backup r/ t", "backup a.lzar t", "copy r/ s3://bucket/r/", "copy s3://bucket/r/ c/"] {
        let started = Instant::now();
        s.ok(&format!("{words} --limit-rate 1M"));
        assert!(started.elapsed().as_millis() >= 300, "{words}");
    }
}

/// Each machine's files come and go, so that backups keep finding content which prunes are about to delete.
#[test]
#[ignore = "needs s3s-fs"]
fn four_processes_back_up_and_prune_at_once_and_some_are_killed() {
    let s = Sandbox::quick();
    let _store = s.s3();
    let content = |job: u64, night: u64| noise((job + night) % 5, 200_000);
    s.write("0/file", "").ok(&format!("backup {URL} 0 --job 0"));
    (0..4).for_each(|machine| _ = s.dir(&format!("home{machine}")));
    let attempt = |words: &str, machine: u64, turn: u64| {
        let home = s.path(format!("home{machine}"));
        let mut child = s.lzar(words).env("HOME", home.to_str().unwrap()).spawn();
        if turn % 4 == 2 {
            std::thread::sleep(std::time::Duration::from_millis(30 * turn));
            child.kill().unwrap();
        }
        child.wait_with_output().unwrap().status.success()
    };
    let acknowledged = std::thread::scope(|scope| {
        let backups = [0, 1].map(|job| {
            let (s, attempt) = (&s, &attempt);
            scope.spawn(move || {
                let back_up = |&night: &u64| {
                    s.write(format!("{job}/file"), content(job, night));
                    attempt(&format!("backup {URL} {job} --job {job} --label {job}n{night}"), job, night)
                };
                Vec::from_iter((0..16).filter(back_up))
            })
        });
        for (machine, grace) in [(2, "0s"), (3, "1s")] {
            let attempt = &attempt;
            scope.spawn(move || {
                (0..16)
                    .filter(|&turn| {
                        attempt(&format!("prune {URL} --keep-last 2 --grace {grace}"), machine, turn)
                    })
                    .count()
            });
        }
        backups.map(|thread| thread.join().unwrap())
    });
    let labels =
        Vec::from_iter(s.ok(&format!("log {URL} --json")).json().iter().map(|it| it["label"].clone()));
    for (job, nights) in (0..).zip(acknowledged) {
        let stands = |night: &u64| labels.contains(&format!("{job}n{night}").into());
        assert!((*nights.last().expect("some backup succeeds")..16).any(|night| stands(&night)));
        for night in nights.into_iter().filter(stands) {
            assert!(s.ok(&format!("cat {URL} {job}/file --at {job}n{night}")).stdout == content(job, night));
        }
    }
}
