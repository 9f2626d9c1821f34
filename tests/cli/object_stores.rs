//! Archives and repositories in an S3 store.

use crate::cli::support::servers::fetched;
use crate::cli::support::{Sandbox, noise};

/// More than two parts of an upload.
const LARGE: usize = 20 << 20;

/// The files in which the store keeps the parts of unfinished uploads.
fn unfinished(s: &Sandbox) -> usize {
    // Only names are read, since the store may be removing a temporary file meanwhile.
    let names = std::fs::read_dir(s.path("store")).unwrap().map(|entry| entry.unwrap().file_name());
    names.filter(|name| name.to_string_lossy().contains(".upload_id")).count()
}

#[test]
#[ignore = "needs s3s-fs"]
fn an_object_has_the_bytes_of_a_file_and_is_replaced_only_with_force() {
    let s = Sandbox::quick();
    let _store = s.s3();
    s.varied().write("t/large", noise(1, LARGE)).ok("create a.lzar t");
    let url = "s3://bucket/my/grüße+100%?.lzar";
    s.ok(&format!("create {url} t --dry-run"));
    s.lzar(&format!("create {url} t")).env("TMPDIR", "/nonexistent").exits(0);
    assert!(s.read("store/bucket/my/grüße+100%?.lzar") == s.read("a.lzar"));
    s.assert_extracts(url);
    s.fails(&format!("create {url} t/text"), 1, "--force");
    s.fails(&format!("repack {url} -o {url} --force"), 2, "new location");
    s.fails(&format!("prune {url} --keep-last 1"), 2, "new location");
    s.ok(&format!("create {url} t/text --force"));
    assert_eq!(s.ok(&format!("list {url}")).words(), "t/text");
}

#[test]
#[ignore = "needs s3s-fs"]
fn credentials_come_from_the_usual_places_and_a_refusal_shows_none() {
    let s = Sandbox::archived();
    let store = s.s3();
    s.ok("create s3://bucket/a.lzar t");
    let wrong = s.lzar("list s3://bucket/a.lzar").env("AWS_SECRET_ACCESS_KEY", "hushed").exits(1);
    assert!(!wrong.says("s3://bucket/a.lzar").says("403").stderr.contains("hush"));
    s.fails("list s3://bucket/none.lzar", 1, "404");
    s.fails("list s3://bucket/none/", 1, "no such repository");
    let bare = |more: &str| {
        s.shell(&format!(
            "unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY; {more} lzar list s3://bucket/a.lzar"
        ))
    };
    bare("").exits(1).says("AWS_ACCESS_KEY_ID");
    s.write(".aws/credentials", "[work]\naws_access_key_id = tester\naws_secret_access_key = hush\n");
    s.write(".aws/config", format!("[profile work]\nregion = eu-west-1\nendpoint_url = {}\n", store.url));
    bare("AWS_PROFILE=work").exits(0);
}

#[test]
#[ignore = "needs s3s-fs"]
fn twelve_sealed_nights_fetch_no_block_and_their_objects_are_a_local_repository() {
    let s = Sandbox::with_keys();
    let store = s.s3();
    let proxy = s.proxy(&store, "");
    s.export("AWS_ENDPOINT_URL", &proxy.url);
    for night in 1..=12 {
        s.write(format!("t/{night}"), noise(night, 1 << 20))
            .write(format!("t/copy{night}"), noise(1, 1 << 20));
        let keys = "--identity k/age --recipients-file k/age.pub";
        let saved =
            s.ok(&format!("backup s3://bucket/home/ t {keys} --cache-dir cache{night} --json")).json();
        assert!(
            saved[0]["archive_bytes"].as_u64().unwrap() < 1_150_000 && fetched(&s.exchanges()) < 300_000,
            "{night}"
        );
    }
    s.assert_extracts("store/bucket/home/ --identity k/age");
    s.ok("prune s3://bucket/home/ --keep-last 3 --grace 0s --identity k/age");
    assert_eq!(s.ok("log s3://bucket/home/ --json --identity k/age").json().len(), 3);
    s.assert_extracts("s3://bucket/home/ --identity k/age");
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_failed_upload_leaves_nothing() {
    let s = Sandbox::quick();
    let store = s.s3();
    s.write("t/large", noise(1, 4 * LARGE)).shell("tar -c t | head -c 80000000 > cut.tar").exits(0);
    s.fails("create s3://bucket/a.lzar --from-tar cut.tar", 3, "tar");
    assert_eq!((s.names("store/bucket"), unfinished(&s)), (String::new(), 0));
    let proxy = s.proxy(&store, "--last 4");
    s.export("AWS_ENDPOINT_URL", &proxy.url).fails(
        "create s3://bucket/a.lzar t --timeout 1",
        1,
        "s3://bucket/a.lzar",
    );
    assert_eq!(s.names("store/bucket"), "");
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_write_whose_answer_is_lost_is_found_to_have_arrived() {
    let s = Sandbox::quick();
    let store = s.s3();
    let large = "create s3://bucket/a.lzar t";
    for (night, (len, request, words)) in
        (1..).zip([(100, "PUT", "backup s3://bucket/s/ t"), (LARGE, "lzar?uploadId", large)])
    {
        let proxy = s.proxy(&store, &format!("--lose {request}"));
        s.export("AWS_ENDPOINT_URL", &proxy.url).write("t/file", noise(night, len)).ok(words);
        let lost: Vec<_> = s.exchanges().into_iter().filter(|it| it.outcome == "lost").collect();
        assert!(matches!(&lost[..], [last] if !last.path.contains("partNumber")), "{lost:?}");
        s.assert_extracts(words.split(' ').nth(1).unwrap());
    }
}

#[test]
#[ignore = "needs s3s-fs"]
fn backups_are_right_although_a_tenth_of_the_requests_fail() {
    let s = Sandbox::quick();
    let store = s.s3();
    let proxy = s.proxy(&store, "--faults 0.1");
    s.export("AWS_ENDPOINT_URL", &proxy.url);
    for night in 1..=8 {
        s.write(format!("t/{night}"), noise(night, if night % 4 == 1 { LARGE } else { 50_000 }));
        s.ok("backup s3://bucket/s/ t");
    }
    s.ok("prune s3://bucket/s/ --keep-last 6 -o s3://bucket/kept/");
    s.ok("verify s3://bucket/s/ s3://bucket/kept/");
    s.assert_extracts("s3://bucket/kept/");
    assert_eq!(s.ok("log s3://bucket/s/ --json").json().len(), 8);
    assert!(s.exchanges().iter().any(|it| it.method != "GET" && it.outcome.parse::<u16>().is_err()));
}
