//! Names by which other tools mean a remote place.

use crate::cli::support::Sandbox;

#[test]
fn no_command_writes_to_the_remote_spelling_of_another_tool() {
    let s = Sandbox::archived();
    let before = s.names("");
    for (name, advice) in [("me@127.0.0.1:b.lzar", "sftp://USER@HOST/PATH"), ("s3:bucket", "s3://BUCKET/KEY")]
    {
        for command in [
            "create {} t",
            "create {}/ t",
            "create {} t --dry-run",
            "backup {} t",
            "backup {}/ t",
            "add {} t",
            "repack a.lzar -o {}",
            "repair a.lzar -o {}",
            "prune a.lzar --keep-last 1 -o {}",
            "convert a.lzar {}.zip",
            "extract a.lzar --to-tar {}.tar",
            "list {}",
            "verify {}/",
        ] {
            s.fails(&command.replace("{}", name), 2, advice).says("./ in front");
        }
    }
    for name in ["me@127.0.0.1:out", "s3://bucket/out"] {
        s.fails(&format!("extract a.lzar -C {name}"), 2, "must be a local one");
        s.fails(&format!("keys new -o {name}"), 2, "must be a local one");
    }
    assert_eq!(s.names(""), before);
}

#[test]
fn a_local_file_with_such_a_name_is_read_but_written_only_with_a_dot_in_front() {
    let s = Sandbox::archived();
    s.ok("backup ./host:b.lzar t");
    let before = s.read("host:b.lzar");
    assert_eq!(s.ok("cat host:b.lzar t/a.txt").text(), "alpha");
    for command in ["backup host:b.lzar t", "add host:b.lzar t", "create host:b.lzar t --force"] {
        s.fails(command, 2, "a local file or folder has this name");
    }
    assert_eq!(s.read("host:b.lzar"), before);
}

#[test]
fn a_time_or_a_colon_after_a_slash_is_part_of_a_local_name() {
    let s = Sandbox::archived();
    for name in ["backup-2026-01-01T10:00.lzar", "t/../host:b.lzar"] {
        s.ok(&format!("create {name} t"));
        assert_eq!(s.read(name), s.read("a.lzar"));
    }
}

#[test]
fn the_refusal_shows_no_password() {
    let ran =
        Sandbox::archived().fails("backup sftp://me:hush@127.0.0.1/b.lzar t", 2, "sftp://127.0.0.1/b.lzar");
    assert!(!ran.stderr.contains("hush"), "{}", ran.stderr);
}

#[test]
fn a_wrong_url_is_refused_before_any_request_and_a_dot_makes_it_a_path() {
    let s = Sandbox::archived();
    s.export("AWS_ENDPOINT_URL", "http://127.0.0.1:1");
    for (words, cause) in [
        ("list s3://", "a bucket's name"),
        ("list s3://bucket", "name an object"),
        ("list s3://bucket/a//b", "a key cannot"),
        ("list s3://key:hush@bucket/a", "credentials go in the environment"),
        ("list http://", "empty host"),
        ("create http://127.0.0.1:1/a.lzar?hush t", "only read"),
        ("add s3://bucket/a.lzar t", "use a repository"),
        ("backup s3://bucket/a.lzar t", "use a repository"),
    ] {
        assert!(!s.fails(words, 2, cause).stderr.contains("hush"), "{words}");
    }
    s.dir("s3:/bucket").ok("create ./s3://bucket/a.lzar t");
    s.ok("verify ./s3://bucket/a.lzar");
}
