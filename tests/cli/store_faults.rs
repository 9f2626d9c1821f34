//! Object stores that corrupt, lose or misreport an upload, played by a mock on loopback.

use std::io::Write;

use crate::cli::support::bucket::{Bucket, Reply, Request};
use crate::cli::support::mock::MockStore;
use crate::cli::support::{Sandbox, noise};

const SCHEMES: [&str; 3] = ["s3", "gs", "az"];
/// One request carries the first, and the second needs two parts.
const SIZES: [usize; 2] = [1000, 9 << 20];

/// A mock, and `t` with a file of `len` bytes, archived as `a.lzar`.
fn archived(len: usize) -> (Sandbox, MockStore) {
    let s = Sandbox::quick();
    let mock = s.mock_store();
    s.write("t/file", noise(1, len)).ok("create a.lzar t");
    (s, mock)
}

/// A mock, and `a.lzar` with three states. The first holds `len` bytes, and the last has `3` in `t/file`.
fn three_states(len: usize) -> (Sandbox, MockStore) {
    let (s, mock) = archived(len);
    for night in ["2", "3"] {
        s.write("t/file", night).ok("add a.lzar t");
    }
    (s, mock)
}

#[track_caller]
fn assert_stored(s: &Sandbox, mock: &MockStore, key: &str) {
    assert!(mock.object(key) == Some(s.read("a.lzar")), "{key} is not the archive");
    assert!(mock.state().bucket.uploads.is_empty());
}

fn flip(request: &mut Request, _: &mut Bucket) -> Option<Reply> {
    request.body[100] ^= 1;
    None
}

/// Carries a request out, and gives `reply` all the same.
fn landing(reply: Reply) -> impl FnOnce(&mut Request, &mut Bucket) -> Option<Reply> {
    move |request, bucket| {
        assert_eq!(bucket.serve(request).status, 200);
        Some(reply)
    }
}

#[test]
fn a_bit_that_flips_on_the_way_is_sent_again() {
    for len in SIZES {
        let (s, mock) = archived(len);
        // With --force, Google gets other requests.
        for (scheme, flags) in [("s3", ""), ("gs", ""), ("gs", "--force"), ("az", "")] {
            mock.once(Request::has_content, flip);
            s.ok(&format!("create {scheme}://bucket/{scheme}{flags} t {flags}"));
            mock.assert_struck();
            assert_stored(&s, &mock, &format!("{scheme}{flags}"));
        }
    }
}

#[test]
fn a_bit_that_always_flips_is_exit_1_and_stores_nothing() {
    let (s, mock) = archived(SIZES[0]);
    mock.always(|request, bucket| request.has_content().then(|| flip(request, bucket))?);
    for scheme in SCHEMES {
        s.fails(&format!("create {scheme}://bucket/a t --timeout 1"), 1, "400");
    }
    assert_eq!(mock.keys(""), "");
}

#[test]
fn a_bucket_with_object_lock_accepts_writes() {
    for len in SIZES {
        let (s, mock) = archived(len);
        mock.state().bucket.requires_checksums = true;
        s.ok("create s3://bucket/a t");
        assert_stored(&s, &mock, "a");
        let log = &mock.state().log;
        let mut starts = log.iter().filter(|it| it.target.ends_with("?uploads"));
        assert!(starts.all(|it| it.header("x-amz-checksum-algorithm") == "CRC32C"));
    }
}

#[test]
fn a_store_that_refuses_crc32c_gets_md5_instead() {
    let (s, mock) = archived(SIZES[1]);
    mock.once(Request::has_content, flip);
    s.lzar("create s3://bucket/a t").env("AWS_REQUEST_CHECKSUM_CALCULATION", "when_required").exits(0);
    assert!(mock.state().log.iter().flat_map(|it| it.headers.keys()).all(|name| !name.contains("checksum")));
    mock.assert_struck();
    assert_stored(&s, &mock, "a");
}

#[test]
fn a_completion_that_landed_but_was_answered_with_an_error_is_ours() {
    let (s, mock) = archived(SIZES[1]);
    let replies = [
        ("s3", Reply::error(200, "InternalError")),
        ("s3", Reply::new(200, " ")),
        ("s3", Reply::error(500, "InternalError")),
        ("s3", Reply::error(404, "NoSuchUpload")),
        ("s3", Reply::error(409, "ConditionalRequestConflict")),
        ("s3", Reply::error(412, "PreconditionFailed")),
        ("gs", Reply::error(503, "backendError")),
        ("az", Reply::error(409, "BlobAlreadyExists")),
    ];
    for (number, (scheme, reply)) in replies.into_iter().enumerate() {
        mock.once(Request::commits, landing(reply));
        s.ok(&format!("create {scheme}://bucket/{number} t"));
        mock.assert_struck();
        assert_stored(&s, &mock, &number.to_string());
    }
}

#[test]
fn an_old_object_with_the_same_length_and_end_is_not_taken_for_the_new_one() {
    let (s, mock) = archived(100_000);
    let mut old = s.read("a.lzar");
    old[100] ^= 1;
    mock.state().bucket.objects.insert("a".into(), old);
    mock.always(|request, _| request.commits().then(|| Reply::error(500, "InternalError")));
    s.fails("create s3://bucket/a t --force --timeout 1", 1, "500");
    mock.always(|request, bucket| {
        request.commits().then(|| landing(Reply::error(500, "InternalError"))(request, bucket))?
    });
    s.ok("create s3://bucket/a t --force --timeout 1");
    assert_stored(&s, &mock, "a");
}

