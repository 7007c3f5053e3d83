//! What goes wrong gets a cause and a remedy, and loses nothing.

use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Stdio;

use serde_json::Value;

use crate::support::{Ran, Scratch, each, function, group_members, sample};

const KPATH: &str = env!("CARGO_BIN_EXE_kpath");

#[test]
fn mistakes_get_status_2_with_the_cause_and_the_remedy() {
    let scratch = Scratch::with("int classify(int x) { return x > 0; }");
    scratch.write("broken.c", "int f(int x) {\n return x + ; }");
    scratch.write("needs.c", "#include \"absent.h\"\n");
    scratch.write("empty.c", "");
    scratch.write("only_main.c", "int main(void) { return 0; }");
    scratch.write("binary.c", [0x7f, b'E', b'L', b'F', 2, 1, 0, 0xff, 0xfe]);
    scratch.write("file", "");
    let cases: [(&[&str], &[&str]); 15] = [
        (&["lst", "code.c"], &["'list'"]),
        (&["absent.c"], &["absent.c", "no such file"]),
        (&["broken.c"], &["broken.c:2:13: error: expected expression"]),
        (&["needs.c"], &["'absent.h' file not found", "-Iinclude"]),
        (&["binary.c"], &["binary.c does not compile"]),
        (&["empty.c"], &["no function"]),
        (&["only_main.c"], &["-f main"]),
        (&["code.c", "-f", "clasify"], &["did you mean `classify`"]),
        (&["code.c", "--values", "9..1"], &["smaller number first"]),
        (&["code.c", "--runs", "0"], &["--runs must be"]),
        (&["code.c", "-o", "file"], &["file"]),
        (&["code.c", "--", "--no-such-flag"], &["--no-such-flag"]),
        (&["trace", "code.c", "--input", "[1"], &["not a JSON object"]),
        (&["trace", "code.c", "--input", r#"{"y": 1}"#], &["`y` is not an input", "x"]),
        (
            &["trace", "code.c", "--input", r#"{"x": 5000000000}"#],
            &["does not fit the type of `x`"],
        ),
    ];
    for (arguments, words) in cases {
        scratch.kpath(arguments).fails_with(words);
    }
}

#[test]
fn a_missing_or_mismatched_clang_is_named() {
    let scratch = Scratch::with("int f(void) { return 0; }");
    scratch.write("old-clang", "#!/bin/sh\necho 'clang version 11.0.1'\n");
    std::fs::set_permissions(scratch.path("old-clang"), PermissionsExt::from_mode(0o755)).unwrap();
    let with = |clang: &str| Ran::of(scratch.command(KPATH, &["code.c"]).env("KPATH_CLANG", clang));
    with("./no-clang").fails_with(&["not a program", "install clang-"]);
    with("./old-clang").fails_with(&["is clang 11", "install clang-"]);
    Ran::of(scratch.command(KPATH, &["code.c"]).env_clear()).expect(0);
}

#[test]
fn a_function_that_cannot_be_handled_is_skipped_and_the_others_go_on() {
    let scratch = Scratch::with(
        r#"#include <stdarg.h>
        int listed(va_list list) { return va_arg(list, int); }
        int plain(int x) { return x > 0 ? 1 : 2; }"#,
    );
    let report = scratch.json(&["code.c", "--no-verify"]);
    assert_eq!(each(&report["functions"], "stop"), ["skipped", "complete"]);
    assert!(function(&report, "listed")["reason"].as_str().unwrap().contains("va_list"));
}

#[test]
fn encodings_line_ends_and_odd_paths_give_the_same_result() {
    let code = "/* caf\u{e9} */\n/*@ requires 0 < x\n  @ && x < 9; */\nint f(int x) {\n    /* \u{e9} */ if (x > 4) return 1;\n    return 10 / x;\n}\n";
    let utf16 = |unit: fn(u16) -> [u8; 2], text: &str| {
        text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()
    };
    let marked = format!("\u{feff}{code}");
    let variants = [
        ("plain.c", code.as_bytes().to_vec()),
        ("bom.c", marked.as_bytes().to_vec()),
        ("crlf.c", code.replace('\n', "\r\n").into_bytes()),
        ("latin1.c", code.chars().map(|c| c as u8).collect()),
        ("little.c", utf16(u16::to_le_bytes, &marked)),
        ("big.c", utf16(u16::to_be_bytes, &marked)),
        ("my $ources/it's #1.c", code.as_bytes().to_vec()),
    ];
    let scratch = Scratch::new();
    let results = variants.map(|(name, bytes)| {
        scratch.write(name, bytes);
        let report = scratch.json(&[name]);
        scratch.check("gcc", "").expect(0);
        let searched = &report["functions"][0];
        [
            &searched["tests"],
            &searched["findings"],
            &searched["contract"],
            &report["routines"][0]["conditions"],
            &report["listings"][0]["text"],
        ]
        .map(Value::clone)
    });
    assert_eq!(each(&results[0][0], "path"), ["a", "-a"]);
    results.iter().for_each(|result| assert_eq!(result, &results[0]));
}

#[test]
fn output_is_replaced_and_other_files_are_left_alone() {
    let scratch = Scratch::with("int f(int x) { return 1 / x; }");
    scratch.write("other.c", "int g(int x) { return x & 1; }");
    scratch.write("kpath-out/notes.txt", "mine");
    scratch.kpath(&["code.c"]).expect(1);
    let before = scratch.read("kpath-out/report.json");
    scratch.kpath(&["code.c", "-f", "absent"]).expect(2);
    assert_eq!(scratch.read("kpath-out/report.json"), before);
    let ran = scratch.kpath(&["other.c"]).expect(0);
    assert!(ran.stderr.contains("removed 2 tests and 1 finding of `f` in code.c"), "{ran:?}");
    assert!(
        scratch.path("kpath-out/test_other.c").exists()
            && !scratch.path("kpath-out/test_code.c").exists()
    );
    assert_eq!(scratch.read("kpath-out/notes.txt"), "mine");
}

#[test]
fn ctrl_c_writes_what_was_found_and_leaves_no_process() {
    let scratch = Scratch::new();
    // `script` gives kpath a terminal, so the line of progress also tells when the search is under way.
    let command = format!(
        "echo $$ > pid; exec '{KPATH}' '{}' --max-len 40 --time 600 --stop budget --max-tests 5",
        sample("merge")
    );
    let mut script = scratch.command("script", &["-qec", &command, "/dev/null"]);
    let mut child = script
        .env("SHELL", "/bin/sh")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .process_group(0)
        .spawn()
        .unwrap();
    let (mut terminal, mut shown) = (child.stdout.take().unwrap(), Vec::new());
    while !String::from_utf8_lossy(&shown).contains("M runs") {
        let mut byte = [0];
        terminal.read_exact(&mut byte).unwrap();
        shown.push(byte[0]);
    }
    let group: u32 = scratch.read("pid").trim().parse().unwrap();
    assert!(group_members(group).len() >= 4);
    std::io::Write::write_all(child.stdin.as_mut().unwrap(), b"\x03").unwrap();
    terminal.read_to_end(&mut shown).unwrap();
    assert_eq!((child.wait().unwrap().code(), group_members(group).len()), (Some(130), 0));
    let report: Value = serde_json::from_str(&scratch.read("kpath-out/report.json")).unwrap();
    assert_eq!(
        (&report["interrupted"], each(&report["functions"][0]["tests"], "path").len()),
        (&true.into(), 5)
    );
    scratch.check("gcc", "").expect(0);
}
