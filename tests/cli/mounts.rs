//! `lzar mount`.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use rustix::fs::{FileType, SeekFrom, makedev, seek};
use rustix::process::{Pid, Signal, kill_process};

use crate::cli::support::{Sandbox, assert_same, noise};

/// Unmounts `mnt`, also after a failed test.
struct Mounted<'a>(&'a Sandbox);

impl<'a> Mounted<'a> {
    fn at_mnt(s: &'a Sandbox) -> Self {
        Self(if s.exists("mnt") { s } else { s.dir("mnt") })
    }
}

impl Drop for Mounted<'_> {
    fn drop(&mut self) {
        self.0.shell("fusermount3 -uz mnt").ends();
    }
}

fn mount<'a>(s: &'a Sandbox, words: &str, code: i32) -> Mounted<'a> {
    let mounted = Mounted::at_mnt(s);
    s.lzar(&format!("mount {words} mnt")).exits(code);
    mounted
}

fn is_mounted(s: &Sandbox) -> bool {
    s.stat("mnt").dev() != s.stat("").dev()
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_mount_is_the_tree_for_eight_readers_at_once_and_is_inert() {
    let s = Sandbox::quick_with_xattrs();
    s.varied().write(b"t/odd\n\xff", "odd").touch("t/run", -86_400, 5).xattr("t/text", "user.note", "kept");
    s.node("t/zero", FileType::CharacterDevice, makedev(1, 5)).node(
        "t/disk",
        FileType::BlockDevice,
        makedev(259, 70_000),
    );
    s.write("t/id", fs::read("/usr/bin/id").unwrap());
    s.shell("chown 123:456 t/id; chmod 6755 t/id").exits(0);
    (0..700).fold(&s, |s, i| s.write(format!("t/many/{i}"), noise(i, i as usize * 20)));
    s.write("t/large", [noise(1, 3 << 20), noise(2, 1 << 20), noise(1, 3 << 20)].concat());
    s.ok("create a.lzar t --block-size 256K");
    let (mounted, original) = (mount(&s, "a.lzar", 0), s.snapshot("t"));
    std::thread::scope(|scope| {
        (0..8).for_each(|_| drop(scope.spawn(|| assert_same(&original, &s.snapshot("mnt/t")))))
    });

    let counts = |top: &str| ["", "/text", "/sub"].map(|name| s.stat(&format!("{top}{name}")).nlink());
    assert_eq!(counts("mnt/t"), [5, 2, 2]);
    let map = |name: &str| {
        let file = File::open(s.path(name)).unwrap();
        [SeekFrom::Data(0), SeekFrom::Hole(0), SeekFrom::Hole(300_000), SeekFrom::Data(900_000)]
            .map(|to| seek(&file, to))
    };
    assert_eq!(map("mnt/t/sparse"), map("t/sparse"));
    assert!(s.stat("mnt/t/sparse").blocks() < 100 && !s.exists("mnt/t/none"));
    assert_eq!(s.shell("mnt/t/id -u").exits(0).text(), "0\n");
    assert_eq!(File::open(s.path("mnt/t/zero")).unwrap_err().kind(), ErrorKind::PermissionDenied);
    assert_eq!(fs::write(s.path("mnt/t/text"), "").unwrap_err().kind(), ErrorKind::ReadOnlyFilesystem);

    let inodes = || s.shell("find mnt -printf '%i %p\\0'").exits(0).stdout;
    let before = inodes();
    s.shell("fusermount3 -u mnt").exits(0);
    assert!(!is_mounted(&s));
    drop(mounted);
    let _mounted = mount(&s, "a.lzar", 0);
    assert_eq!(inodes(), before);
}

#[test]
#[ignore = "needs FUSE"]
fn a_damaged_block_is_eio_for_its_files_alone() {
    let s = Sandbox::quick();
    (0..3)
        .fold(&s, |s, i| s.write(format!("t/{i}"), noise(i, 64 << 10)))
        .ok("create a.lzar t --block-size 64K");
    let mut bytes = s.read("a.lzar");
    bytes[100_000] ^= 1;
    let _mounted = mount(s.write("a.lzar", bytes), "a.lzar", 0);
    assert_eq!(fs::read(s.path("mnt/t/1")).unwrap_err().raw_os_error(), Some(libc::EIO));
    assert!(s.read("mnt/t/0") == noise(0, 64 << 10) && s.read("mnt/t/2") == noise(2, 64 << 10));
}

#[test]
#[ignore = "needs FUSE and s3s-fs"]
fn every_state_of_a_sealed_remote_series_has_a_folder() {
    let (s, mut nights) = (Sandbox::quick(), Vec::new());
    let _store = s.s3();
    s.shell("lzar keys new -o key > recipient").exits(0);
    for night in 1..=11 {
        s.write(format!("t/{}", night % 4), noise(night, 30_000))
            .ok("backup s3://bucket/s/ t --identity key --recipients-file recipient");
        nights.push(s.snapshot("t"));
    }
    s.dir("mnt").fails("mount s3://bucket/s/ mnt", 4, "encrypted");
    let mounted = mount(&s, "s3://bucket/s/ --all-states --identity key", 0);
    assert_eq!(s.shell("ls -v mnt").exits(0).words(), "1 2 3 4 5 6 7 8 9 10 11 latest");
    for (number, night) in (1..).zip(&nights) {
        assert_same(night, &s.snapshot(&format!("mnt/{number}/t")));
    }
    assert_same(&nights[10], &s.snapshot("mnt/latest/t"));
    assert_eq!(s.shell("find mnt -printf '%i\\n' | sort | uniq -d").exits(0).text(), "");
    drop(mounted);
    let _mounted = mount(&s, "s3://bucket/s/ --at 3 --identity key", 0);
    assert_same(&nights[2], &s.snapshot("mnt/t"));
}

#[test]
#[ignore = "needs FUSE"]
fn a_mount_in_the_foreground_ends_when_unmounted_or_signalled_even_in_use() {
    let s = Sandbox::archived();
    for signal in [None, Some(Signal::TERM), Some(Signal::INT)] {
        let (_mounted, mut child) =
            (Mounted::at_mnt(&s), s.interruptible("mount a.lzar mnt --foreground").spawn());
        while !is_mounted(&s) {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::sleep(Duration::from_millis(10));
        }
        let _in_use = signal.map(|_| File::open(s.path("mnt/t/a.txt")).unwrap());
        match signal {
            Some(signal) => kill_process(Pid::from_child(&child), signal).unwrap(),
            None => drop(s.shell("fusermount3 -u mnt").exits(0)),
        }
        assert_eq!(child.wait().unwrap().success(), signal.is_none());
        assert!(!is_mounted(&s));
    }
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_user_other_than_root_can_mount() {
    let s = Sandbox::archived();
    // Where /dev/fuse is root's alone, as in a container, a private one stands in for it.
    s.chmod("", 0o777).mounting(
        "mkdir dev; mount -t tmpfs tmpfs dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
         cp \"$(command -v lzar)\" .
         setpriv --reuid 65534 --regid 65534 --clear-groups sh -ec \
           'mkdir mnt; ./lzar mount a.lzar mnt; cat mnt/t/a.txt > read; fusermount3 -u mnt'",
    )
    .exits(0);
    assert_eq!(s.text("read"), "alpha");
}

#[test]
fn a_mount_that_cannot_be_made_says_why() {
    let s = Sandbox::archived();
    s.fails("mount a.lzar none", 1, "No such file");
    s.fails("mount a.lzar t/a.txt", 1, "not a directory");
    s.fails("mount t/a.txt t/sub", 3, "not an lzar archive");
    s.fails("mount a.lzar t --at 2", 1, "state");
    s.ok("create t/sub/s/ t/a.txt");
    s.fails("mount t/sub/s/ t", 2, "hide the archive");
}
