//! `create --format` and `convert`.

use crate::cli::support::{Sandbox, Snapshot, assert_same, noise, prose};

const TARS: [&str; 4] = ["tar", "tar.gz", "tar.zst", "tar.xz"];

fn tree() -> Sandbox {
    let s = Sandbox::quick_with_xattrs();
    s.varied()
        .xattr("t/run", "user.note", "kept")
        .write("t/grüße", [prose(2, 2 << 20), noise(2, 1 << 20)].concat());
    s.export("LC_ALL", "C.UTF-8");
    s
}

/// What every reader of zips restores.
fn contents(tree: Snapshot) -> Vec<(std::path::PathBuf, (u32, String), u32)> {
    tree.into_iter()
        .filter(|(name, _)| !name.ends_with("fifo"))
        .map(|(name, node)| (name, node.content, node.mode))
        .collect()
}

#[test]
fn a_tar_holds_everything_and_converts_both_ways() {
    let s = tree();
    for format in TARS {
        assert!(!s.ok(&format!("create --format {format} a.{format} t")).stderr.contains("warning"));
        s.ok(&format!("convert a.{format} b.lzar --force"));
        s.ok(&format!("convert b.lzar b.{format}"));
        s.ok(&format!("convert - <b.{format} c.tar --force"));
        for archive in [&format!("a.{format}"), "b.lzar", "c.tar"] {
            s.ok(&format!("extract {archive} -C out"));
            assert_same(&s.snapshot("t"), &s.snapshot("out/t"));
            s.remove("out");
        }
    }
}

#[test]
fn a_zip_fails_for_each_loss_and_keeps_the_rest() {
    let s = tree();
    s.link("t/triplet", "t/text").touch("t/run", 1_700_000_001, 500);
    let said = s.lzar("create -q a.zip t").exits(1).stderr;
    for loss in
        ["t/fifo: left out", "hard links", "t/run: a zip cannot hold its extended attributes", "holes"]
    {
        assert_eq!(said.matches(loss).count(), 1, "{said}");
    }
    s.ok("create a.lzar t");
    s.ok("create --format tar a.tar t");
    for input in ["a.zip", "a.lzar", "a.tar"] {
        s.lzar(&format!("convert {input} b.zip --force")).exits(i32::from(input != "a.zip"));
        s.ok("convert b.zip b.lzar --force");
        s.ok("extract b.lzar -C out");
        assert_eq!(contents(s.snapshot("t")), contents(s.snapshot("out/t")));
        assert_eq!(s.snapshot("out/t/run").into_values().next().unwrap().time, (1_700_000_001, 500));
        s.remove("out");
    }
}

#[test]
fn a_zip_is_exit_0_only_if_every_entry_comes_back() {
    let s = tree();
    s.ok("create a.zip t --exclude fifo --no-xattrs");
    s.write(b"odd/caf\xe9", "").fails("create b.zip odd", 1, "not UTF-8");
}

#[test]
fn the_bytes_do_not_depend_on_threads_or_pipes() {
    let s = tree();
    for format in ["zip --exclude fifo --no-xattrs", "tar.gz", "tar.zst", "tar.xz"] {
        s.ok(&format!("create --format {format} --force a t --threads 1"));
        assert!(s.ok(&format!("create --format {format} - t --threads 5")).stdout == s.read("a"), "{format}");
    }
}

#[test]
fn what_a_format_cannot_honour_is_refused() {
    let s = Sandbox::with_keys();
    s.write("pass", "secret").ok("create a.lzar t");
    for format in ["zip", "tar.gz"] {
        let options =
            ["--recovery 5", "--codec lz4", "--block-size 1M", "--label a", "--date now", "--ultra"];
        for (option, lack) in options.iter().zip(["recovery", "choice", "blocks", "label", "date", "ultra"]) {
            s.fails(&format!("create --format {format} b t {option}"), 2, &format!("has no {lack}"));
        }
        s.fails(
            &format!("create --format {format} b t --encrypt --passphrase-file pass"),
            2,
            "not encrypted",
        );
        s.lzar(&format!("create --format {format} b t")).env("LZAR_PASSPHRASE", "secret").exits(2);
        s.fails(&format!("create --format {format} b/ t"), 2, "repository");
        assert!(!s.exists("b"));
    }
    s.fails("convert a.lzar b.7z", 2, "does not write .7z");
    s.fails("convert a.lzar b", 2, "--format");
    s.fails("convert a.lzar a.lzar --format zip --force", 2, "the input itself");
    s.fails("create --format zip --force t/diary b.zip", 2, "the archive comes first");
    s.ok("verify a.lzar");
}

