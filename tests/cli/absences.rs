//! Paths that are no longer what they were: disks that are not mounted, and folders that became symlinks.

use crate::cli::support::Sandbox;

#[test]
fn an_empty_directory_above_a_backup_s_path_is_restored() {
    let s = Sandbox::new();
    s.write("home/me/a", "a").write("etc/b", "b").ok("backup a.lzar home/me etc");
    s.ok("prune a.lzar --exclude home/me");
    s.ok("extract a.lzar -C out --overwrite");
    assert_eq!(s.names("out"), "etc etc/b home");
}

#[test]
fn a_backup_follows_a_given_symlink_and_a_rollback_leaves_it() {
    let s = Sandbox::new();
    s.write("www/f", "1").ok("backup a.lzar www");
    s.rename("www", "moved").symlink("www", "moved").write("www/f", "2").ok("backup a.lzar www");
    assert_eq!(s.ok("cat a.lzar www/f").text(), "2");
    s.write("www/f", "wrong").write("www/surplus", "").ok("extract a.lzar --update --delete");
    assert!(s.stat("www").is_symlink());
    assert_eq!((s.names("moved"), s.text("moved/f")), ("f".into(), "2".into()));
    s.ok("extract a.lzar -C elsewhere");
    assert!(s.stat("elsewhere/www").is_dir());
}

#[test]
#[ignore = "needs root"]
fn a_disk_that_is_not_mounted_keeps_its_entries_at_any_depth() {
    for (command, path) in [("backup", "srv"), ("add --sync", "srv"), ("backup", "srv/a/data")] {
        let s = Sandbox::new();
        s.write("srv/a/data/beneath", "").write("other", "1").ok("create a.lzar other");
        let save = format!("{command} a.lzar {path} other");
        s.mounting(&format!("mount -t tmpfs none srv/a/data; printf kept >srv/a/data/f; lzar {save}"))
            .exits(0);
        for night in ["2", "3"] {
            s.write("other", night).fails(&save, 1, "no longer a mount point");
            assert_eq!(s.ok("cat a.lzar other").text(), night);
            assert_eq!(s.fails("cat a.lzar srv/a/data/f", 1, "an older version").text(), "kept", "{save}");
        }
        s.ok(&format!("{save} --allow-empty"));
        s.ok(&save);
        assert_eq!(s.ok("list a.lzar srv/a/data").words(), "srv/a/data srv/a/data/beneath");
    }
}

#[test]
#[ignore = "needs root"]
fn a_mount_point_that_has_vanished_keeps_its_entries() {
    let s = Sandbox::new();
    s.write("media/f", "").dir("media/usb");
    s.mounting("mount -t tmpfs none media/usb; printf kept >media/usb/f; lzar backup a.lzar media").exits(0);
    s.remove("media/usb").fails("backup a.lzar media", 1, "media/usb: it is no longer a mount point");
    assert_eq!(s.lzar("cat a.lzar media/usb/f").exits(1).text(), "kept");
    s.ok("backup a.lzar media --exclude usb");
}

#[test]
#[ignore = "needs root"]
fn an_addition_of_other_paths_does_not_forget_a_disk() {
    let s = Sandbox::archived();
    s.write("one/d/beneath", "").dir("two");
    let script = "for disk in one two; do
        mount -t tmpfs none $disk; mkdir $disk/d; printf kept >$disk/d/f; lzar add --sync a.lzar $disk/d; done";
    s.mounting(script).exits(0);
    s.fails("add --sync a.lzar one/d", 1, "no longer a mount point");
    assert_eq!(s.lzar("cat a.lzar one/d/f").exits(1).text(), "kept");
}

#[test]
fn a_given_symlink_inside_another_given_path_is_followed_too() {
    let s = Sandbox::new();
    s.write("me/a", "").write("big/p", "photo").symlink("me/Photos", "../big").symlink("me/near", "a");
    s.ok("backup a.lzar me me/Photos me/near");
    assert_eq!(s.ok("list a.lzar").words(), "me me/Photos me/Photos/p me/a me/near");
    s.write("big/p", "edited").write("big/surplus", "").ok("extract a.lzar --update --delete");
    assert!(s.stat("me/Photos").is_symlink() && s.stat("me/near").is_symlink());
    assert_eq!((s.names("big"), s.text("big/p")), ("p".into(), "photo".into()));
}

#[test]
fn a_fresh_file_system_and_an_empty_list_are_no_backup() {
    let s = Sandbox::new();
    s.write("disk/f", "kept").dir("disk/lost+found").write("other", "").ok("backup a.lzar disk other");
    s.remove("disk/f").fails("backup a.lzar disk other", 1, "disk: the directory is empty");
    assert_eq!(s.lzar("cat a.lzar disk/f").exits(1).text(), "kept");
    s.ok("backup a.lzar disk other --allow-empty");
    s.ok("backup a.lzar disk other");
    s.write("list", "").fails("backup a.lzar other --files-from list", 1, "so the backup lacks its files");
}
