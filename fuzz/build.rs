fn main() {
    // A plugin that was built with a sanitizer or with counters finds their functions in the fuzzer.
    if std::env::var_os("CARGO_CFG_UNIX").is_some() {
        println!("cargo::rustc-link-arg-examples=-rdynamic");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
