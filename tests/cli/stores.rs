//! What every store promises to a repository: a folder, the three object stores, SFTP and a web server.
//!
//! A remote store takes its settings from the environment. So each test starts itself again as a command of its
//! sandbox, with the location in a variable, and that copy calls the store.

use std::io::{Read, Write};
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use lzar_base::work::side_by_side;
use lzar_base::{Advice, Error, ErrorKind, Events, Location};
use lzar_store::{Access, Creation, Folder, Pace, Store};

use crate::cli::support::bucket::{Reply, Request};
use crate::cli::support::{Sandbox, noise};

const LOCATION: &str = "LZAR_TEST_LOCATION";
const BUCKETS: [&str; 3] = ["s3://bucket/s3/", "gs://bucket/gs/", "az://bucket/az/"];

/// In the copy, runs `check` on the store, and is true.
fn is_the_copy(timeout: u64, pace: Pace, check: impl FnOnce(&dyn Store)) -> bool {
    let Some(location) = std::env::var_os(LOCATION).map(Location::new) else { return false };
    let store: Arc<dyn Store> = match location.is_remote() {
        true => {
            lzar_remote::connect(&location, Duration::from_secs(timeout), &Events::default(), &pace).unwrap()
        }
        false => Arc::new(Folder::new(location.path()).unwrap()),
    };
    check(&*store);
    true
}

#[track_caller]
fn run_a_copy(s: &Sandbox, location: &str) {
    let copy = s.with_path(std::env::current_exe().unwrap().to_str().unwrap()).env(LOCATION, location);
    let copy = copy.arg("--include-ignored").arg("--nocapture").arg("--exact");
    assert!(copy.arg(std::thread::current().name().unwrap()).exits(0).text().contains(" 1 passed"));
}

fn creation(access: Access) -> Creation {
    Creation { replaces: false, access, events: Events::default() }
}

fn put(store: &dyn Store, name: &str, bytes: impl Into<Vec<u8>>) {
    store.put(name, bytes.into(), &creation(Access::Usual)).unwrap();
}

fn read(store: &dyn Store, name: &str, offset: u64, len: usize) -> Result<Vec<u8>, Error> {
    let (object, mut bytes) = (store.ranges(name, offset + len as u64), vec![0; len]);
    assert_eq!(object.read_at(&mut bytes, offset)?, len);
    Ok(bytes)
}

fn listed(store: &dyn Store, folder: &str) -> Vec<String> {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64;
    let objects = store.list(folder).unwrap().unwrap();
    assert!(objects.iter().all(|it| (it.stored_at - now).abs() < 600_000), "{objects:?}");
    let mut lines = Vec::from_iter(objects.iter().map(|it| format!("{} {}", it.name, it.len)));
    lines.sort();
    lines
}

fn keeps_the_promises(store: &dyn Store) {
    assert!(listed(store, "states/").is_empty());
    let large = noise(1, 9 << 20);
    side_by_side(vec!["states/a", "states/b", "states/below/c", "listing"], store.lanes(), |it| {
        put(store, it, it)
    });
    put(store, "states/a", large.clone());
    put(store, "states/empty", "");
    let mut unfinished = store.create("states/unfinished", &creation(Access::Usual)).unwrap();
    unfinished.write_all(&large).unwrap();
    assert_eq!(listed(store, "states/"), ["a 9437184", "b 8", "empty 0"]);
    assert_eq!(listed(store, ""), ["listing 7"]);
    drop(unfinished);

    assert!(read(store, "states/a", 0, large.len()).unwrap() == large);
    let (mut front, mut bytes) = (store.front("states/a", u64::from(u32::MAX)).unwrap(), Vec::new());
    front.0.read_to_end(&mut bytes).unwrap();
    assert!(bytes == large && front.1 == Some(9 << 20));

    let mut made = store.create("claims/x", &creation(Access::Usual)).unwrap();
    put(store, "claims/x", "theirs");
    made.write_all(b"ours!").unwrap();
    assert_eq!(made.commit().unwrap_err().kind(), ErrorKind::Exists);

    for name in ["states/b", "states/b", "none/none"] {
        store.remove(name).unwrap();
        assert!(!store.exists(name).unwrap());
        assert!(
            store.front(name, 1).err().unwrap().is_gone() && read(store, name, 0, 8).unwrap_err().is_gone()
        );
    }
}