#[test]
fn after_a_conflict_the_upload_starts_again() {
    for (len, status) in [(SIZES[0], 409), (SIZES[1], 409), (SIZES[1], 200)] {
        let (s, mock) = archived(len);
        mock.once(Request::commits, move |_, bucket| {
            bucket.uploads.clear();
            Some(Reply::error(status, "ConditionalRequestConflict"))
        });
        s.ok("create s3://bucket/a t");
        mock.assert_struck();
        assert_stored(&s, &mock, "a");
    }
}

#[test]
fn an_upload_that_is_too_long_to_start_again_fails_and_blames_no_other_writer() {
    let (s, mock) = archived(41 << 20);
    mock.once(Request::commits, |_, _| Some(Reply::error(409, "ConditionalRequestConflict")));
    let ran = s.fails("create s3://bucket/a t", 1, "run the command again");
    assert!(!ran.stderr.contains("another writer"), "{}", ran.stderr);
    assert_eq!(mock.keys(""), "");
    assert!(mock.state().bucket.uploads.is_empty());
}

#[test]
fn a_store_that_ignores_conditions_loses_no_state_of_a_faster_writer() {
    let (s, mock) = archived(SIZES[0]);
    mock.state().bucket.ignores_conditions = true;
    s.ok("backup s3://bucket/s/ t");
    // Once a pipe has taken more than it holds, its reader has opened the repository.
    let mut slow = s.lzar("add s3://bucket/s/ --stdin-name slow").spawn();
    slow.stdin.as_mut().unwrap().write_all(&noise(1, 2 << 20)).unwrap();
    s.write("t/file", "fast").ok("backup s3://bucket/s/ t");
    assert_eq!(slow.wait_with_output().unwrap().status.code(), Some(1));
    assert_eq!(s.ok("cat s3://bucket/s/ t/file").text(), "fast");
}

#[test]
fn a_write_that_is_accepted_but_not_kept_is_exit_1() {
    let (s, mock) = archived(SIZES[0]);
    for (number, folder) in ["keys", "content", "metadata", "states"].into_iter().enumerate() {
        mock.always(move |request, _| {
            (request.commits() && request.target.contains(folder))
                .then(|| Reply::new(200, "<html>Please sign in</html>"))
        });
        s.lzar(&format!("backup s3://bucket/{number}/ t --timeout 1")).exits(1);
        assert_eq!(mock.keys(&format!("{number}/states/")), "", "{folder}");
    }
}

#[test]
fn a_user_who_may_only_write_can_create() {
    let (s, mock) = archived(SIZES[0]);
    mock.always(|request, _| (request.method == "GET").then(|| Reply::error(403, "AccessDenied")));
    s.ok("create s3://bucket/a t");
    assert_stored(&s, &mock, "a");
}

#[test]
fn a_listing_that_lacks_the_last_parts_does_not_give_an_earlier_state() {
    let (s, mock) = three_states(SIZES[0]);
    s.cut_into_series("a.lzar", "s", "");
    s.names("s")
        .split(' ')
        .for_each(|part| mock.state().bucket.insert(&format!("s/{part}"), s.read(&format!("s/{part}"))));
    for (scheme, shown) in SCHEMES.into_iter().zip([2, 1, 0]) {
        mock.once(
            |request| request.is_listing() && !request.target.contains("keys"),
            move |request, bucket| {
                let mut stale = Bucket::default();
                stale.objects.extend(bucket.objects.clone().into_iter().take(shown));
                Some(stale.serve(request))
            },
        );
        assert_eq!(s.ok(&format!("cat {scheme}://bucket/s/ t/file")).text(), "3");
        mock.assert_struck();
    }
}

#[test]
fn a_reply_that_is_no_whole_listing_is_exit_1() {
    let (s, mock) = archived(SIZES[0]);
    for (scheme, body, cause) in [
        ("s3", "", "not a whole listing"),
        ("s3", "<html><body>Please sign in</body></html>", "not a whole listing"),
        ("s3", "<ListBucketResult><IsTruncated>true</IsTruncated></ListBucketResult>", "no next page"),
        ("az", "<EnumerationResults><Blobs>", "not a whole listing"),
        ("az", "<EnumerationResults><Blobs/></EnumerationResults>", "no next page"),
    ] {
        mock.always(move |request, _| request.is_listing().then(|| Reply::new(200, body)));
        s.fails(&format!("backup {scheme}://bucket/s/ t --timeout 1"), 1, cause);
    }
    assert_eq!(mock.keys(""), "");
}

#[test]
fn a_reply_without_a_length_that_breaks_off_does_not_give_an_earlier_state() {
    let (s, mock) = archived(SIZES[0]);
    let mut cut = Some(s.read("a.lzar"));
    s.write("t/file", "new").ok("add a.lzar t");
    let whole = s.read("a.lzar");
    mock.always(move |_, _| {
        Some(Reply { has_length: false, ..Reply::new(200, cut.take().unwrap_or(whole.clone())) })
    });
    assert_eq!(s.ok(&format!("cat {}/a.lzar t/file", mock.url)).text(), "new");
}
