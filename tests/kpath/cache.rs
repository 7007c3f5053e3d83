//! A second run searches only what an edit bears on, and writes what a fresh run would.

use std::collections::BTreeSet;
use std::fs;

use serde_json::Value;

use crate::support::{CLANG, Ran, Scratch};

const HEADER: &str = "#define DEPTH 3
struct stack;
struct stack *stack_new(void);
int stack_push(struct stack *s, int x);
void stack_free(struct stack *s);
int clamp(int x);
";
const STACK: &str = r#"#include <stdlib.h>
#include "lib.h"
struct stack { int len, items[DEPTH]; };
struct stack *stack_new(void) { return calloc(1, sizeof(struct stack)); }
static int has_room(struct stack *s) { return s->len <= DEPTH; }
int stack_push(struct stack *s, int x) {
    if (!has_room(s)) return -1;
    s->items[s->len++] = clamp(x);
    return 0;
}
void stack_free(struct stack *s) { free(s); }
"#;
const NUMBERS: &str = "#include \"lib.h\"
void note(int line);
int clamp(int x) {
    return x > 9 ? 9 : x;
}
/*@ requires a >= 0; */
int share(int a, int b) {
    if (a > 5)
        if (a < 3) return 0;
    return a / b;
}
int logs(int x) { if (x) note(__LINE__); return x; }
";

/// The functions that a job searches, and the report and the tests that it writes to a folder.
fn job(scratch: &Scratch, folder: &str, options: &[&str]) -> (String, Value, String) {
    let arguments = ["stack.c", "numbers.c", "--runs", "600", "--verbose", "-o", folder];
    let ran = scratch.kpath(&[&arguments, options].concat()).expect(1);
    let lines = ran
        .stderr
        .lines()
        .filter_map(|line| line.strip_prefix("info: ")?.split_once(": searching "));
    let searched = Vec::from_iter(lines.map(|(name, _)| name).collect::<BTreeSet<_>>());
    let mut report: Value =
        serde_json::from_str(&scratch.read(&format!("{folder}/report.json"))).unwrap();
    report["functions"]
        .as_array_mut()
        .unwrap()
        .iter_mut()
        .for_each(|it| it["timing"] = Value::Null);
    let tests = scratch.run("sh", &["-c", &format!("cat {folder}/test_*.c")]).expect(0).stdout;
    (searched.join(" "), report, tests)
}

fn library() -> Scratch {
    let scratch = Scratch::new();
    for (file, text) in [("lib.h", HEADER), ("stack.c", STACK), ("numbers.c", NUMBERS)] {
        scratch.write(file, text);
    }
    scratch
}

#[test]
fn each_edit_has_its_own_functions_searched_again_and_the_result_is_that_of_a_fresh_run() {
    let scratch = library();
    let (all, first, _) = job(&scratch, "again", &[]);
    assert_eq!(all, "clamp logs share stack_free stack_new stack_push");
    assert!(first.to_string().contains("conflicts\":[{\"line\":8"), "{first}");
    for (file, from, to, searched) in [
        // Findings and conflicts move, and `logs` passes another number.
        ("numbers.c", "void note", "\n\n/* Comes first. */\nvoid note", "logs"),
        ("numbers.c", "a >= 0", "a >= 4", "share"),
        // Whatever calls `stack_push` to build its state comes to `clamp`.
        ("numbers.c", "x > 9 ? 9 : x", "x < 0 ? 0 : x > 7 ? 7 : x", "clamp stack_free stack_push"),
        ("stack.c", "{ free(s); }", "{\n    if (s) free(s);\n}", "stack_free stack_new stack_push"),
    ] {
        scratch.write(file, scratch.read(file).replace(from, to));
        let (again, fresh) = (job(&scratch, "again", &[]), job(&scratch, "fresh", &["--no-cache"]));
        assert_eq!(again.0, searched, "{to}");
        assert!((again.1, again.2) == (fresh.1, fresh.2), "{to}");
    }
    assert!(!scratch.path("fresh/.kpath-cache").exists());
}

#[test]
fn a_result_stands_when_another_function_gains_branches_and_strings() {
    // Its paths never end, and the solver is asked about its pointers and its `switch`.
    let scan = r#"
        int scan(const char *p, unsigned long n, unsigned long from) {
            unsigned h = 0;
            for (const char *at = p + from; at < p + n; at++)
                switch (h = h * 0x85ebca6bu + *at) {
                case 97: case 0x1234567: return "none"[n & 3];
                default: if (*at > 'k') h++; else if (*at & 1) h--;
                }
            return 0;
        }"#;
    let scratch = Scratch::new();
    let job = |first: &str, options: &[&str]| {
        scratch.write("code.c", format!("int first(int x) {{ return {first}; }}{scan}"));
        let usual = ["code.c", "--runs", "100000", "--no-verify", "--verbose", "-o", "out"];
        let ran = scratch.kpath(&[&usual, options].concat());
        let mut report: Value = serde_json::from_str(&scratch.read("out/report.json")).unwrap();
        report["functions"][1]["timing"].take();
        (ran.stderr.contains("scan: searching"), report["functions"][1].take())
    };
    job("x", &[]);
    let edited = r#"x > 7 ? "high"[x & 3] : x < 0 ? "low"[x & 1] : 0"#;
    let (again, fresh) = (job(edited, &[]), job(edited, &["--no-cache"]));
    assert_eq!((again.0, fresh.0), (false, true));
    assert!(again.1 == fresh.1);
}

#[test]
fn only_the_same_options_have_a_use_for_it_and_damage_costs_only_time() {
    let scratch = library();
    let searches = |options: &[&str]| job(&scratch, "out", &[&["-f", "share"], options].concat()).0;
    searches(&["-f", "stack_new"]);
    assert_eq!(scratch.read("out/.kpath-cache/.gitignore"), "*\n");
    assert_eq!(searches(&["-f", "stack_new", "--jobs", "1"]), "");
    for options in
        [&["--seed", "7"][..], &["--seed", "7", "--no-cache"], &["--time", "9"], &["--time", "9"]]
    {
        assert_eq!(searches(options), "share", "{options:?}");
    }
    assert_eq!(searches(&["--seed", "7"]), "");
    fs::write(scratch.path("out/.kpath-cache/results.zip"), "PK").unwrap();
    assert_eq!(searches(&["--seed", "7"]), "share");
}

#[test]
fn only_a_suite_that_may_have_changed_is_verified_again() {
    let scratch = library();
    let verified = |compiler: &str| {
        let arguments =
            ["stack.c", "numbers.c", "--runs", "99", "--no-mutants", "--verbose", "-o", "out"];
        let mut kpath = scratch.command(env!("CARGO_BIN_EXE_kpath"), &arguments);
        let said = Ran::of(kpath.env("CC", compiler)).expect(1).stderr;
        let files = said.lines().filter_map(|it| it.strip_prefix("info: running the tests of "));
        Vec::from_iter(BTreeSet::from_iter(files)).join(" ")
    };
    assert_eq!([verified("gcc"), verified("gcc")], ["numbers.c stack.c", ""]);
    scratch.write("numbers.c", NUMBERS.replace("return a / b", "return a % b"));
    assert_eq!([verified("gcc"), verified(CLANG)], ["numbers.c", "numbers.c stack.c"]);
}