#[test]
fn a_folder_and_the_object_stores_keep_the_promises() {
    if is_the_copy(30, Pace::default(), keeps_the_promises) {
        return;
    }
    let s = Sandbox::quick();
    let mock = s.mock_store();
    mock.state().bucket.requires_checksums = true;
    BUCKETS.into_iter().chain(["r/"]).for_each(|location| run_a_copy(&s, location));
    assert_eq!(s.names("r/states"), "a below below/c empty");
}

#[test]
#[ignore = "needs sshd and s3s-fs"]
fn real_servers_keep_the_promises() {
    if is_the_copy(30, Pace::default(), keeps_the_promises) {
        return;
    }
    let s = Sandbox::quick();
    let (sshd, _s3) = (s.sshd(), s.s3());
    run_a_copy(&s, "sftp://nas/~/r/");
    assert_eq!((s.names("r/states"), sshd.connections()), ("a below below/c empty".into(), 1));
    run_a_copy(&s, "s3://bucket/r/");
}

fn writes_with_each_access(store: &dyn Store) {
    let model = if store.is_remote() { "sftp://nas/~/none" } else { "model" };
    store.put("keys/private", Vec::new(), &creation(Access::Private)).unwrap();
    store.put("keys/like", Vec::new(), &creation(Access::Like(model.into()))).unwrap();
}

fn assert_modes(s: &Sandbox, root: &str) {
    let modes = |folder| {
        ["", "/keys", "/keys/private", "/keys/like"]
            .map(|it| s.stat(&format!("{folder}{it}")).mode() & 0o7777)
    };
    s.dir("shared").chmod("shared", 0o2770).write("model", "").chmod("model", 0o660);
    run_a_copy(s, &format!("{root}shared/"));
    assert_eq!(modes("shared"), [0o2770, 0o2770, 0o600, 0o660]);
    run_a_copy(s.chmod("model", 0o600), &format!("{root}new/"));
    assert_eq!(modes("new"), [0o700, 0o700, 0o600, 0o600]);
}

#[test]
fn a_local_subfolder_has_the_mode_of_the_location() {
    if !is_the_copy(30, Pace::default(), writes_with_each_access) {
        let s = Sandbox::quick();
        assert_modes(&s, "");
        let deep = Folder::new(&s.path("none/r/")).unwrap();
        assert!(deep.put("keys/a", Vec::new(), &creation(Access::Usual)).is_err() && !s.exists("none"));
    }
}

#[test]
#[ignore = "needs sshd"]
fn a_subfolder_over_sftp_has_the_mode_of_the_location() {
    if !is_the_copy(30, Pace::default(), writes_with_each_access) {
        let s = Sandbox::quick();
        let _sshd = s.sshd();
        assert_modes(&s, "sftp://nas/~/");
    }
}

#[test]
fn a_put_is_one_request_without_a_condition_and_is_repeated_if_it_is_spoilt() {
    if is_the_copy(30, Pace::default(), |store| put(store, "content/a", noise(1, 20 << 20))) {
        return;
    }
    let s = Sandbox::quick();
    let mock = s.mock_store();
    for location in BUCKETS {
        mock.once(Request::has_content, |request, _| {
            request.body[100] ^= 1;
            None
        });
        run_a_copy(&s, location);
        let log = mock.take_log();
        let seen = Vec::from_iter(log.iter().map(|it| (it.status, it.bytes_up, it.is_conditional())));
        assert_eq!(seen, [(400, 20 << 20, false), (200, 20 << 20, false)], "{location}");
    }
}

fn lists_2500(store: &dyn Store) {
    assert_eq!(listed(store, "content/"), Vec::from_iter((0..2500).map(|it| format!("{it:04} 1"))));
}

#[test]
fn a_listing_has_all_pages() {
    if is_the_copy(30, Pace::default(), lists_2500) {
        return;
    }
    let s = Sandbox::quick();
    let mock = s.mock_store();
    for number in 0..2500 {
        mock.state().bucket.insert(&format!("r/content/{number:04}"), vec![0]);
        mock.state().bucket.insert(&format!("r/content/below/{number}"), vec![0]);
    }
    for scheme in ["s3", "gs", "az"] {
        run_a_copy(&s, &format!("{scheme}://bucket/r/"));
        assert_eq!(mock.take_log().len(), 3);
    }
}

