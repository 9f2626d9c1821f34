//! Where real object stores depart from Amazon's, played by a mock on loopback.

use std::time::{Duration, Instant};

use crate::cli::support::bucket::{Reply, Request};
use crate::cli::support::mock::MockStore;
use crate::cli::support::{Sandbox, noise};

/// A mock, and `t` with a file of `len` bytes, archived as `a.lzar`.
fn archived(len: usize) -> (Sandbox, MockStore) {
    let s = Sandbox::quick();
    let mock = s.mock_store();
    s.write("t/file", noise(1, len)).ok("create a.lzar t");
    (s, mock)
}

#[test]
fn a_store_without_conditional_writes_takes_an_archive_and_replaces_none_unasked() {
    for len in [1000, 9 << 20] {
        let (s, mock) = archived(len);
        mock.state().bucket.refuses_conditions = true;
        s.ok("create s3://bucket/a t");
        assert!(mock.object("a") == Some(s.read("a.lzar")));
        s.fails("create s3://bucket/a t", 1, "--force");
        s.ok("create s3://bucket/a t --force");

        mock.once(Request::commits, |_, bucket| {
            bucket.insert("b", b"theirs".into());
            None
        });
        s.fails("create s3://bucket/b t", 1, "another writer");
        // Whoever may not read cannot know whether the name is free.
        mock.always(|request, _| (request.method == "GET").then(|| Reply::error(403, "AccessDenied")));
        s.fails("create s3://bucket/b t", 1, "no conditional writes").says("--force");
        assert_eq!(mock.object("b").unwrap(), b"theirs");
        assert!(mock.state().bucket.uploads.is_empty());
    }
}

#[test]
fn parts_can_have_one_size_and_status_499_is_tried_again() {
    let (s, mock) = archived(13 << 20);
    mock.state().bucket.requires_equal_parts = true;
    mock.once(Request::has_content, |_, _| Some(Reply::error(499, "ClientDisconnect")));
    s.lzar("create s3://bucket/a t").env("LZAR_UPLOAD_PART_MIB", "6").exits(0);
    assert!(mock.object("a") == Some(s.read("a.lzar")));
    let log = mock.take_log();
    assert!(log.iter().any(|it| it.status == 499));
    assert_eq!(log.iter().filter(|it| it.status == 200 && it.bytes_up == 6 << 20).count(), 2);
    s.lzar("create s3://bucket/b t").env("LZAR_UPLOAD_PART_MIB", "4").exits(2).says("from 5 to 4000");
}

#[test]
fn a_stored_encoding_that_changes_no_byte_passes_and_transcoding_does_not() {
    let (s, mock) = archived(100_000);
    s.ok("create s3://bucket/a t");
    for (name, value, code) in [
        ("content-encoding", "aws-chunked", 0),
        ("content-encoding", "Identity, AWS-Chunked", 0),
        ("x-goog-stored-content-encoding", "identity", 0),
        ("content-encoding", "gzip", 1),
        ("content-encoding", "aws-chunked,br", 1),
        ("content-encoding", "unheard-of", 1),
        ("x-goog-stored-content-encoding", "gzip", 1),
    ] {
        mock.always(move |request, bucket| Some(bucket.serve(request).with(name, value)));
        s.lzar("verify s3://bucket/a").exits(code);
    }
}

#[test]
fn an_archive_in_cold_storage_is_named_and_not_replaced() {
    let (s, mock) = archived(1000);
    s.ok("create s3://bucket/a t");
    mock.state().bucket.cold = Some("a".into());
    for url in ["s3://bucket/a", "az://bucket/a"] {
        s.fails(&format!("list {url}"), 1, &format!("{url}: it lies in cold storage")).says("restore it");
        s.fails(&format!("create {url} t"), 1, "--force");
    }
}

#[test]
fn a_date_in_retry_after_counts_by_the_servers_clock() {
    let (s, mock) = archived(1000);
    mock.once(Request::commits, |_, _| {
        let reply = Reply::error(503, "SlowDown").with("date", "Sun, 06 Nov 1994 08:49:37 GMT");
        Some(reply.with("retry-after", "Sun, 06 Nov 1994 08:49:39 GMT"))
    });
    let start = Instant::now();
    s.ok("create s3://bucket/a t");
    assert!((Duration::from_secs(2)..Duration::from_secs(25)).contains(&start.elapsed()));
}
