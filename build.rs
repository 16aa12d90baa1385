//! Links the program at a fixed address on Linux. Otherwise the loader patches some 45,000
//! pointers at every start, which is a tenth of what a commit's hook costs.

#![allow(clippy::disallowed_methods, clippy::print_stdout, reason = "this is how a build script talks to cargo")]

fn main() {
    println!("cargo::rerun-if-changed=types");
    if std::env::var("TARGET").is_ok_and(|target| target.ends_with("-linux-gnu"))
        && std::env::var("CARGO_CFG_TARGET_FEATURE").is_ok_and(|features| !features.contains("crt-static"))
    {
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
}
