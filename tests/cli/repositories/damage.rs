//! Finding damage, by all or by a sample, and repairing it.

use super::{nights, objects, states};
use crate::cli::support::{Sandbox, noise};

const SEALED: &str = "--recipients-file k/age.pub --identity k/age";

fn all_objects(s: &Sandbox) -> Vec<String> {
    objects(s, "r").into_iter().filter(|path| path != "r/listing").collect()
}

#[test]
fn a_flipped_bit_in_any_object_is_found_and_parity_restores_it() {
    for (flags, keys) in [("", ""), (SEALED, "--identity k/age"), (SEALED, "")] {
        let s = nights(2, &format!("--recovery 10 {flags}"));
        for path in all_objects(&s).into_iter().filter(|path| !path.contains("keys")) {
            let original = s.read(&path);
            for at in [3, original.len() / 7, original.len() - 9] {
                let ran = s.flip(&path, at).fails(&format!("verify r/ {keys}"), 3, &path[2..]);
                assert!(
                    ran.text().contains("repairable: its recovery data restores it with `lzar repair r/`"),
                    "{path} {at}"
                );
                s.ok(&format!("repair r/ {keys}")).says("no file is lost");
                assert!(s.read(&path) == original, "{path} {at}");
            }
        }
    }
}

#[test]
fn no_damage_gives_wrong_bytes_and_a_repair_leaves_a_sound_repository() {
    for (flags, keys) in [("", ""), (SEALED, "--identity k/age")] {
        let s = nights(2, flags);
        s.shell("cp -a r sound").exits(0);
        let tar = s.ok(&format!("extract r/ --to-tar - {keys}")).stdout;
        for path in all_objects(&s) {
            let len = s.size(&path.replacen("r/", "sound/", 1)) as usize;
            for damage in 0..4 {
                s.forget().shell("rm -r r; cp -a sound r").exits(0);
                match damage {
                    0 => s.flip(&path, len / 3),
                    1 => s.flip(&path, len - 100),
                    2 => s.write(&path, &s.read(&path)[..len / 2]),
                    _ => s.write(&path, ""),
                };
                let (status, ran) = s.lzar(&format!("extract r/ --to-tar - {keys}")).ends();
                assert!(
                    if status.success() { ran.stdout == tar } else { status.code() == Some(3) },
                    "{path} {damage}: {}",
                    ran.stderr
                );
                s.lzar(&format!("verify r/ {keys}")).exits(3);
                let (status, ran) = s.lzar(&format!("repair r/ --force {keys}")).ends();
                assert!(matches!(status.code(), Some(0 | 3)), "{path} {damage}: {}", ran.stderr);
                s.ok(&format!("backup r/ t {keys}"));
                s.ok(&format!("verify r/ {keys}"));
                s.assert_extracts(&format!("r/ {keys}"));
            }
        }
    }
}

#[test]
fn a_missing_pack_names_its_files_and_is_given_up_only_with_force() {
    let s = nights(2, "");
    let pack = objects(&s, "r/content").remove(0);
    s.rename(&pack, "aside").fails("verify r/ --sample 1", 3, "t/big: lost");
    s.fails("repair r/", 3, "--force");
    s.rename("aside", &pack).ok("verify r/");
    s.remove(&pack).fails("repair r/ -o a.lzar", 2, "new repository");
    s.fails("repair r/ -o new/", 3, "lost");
    s.lzar("verify r/").exits(3);
    s.fails("repair r/ --force", 3, "lost");
    for repository in ["r/", "new/"] {
        assert!(
            s.ok(&format!("verify {repository}")).text().contains("incomplete")
                && states(&s, repository) == 2
        );
        assert_eq!(s.ok(&format!("cat {repository} t/2")).text(), "2");
    }
}

#[test]
fn an_object_under_another_name_is_damage() {
    let s = nights(2, "");
    let [one, other] = &objects(&s, "r/states")[..] else { panic!() };
    s.write(one, s.read(other)).fails("verify r/", 3, "another name");
    s.fails("prune r/ --keep-last 1", 3, "another name");
}

#[test]
fn a_backup_stores_again_what_is_known_to_be_damaged() {
    let s = nights(1, "");
    s.flip(&objects(&s, "r/content")[0], 100_000).lzar("verify r/").exits(3);
    s.ok("backup r/ t").says("stored again");
    s.assert_extracts("r/");
}

#[test]
fn the_last_sound_copy_is_not_deleted() {
    let s = nights(2, "");
    let before = objects(&s, "r/content");
    s.ok("prune r/ --keep-last 1");
    let moved = objects(&s, "r/content").into_iter().find(|pack| !before.contains(pack)).unwrap();
    s.flip(&moved, 30_000).fails("prune r/ --grace 0s", 3, "no pack was deleted");
    s.assert_extracts("r/");
    s.ok("repair r/").says("no file is lost");
    s.ok("prune r/ --grace 0s");
    s.assert_extracts("r/");
}

#[test]
fn samples_take_turns_until_they_have_met_all_content() {
    for archive in ["r/", "a.lzar"] {
        let s = Sandbox::quick();
        for night in 0..8 {
            s.write("t/file", noise(night, 100_000)).ok(&format!("backup {archive} t"));
        }
        s.flip(&if archive == "r/" { objects(&s, "r/content").remove(3) } else { archive.into() }, 50_000);
        let finds = |_| !s.lzar(&format!("verify {archive} --sample 24%")).ends().0.success();
        assert_eq!((0..8).map(finds).filter(|&found| found).count(), 2, "{archive}");
        s.fails(&format!("verify {archive} --sample 0"), 2, "above 0");
    }
}