#[test]
#[ignore = "needs unzip, 7zz, bsdtar and Python"]
fn other_tools_read_what_we_write() {
    let s = tree();
    s.fails("create a.zip t", 1, "FIFOs");
    for reader in ["unzip -q ../a.zip", "7zz x -snld20 ../a.zip", "bsdtar -xpf ../a.zip"] {
        s.dir("out").shell(&format!("cd out; {reader}")).exits(0);
        assert_eq!(contents(s.snapshot("t")), contents(s.snapshot("out/t")), "{reader}");
        s.remove("out");
    }
    s.shell("python3 -m zipfile -e a.zip out; cmp t/grüße out/t/grüße; cmp t/sparse out/t/sparse; rm -r out")
        .exits(0);
    for format in TARS {
        s.ok(&format!("create --format {format} --force a t"));
        for reader in ["tar --xattrs", "bsdtar"] {
            s.dir("out").shell(&format!("{reader} -xpf a -C out")).exits(0);
            assert_same(&s.snapshot("t"), &s.snapshot("out/t"));
            s.remove("out");
        }
    }
}

/// Each reader checks every CRC, and finds the member `t/z` behind the rest.
fn all_read_to_the_end(s: &Sandbox) {
    let python = r#"python3 -c 'import zipfile; it = zipfile.ZipFile("a.zip"); assert not it.testzip(); print(it.read("t/z").decode(), end="")'"#;
    for reader in [
        "unzip -tqq a.zip; unzip -p a.zip t/z",
        "7zz t a.zip >/dev/null; 7zz e -so a.zip t/z",
        "bsdtar -xOf a.zip >/dev/null; bsdtar -xOf a.zip t/z",
        python,
        "lzar cat a.zip t >/dev/null; lzar cat a.zip t/z",
    ] {
        assert_eq!(s.shell(reader).exits(0).text(), "last", "{reader}");
    }
}

#[test]
#[ignore = "needs unzip, 7zz, bsdtar and Python"]
fn a_zip_of_over_65535_entries() {
    let s = Sandbox::quick();
    (0..66_000)
        .fold(&s, |s, i| s.write(format!("t/{i}"), "x"))
        .write("t/z", "last")
        .ok("create --format zip a.zip t");
    assert_eq!(s.shell("unzip -Z1 a.zip | wc -l").exits(0).words(), "66002");
    all_read_to_the_end(&s);
}

#[test]
#[ignore = "needs unzip, 7zz, bsdtar, Python and 5 GB of disk"]
fn a_zip_of_over_4_gib() {
    let s = Sandbox::new();
    // Deflate cannot see that the noise repeats, so the offsets are wide too.
    s.write("noise", noise(1, 1 << 20)).write("t/z", "last");
    s.shell("for i in $(seq 4100); do cat noise; done | lzar create --fast --format zip a.zip --stdin-name t/big t/z").exits(0);
    assert!(s.size("a.zip") > 1 << 32);
    assert_eq!(s.ok("list --json a.zip t/big").json()[0]["size"], 4100u64 << 20);
    all_read_to_the_end(&s);
}

#[test]
fn a_converted_tar_keeps_the_first_name_of_a_linked_file_first() {
    let s = Sandbox::new();
    s.write("z", "content").link("a", "z").shell("tar cf in.tar z a").exits(0);
    s.ok("convert in.tar out.tar");
    assert_eq!(s.shell("tar tf out.tar").exits(0).words(), "z a");
}
