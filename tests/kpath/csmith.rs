//! Random C programs, whose checksums must not change when they are instrumented.

use crate::support::{CLANG, Scratch};

const HEADERS: &str = "-I/usr/include/csmith";
const MOST_STEPS: u64 = 50_000_000;

/// The length of the instrumented program's path.
fn steps(scratch: &Scratch) -> u64 {
    let count = "KPATH_TRACE=/dev/stderr ./traced 2>&1 > /dev/null | wc -w";
    scratch.run("sh", &["-c", count]).expect(0).stdout.trim().parse().unwrap()
}

/// Compares the native program with the one from `kpath instrument` and, where its path is not too
/// long, with a run in the JIT. `Ok(false)` means that the native program does not end within a second.
pub fn check(scratch: &Scratch, seed: u32) -> Result<bool, String> {
    scratch.run("csmith", &["--seed", &seed.to_string(), "--no-argc", "-o", "random.c"]).expect(0);
    scratch.run(CLANG, &["-w", HEADERS, "random.c", "-o", "native"]).expect(0);
    let native = scratch.run("timeout", &["1", "./native"]);
    if native.status != Some(0) {
        return Ok(false);
    }
    scratch.kpath(&["instrument", "random.c", "-o", "random.ll", "--", HEADERS]).expect(0);
    scratch.run(CLANG, &["random.ll", "kpath_runtime.o", "-lm", "-o", "traced"]).expect(0);
    let traced = crate::support::Ran::of(
        scratch.command(scratch.path("traced"), &[]).env("KPATH_TRACE", "/dev/null"),
    );
    if traced.stdout != native.stdout || !native.stdout.starts_with("checksum") {
        return Err(format!(
            "instrumented, it prints {:?}, not {:?}",
            traced.stdout, native.stdout
        ));
    }
    let jit = scratch.json(&[
        "trace",
        "random.c",
        "-f",
        "main",
        "--input",
        "{}",
        "--max-steps",
        &MOST_STEPS.to_string(),
        "--",
        HEADERS,
    ]);
    let misaligned =
        jit["finding"]["message"].as_str().is_some_and(|message| message.contains("not aligned"));
    let is_too_long =
        [(&jit["notes"][0], "--max-steps"), (&jit["finding"]["message"], "has not ended after")]
            .iter()
            .any(|(said, words)| said.as_str().is_some_and(|said| said.contains(words)));
    match jit["outputs"]["<stdout>"].as_str() {
        Some(printed) if printed != native.stdout => {
            Err(format!("in the JIT, it prints {printed:?}, not {:?}", native.stdout))
        }
        // Some of these programs use a pointer to a member of a packed struct, which is undefined.
        None if misaligned && scratch.read("random.c").contains("#pragma pack") => Ok(true),
        None if !(is_too_long && steps(scratch) > MOST_STEPS) => {
            Err(format!("in the JIT: {} {}", jit["finding"], jit["notes"]))
        }
        _ => Ok(true),
    }
}
