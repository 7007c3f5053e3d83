//! A suite is built and run before it is written.

use std::os::unix::fs::PermissionsExt;

use crate::support::{CLANG, Ran, Scratch, each, function};

/// The search reads it with clang, and so expects 1 where gcc's build returns 2.
const DISAGREES: &str = "
#ifdef __clang__
#define WHO 1
#else
#define WHO 2
#endif
int who(int x) { if (x > 0) return WHO; return 0; }";

fn with_compiler(scratch: &Scratch, compiler: &str, arguments: &[&str]) -> Ran {
    Ran::of(scratch.command(env!("CARGO_BIN_EXE_kpath"), arguments).env("CC", compiler))
}

#[test]
fn a_test_that_fails_natively_is_left_out_with_its_reason() {
    let scratch = Scratch::with(DISAGREES);
    let ran = with_compiler(&scratch, "gcc", &["code.c", "--json"]).expect(0);
    for words in ["who: 1 test is left out", "x = 1", "expected: 1, actual: 2"] {
        assert!(ran.stderr.contains(words), "{}", ran.stderr);
    }
    for text in [ran.stdout, scratch.read("kpath-out/report.json")] {
        let report = serde_json::from_str(&text).unwrap();
        assert_eq!(each(&function(&report, "who")["tests"], "path"), ["-a"]);
    }
    scratch.assert_tests_pass();

    // With the compiler that agrees, nothing is left out.
    assert_eq!(with_compiler(&scratch, CLANG, &["code.c"]).expect(0).stderr, "");
    assert!(scratch.read("kpath-out/test_code.c").contains("test_who_2"));
}

#[test]
fn the_flag_and_the_key_skip_it() {
    let scratch = Scratch::with(DISAGREES);
    assert_eq!(with_compiler(&scratch, "false", &["code.c", "--no-verify"]).expect(0).stderr, "");
    scratch.check("gcc", "").expect(2);
    scratch.write("kpath.toml", "no-verify = true");
    assert_eq!(with_compiler(&scratch, "false", &["code.c"]).expect(0).stderr, "");
}

#[test]
fn a_suite_that_cannot_be_built_is_an_error_and_the_folder_stays() {
    let scratch = Scratch::with("int f(int x) { return x > 0; }");
    scratch.kpath(&["code.c"]).expect(0);
    let before = scratch.read("kpath-out/test_code.c");
    scratch.write(
        "code.c",
        "#ifndef __clang__\n#error only for clang\n#endif\nint f(void) { return 7; }",
    );
    with_compiler(&scratch, "gcc", &["code.c"]).fails_with(&["only for clang", "--no-verify"]);
    assert_eq!(scratch.read("kpath-out/test_code.c"), before);
    with_compiler(&scratch, "gcc", &["code.c", "-o", "new/out"]).expect(2);
    assert!(!scratch.path("new").exists());
}

#[test]
fn the_native_run_cannot_change_a_file() {
    let scratch = Scratch::new();
    let victim = scratch.path("victim");
    scratch.write("victim", "mine");
    // The search never sees the call, so it has no stub.
    scratch.write(
        "code.c",
        format!(
            "#include <stdio.h>
             int f(void) {{
             #ifndef __clang__
                 if (remove({victim:?}) == 0 || fopen({victim:?}, \"w\")) return 2;
             #endif
                 return 1;
             }}"
        ),
    );
    with_compiler(&scratch, "gcc", &["code.c"]).expect(0);
    assert_eq!(scratch.read("victim"), "mine");
    scratch.check("gcc", "").expect(2);
    assert!(!victim.exists(), "outside the sandbox, the same test removes the file");
}

#[test]
fn a_machine_without_make_gets_its_tests_and_a_warning() {
    let scratch = Scratch::with("int f(int x) { return x > 0; }");
    scratch.write("bin/cc", "#!/bin/sh\nexit 1\n");
    std::fs::set_permissions(scratch.path("bin/cc"), PermissionsExt::from_mode(0o755)).unwrap();
    let mut command = scratch.command(env!("CARGO_BIN_EXE_kpath"), &["code.c"]);
    let ran = Ran::of(command.env("PATH", scratch.path("bin")).env_remove("CC")).expect(0);
    assert!(ran.stderr.contains("not verified: make was not found"), "{}", ran.stderr);
    scratch.check("gcc", "").expect(0);
}

#[test]
fn a_compiler_is_found_by_a_relative_path() {
    let scratch = Scratch::with("int f(void) { return 1; }");
    scratch.write("tools/mycc", "#!/bin/sh\nexec gcc \"$@\"\n");
    let executable = std::fs::Permissions::from_mode(0o755);
    std::fs::set_permissions(scratch.path("tools/mycc"), executable).unwrap();
    let path = format!("tools:{}", std::env::var("PATH").unwrap());
    for compiler in ["./tools/mycc", "env tools/mycc -O1", "mycc"] {
        let mut kpath = scratch.command(env!("CARGO_BIN_EXE_kpath"), &["code.c", "-j1"]);
        assert_eq!(Ran::of(kpath.env("CC", compiler).env("PATH", &path)).expect(0).stderr, "");
    }
}

#[test]
fn the_advice_on_a_flag_that_only_clang_takes_can_be_followed() {
    let scratch = Scratch::with("int f(void) { return 1; }");
    let arguments = ["code.c", "-j1", "--", "-fblocks"];
    let advice = with_compiler(&scratch, "gcc", &arguments).expect(2).stderr;
    let (_, rest) = advice.split_once("set `CC=").expect(&advice);
    let (compiler, _) = rest.split_once("` both for kpath").expect(&advice);
    with_compiler(&scratch, compiler, &arguments).expect(0);
    scratch.check(compiler, "").expect(0);
}
