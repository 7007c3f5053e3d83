//! Records where LLVM is, and builds the runtime that `kpath instrument` hands out.

use std::env;
use std::path::Path;
use std::process::Command;

const STANDALONE: &str = "runtime/src/standalone.rs";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-changed={STANDALONE}");
    if let Err(message) = find_llvm().and_then(|()| build_standalone_runtime()) {
        println!("cargo::error={message}");
    }
}

fn find_llvm() -> Result<(), String> {
    let major = [19, 22]
        .into_iter()
        .find(|major| env::var_os(format!("CARGO_FEATURE_LLVM{major}")).is_some())
        .ok_or("no LLVM version is selected; build with `--features llvm19`")?;
    let prefix =
        env::var(format!("LLVM_SYS_{major}1_PREFIX")).map(|p| format!("{p}/bin/llvm-config"));
    let config = (prefix.into_iter())
        .chain([format!("llvm-config-{major}"), "llvm-config".to_owned()])
        .find(|config| {
            ask(config, "--version").is_some_and(|v| v.starts_with(&format!("{major}.")))
        })
        .ok_or(format!(
            "LLVM {major} was not found; run `make setup`, or install clang-{major}, \
             llvm-{major}-dev and libclang-{major}-dev"
        ))?;
    println!("cargo::rustc-env=KPATH_LLVM_MAJOR={major}");
    for (name, flag) in [("BINDIR", "--bindir"), ("LIBDIR", "--libdir")] {
        let folder = ask(&config, flag).ok_or(format!("`{config} {flag}` failed"))?;
        println!("cargo::rustc-env=KPATH_LLVM_{name}={folder}");
    }
    Ok(())
}

fn ask(config: &str, flag: &str) -> Option<String> {
    let output = Command::new(config).arg(flag).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

fn build_standalone_runtime() -> Result<(), String> {
    let variable = |name: &str| env::var(name).map_err(|_| format!("cargo did not set {name}"));
    let status = Command::new(variable("RUSTC")?)
        .args(["--edition=2024", "--crate-type=lib", "--emit=obj", "-Dwarnings"])
        .args(["-Copt-level=3", "-Cpanic=abort", "-Crelocation-model=pic", STANDALONE, "-o"])
        .arg(Path::new(&variable("OUT_DIR")?).join("kpath_runtime.o"))
        .status();
    match status {
        Ok(status) if status.success() => Ok(()),
        _ => Err(format!("{STANDALONE} did not compile")),
    }
}