#[test]
#[ignore = "needs sshd"]
fn a_listing_over_sftp_has_all_pages_and_follows_symlinks() {
    if !is_the_copy(30, Pace::default(), lists_2500) {
        let s = Sandbox::quick();
        let _sshd = s.sshd();
        (1..2500).for_each(|number| _ = s.write(format!("r/content/{number:04}"), "x"));
        s.symlink("r/content/0000", "0001").symlink("r/content/dangling", "none");
        ["sftp://nas/~/r/", "r/"].into_iter().for_each(|location| run_a_copy(&s, location));
    }
}

#[test]
fn an_object_in_cold_storage_is_there_and_says_so() {
    let check = |store: &dyn Store| {
        assert!(store.exists("content/a").unwrap());
        for error in [store.front("content/a", 1).err().unwrap(), read(store, "content/a", 0, 1).unwrap_err()]
        {
            assert!(error.to_string().contains("/r/content/a: it lies in cold storage"), "{error}");
            assert!(error.advice() == Some(Advice::Thaw) && !error.is_gone());
        }
        assert_eq!(read(store, "states/a", 0, 1).unwrap(), [0]);
    };
    if is_the_copy(30, Pace::default(), check) {
        return;
    }
    let s = Sandbox::quick();
    let mock = s.mock_store();
    ["r/content/a", "r/states/a"].into_iter().for_each(|key| mock.state().bucket.insert(key, vec![0]));
    mock.state().bucket.cold = Some("r/content/".into());
    ["s3://bucket/r/", "az://bucket/r/"].into_iter().for_each(|location| run_a_copy(&s, location));
}

#[test]
fn a_web_server_cannot_list_and_is_read_although_it_ignores_ranges() {
    let check = |store: &dyn Store| {
        assert_eq!(store.list("states/").unwrap(), None);
        assert_eq!(read(store, "content/a", (40 << 20) - 3, 3).unwrap(), [7; 3]);
        assert!(
            store.front("none", 1).err().unwrap().is_gone()
                && read(store, "none", 0, 1).unwrap_err().is_gone()
        );
    };
    if !is_the_copy(30, Pace::default(), check) {
        let s = Sandbox::quick();
        let mock = s.mock_store();
        mock.always(|it, _| {
            Some(if it.path() == "/r/none" {
                Reply::new(404, "")
            } else {
                Reply::new(200, vec![7; 40 << 20])
            })
        });
        run_a_copy(&s, &format!("{}/r/", mock.url));
    }
}

/// Each way takes three times the time-out.
fn is_paced() -> bool {
    is_the_copy(1, Pace::new(100_000), |store| {
        let (names, bytes, start) = (vec!["a", "b"], noise(1, 150_000), Instant::now());
        side_by_side(names.clone(), 2, |name| put(store, name, bytes.clone()));
        let between = Instant::now();
        side_by_side(names, 2, |name| assert!(read(store, name, 0, bytes.len()).unwrap() == bytes));
        assert!(
            between - start > Duration::from_millis(2800) && between.elapsed() > Duration::from_millis(2800)
        );
    })
}

#[test]
fn waiting_for_the_pace_is_neither_silence_nor_time_for_trying_again() {
    if !is_paced() {
        let s = Sandbox::quick();
        let (mock, mut failures) = (s.mock_store(), 0..2);
        mock.always(move |it, _| {
            (it.path().ends_with("/a") && failures.next().is_some()).then(|| Reply::new(503, ""))
        });
        run_a_copy(&s, "s3://bucket/r/");
        let log = mock.take_log();
        assert_eq!((log.len(), log.iter().filter(|it| it.bytes_down == 150_000).count()), (6, 2));
    }
}

#[test]
#[ignore = "needs sshd"]
fn waiting_for_the_pace_is_no_silence_over_sftp() {
    if !is_paced() {
        let s = Sandbox::quick();
        let _sshd = s.sshd();
        run_a_copy(&s, "sftp://nas/~/r/");
    }
}
