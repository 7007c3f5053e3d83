//! The output folder: nothing in it is lost, and it moves with the project.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::support::{Ran, Scratch, each, function, test_count};

/// Each function gets three tests: one for each path, and one on the boundary.
const TWO: &str = "
struct pair { int a, b; };
int one(int x) { if (x > 3) return 1; return 0; }
int two(const struct pair *p) { if (p->a < p->b) return 5; return 6; }
";

fn stored(scratch: &Scratch) -> Value {
    serde_json::from_str(&scratch.read("kpath-out/report.json")).unwrap()
}

/// The text of a function's tests, from its `#undef` to the table or the next function.
fn tests_of(scratch: &Scratch, name: &str) -> String {
    let text = scratch.read("kpath-out/test_code.c");
    let parts =
        text.split("\n\n").filter(|part| part.contains(&format!("void kpath_test_{name}_")));
    let tests: String = parts.collect();
    assert!(!tests.is_empty(), "no test of {name} in:\n{text}");
    tests
}

fn passing(scratch: &Scratch) -> usize {
    scratch.check("gcc", "").expect(0).stdout.lines().filter(|line| line.starts_with("ok")).count()
}

#[test]
fn one_function_is_searched_and_the_others_keep_their_tests() {
    let scratch = Scratch::with(TWO);
    scratch.kpath(&["code.c"]).expect(0);
    let before = scratch.read("kpath-out/test_code.c");
    let report = scratch.json(&["code.c", "-f", "two"]);
    assert_eq!(each(&report["functions"], "name"), ["two"]);
    assert_eq!(each(&stored(&scratch)["functions"], "name"), ["one", "two"]);
    assert_eq!(scratch.read("kpath-out/test_code.c"), before);
}

#[test]
fn a_kept_test_outlives_an_edit_and_notices_a_bug() {
    let scratch = Scratch::with(TWO);
    scratch.kpath(&["code.c"]).expect(0);
    let before = tests_of(&scratch, "two");
    // New types come first, so every type has another id, and `two` has a bug.
    let edited =
        TWO.replace("one(int x)", "one(double *y, char x)").replace("return 5", "return 4");
    scratch.write("code.c", format!("\n\n\n{edited}"));
    for _ in 0..2 {
        let ran =
            scratch.verified(&["code.c", "-f", "one", "--emit", "lcov,sarif,junit,dot"]).expect(0);
        assert!(ran.stderr.contains("the kept test test_two_"), "{}", ran.stderr);
        assert_eq!(tests_of(&scratch, "two"), before);
    }
    assert_eq!(scratch.check("gcc", "").expect(2).stdout.matches("not ok").count(), 1);
    assert_eq!(scratch.json(&["replay"])["differences"], 1);
    // The kept result is of another text, so resuming does not take it for today's.
    scratch.kpath(&["code.c", "--resume"]).expect(0);
    assert_eq!(passing(&scratch), 6);
    assert_eq!(stored(&scratch)["listings"].as_array().unwrap().len(), 1);
}

#[test]
fn a_bad_contract_costs_no_test() {
    let scratch = Scratch::with(TWO);
    scratch.kpath(&["code.c"]).expect(0);
    let before = tests_of(&scratch, "one");
    scratch.kpath(&["code.c", "--require", "x > 1 && x < 0"]).fails_with(&["one", "kept"]);
    assert_eq!(tests_of(&scratch, "one"), before);
    assert_eq!(passing(&scratch), 6);
}

#[test]
fn what_is_removed_is_said() {
    let scratch = Scratch::with(TWO);
    scratch.write("other.c", "int three(int x) { return x ? 1 : 2; }");
    scratch.kpath(&["code.c", "other.c"]).expect(0);
    scratch.write("code.c", TWO.replace("int two", "int renamed"));
    let ran = scratch.kpath(&["code.c", "-f", "one"]).expect(0);
    assert!(ran.stderr.contains("removed 3 tests and 0 findings of `two`"), "{}", ran.stderr);
    assert_eq!(each(&stored(&scratch)["functions"], "name"), ["one", "three"]);
    assert_eq!(passing(&scratch), test_count(&stored(&scratch)));
    fs::remove_file(scratch.path("other.c")).unwrap();
    scratch.write("kpath.toml", "[function.one]\nskip = true");
    let ran = scratch.kpath(&["code.c"]).expect(0);
    assert!(
        ran.stderr.contains("`three` in other.c: that file is gone")
            && ran.stderr.contains("`one` in code.c: skipped")
    );
    assert_eq!(each(&stored(&scratch)["functions"], "name"), ["renamed"]);
}

#[test]
fn one_file_of_several_is_searched_and_the_others_keep_their_tests() {
    let scratch = Scratch::new();
    scratch.write("a.c", "int g(int); int f(int x) { if (g(x) == 9) return 1; return 0; }");
    scratch.write("b.c", "int f(int); int g(int x) { return x & 1; } int h(void) { return f(1); }");
    for files in [&["a.c", "b.c"][..], &["a.c"], &["b.c"], &["a.c"]] {
        scratch.kpath(files).expect(0);
        scratch.check("gcc", "").expect(0);
        assert_eq!(scratch.json(&["replay"])["differences"], 0, "after {files:?}");
    }
    assert_eq!(each(&stored(&scratch)["functions"], "name"), ["f", "g", "h"]);
    assert!(
        scratch.path("kpath-out/test_a.c").exists() && scratch.path("kpath-out/test_b.c").exists()
    );
}

#[test]
fn a_study_leaves_the_tests_in_its_folder() {
    let scratch = Scratch::with(TWO);
    scratch.kpath(&["code.c"]).expect(0);
    scratch
        .kpath(&["compare", "code.c", "-f", "one", "--against", "kpath-out", "-o", "kpath-out"])
        .expect(0);
    assert_eq!(passing(&scratch), 6);
    assert!(!scratch.kpath(&["code.c"]).expect(0).stderr.contains("edited"));
}

/// Starts a search that would last for minutes, and returns once it has begun.
fn start_long_search(scratch: &Scratch) -> Child {
    let arguments = ["code.c", "-j1", "--stop", "budget", "--time", "200", "--verbose"];
    let mut command = scratch.command(env!("CARGO_BIN_EXE_kpath"), &arguments);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let log = BufReader::new(child.stderr.as_mut().unwrap());
    assert!(log.lines().any(|line| line.unwrap().contains("one: searching")));
    child
}

#[test]
fn a_signal_costs_no_test_and_a_second_kpath_is_refused_meanwhile() {
    let scratch = Scratch::with(TWO);
    scratch.kpath(&["code.c"]).expect(0);
    let before = tests_of(&scratch, "two");
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let mut child = start_long_search(&scratch);
        let second = scratch.kpath(&["code.c"]);
        kill(Pid::from_raw(child.id() as i32), signal).unwrap();
        assert_eq!(child.wait().unwrap().code(), Some(130));
        second.fails_with(&["another kpath", "-o"]);
        assert_eq!(tests_of(&scratch, "two"), before);
        assert_eq!(passing(&scratch), 6);
    }
}

#[test]
fn an_edited_file_is_saved_before_it_is_replaced() {
    let scratch = Scratch::with(TWO);
    scratch.kpath(&["code.c"]).expect(0);
    let edited = scratch.read("kpath-out/test_code.c") + "/* mine */\n";
    scratch.write("kpath-out/test_code.c", &edited);
    let ran = scratch.kpath(&["code.c"]).expect(0);
    assert!(ran.stderr.contains("test_code.c; your version is in kpath-out/saved/1"), "{ran:?}");
    assert_eq!(scratch.read("kpath-out/saved/1/test_code.c"), edited);
    assert_eq!(scratch.kpath(&["code.c"]).expect(0).stderr, "");
}

fn assert_no_file_has(folder: &Path, text: &str) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            assert_no_file_has(&path, text);
        } else {
            let content = String::from_utf8_lossy(&fs::read(&path).unwrap()).into_owned();
            assert_eq!(content.lines().find(|line| line.contains(text)), None, "{path:?}");
        }
    }
}

#[test]
fn a_copy_of_the_project_tests_its_own_headers_and_library() {
    let scratch = Scratch::new();
    scratch.write(
        "old/include/limit.h",
        "#define LIMIT 10\nstatic inline int low(int x) { return x < 0 ? 1 : 0; }",
    );
    scratch.write("old/lib/scale.c", "int scale(void) { return 3; }");
    scratch.write(
        "old/src/code.c",
        "#include <limit.h>\nint scale(void);\nstruct { int n; } state;
         int f(int x) { if (low(x)) return LIMIT * scale(); return state.n / x; }",
    );
    scratch
        .run("gcc", &["-shared", "-fPIC", "old/lib/scale.c", "-o", "old/lib/libscale.so"])
        .expect(0);
    let old = scratch.path("old").canonicalize().unwrap();
    let source = old.join("src/code.c");
    let arguments = [source.to_str().unwrap(), "-o", "a/b/c/d", "--link", "../lib/libscale.so"];
    let mut command = scratch.command(env!("CARGO_BIN_EXE_kpath"), &arguments);
    command.args(["--json", "--emit", "lcov,junit,sarif,dot,cmocka", "--", "-I../include"]);
    let ran = Ran::of(command.current_dir(old.join("src"))).expect(1);
    assert_no_file_has(&old.join("src/a"), old.to_str().unwrap());
    // What is printed does not move, so it keeps its absolute paths.
    let printed: Value = serde_json::from_str(&ran.stdout).unwrap();
    assert_eq!(
        (&printed["format"], &printed["sources"][0]["path"]),
        (&1.into(), &source.to_str().into())
    );
    assert_eq!(function(&printed, "f")["file"], source.to_str().unwrap());

    fs::create_dir(scratch.path("deeper")).unwrap();
    scratch.run("cp", &["-r", "old", "deeper/new"]).expect(0);
    fs::remove_dir_all(scratch.path("old/lib")).unwrap();
    let folder = "deeper/new/src/a/b/c/d";
    scratch.run("make", &["-s", "-C", folder, "check"]).expect(0);
    assert_eq!(scratch.kpath(&["replay", folder]).expect(0).stderr, "");
    let header = "deeper/new/include/limit.h";
    scratch.write(header, scratch.read(header).replace("10", "11"));
    assert!(
        scratch.run("make", &["-s", "-C", folder, "check"]).expect(2).stdout.contains("not ok")
    );
    scratch.kpath(&["replay", folder]).expect(1);
}

#[test]
fn a_sweep_replaces_no_tests_but_those_of_an_earlier_sweep_of_its_function() {
    let scratch = Scratch::with(TWO);
    let sweep = |name, folder| scratch.kpath(&["sweep", "code.c", "-f", name, "-o", folder]);
    scratch.kpath(&["code.c", "-f", "one"]).expect(0);
    sweep("two", "swept").expect(0);
    for folder in ["kpath-out", "swept"] {
        let tests = || scratch.read(&format!("{folder}/test_code.c"));
        let before = tests();
        sweep("one", folder).fails_with(&[folder, "has tests", "-o"]);
        assert_eq!(tests(), before);
    }
    sweep("two", "swept").expect(0);
}

#[test]
fn a_damaged_report_does_not_cost_the_other_functions_their_tests_in_silence() {
    let scratch = Scratch::with(TWO);
    scratch.kpath(&["code.c"]).expect(0);
    let conflict = format!("<<<<<<< HEAD\n{}", scratch.read("kpath-out/report.json"));
    scratch.write("kpath-out/report.json", &conflict);
    let ran = scratch.kpath(&["code.c", "-f", "one"]).expect(0);
    assert!(ran.stderr.contains("report.json is damaged"), "{}", ran.stderr);
    assert_eq!(scratch.read("kpath-out/saved/1/report.json"), conflict);
}

#[test]
fn tests_that_give_way_to_a_namesake_in_another_file_are_said_to_be_removed() {
    let scratch = Scratch::with(TWO);
    scratch.write("other.c", TWO);
    scratch.kpath(&["code.c"]).expect(0);
    let ran = scratch.kpath(&["other.c"]).expect(0);
    assert!(ran.stderr.contains("of `one`, `two` in code.c"), "{}", ran.stderr);
    fs::rename(scratch.path("other.c"), scratch.path("renamed.c")).unwrap();
    let ran = scratch.kpath(&["renamed.c"]).expect(0);
    assert!(!ran.stderr.contains("removed"), "{}", ran.stderr);
}

#[test]
fn kept_tests_keep_their_cmocka_form_and_a_dropped_format_is_named() {
    let scratch = Scratch::with(TWO);
    scratch.kpath(&["code.c", "--emit", "cmocka,lcov,dot"]).expect(0);
    let before = scratch.read("kpath-out/cmocka_code.c");
    let ran = scratch.kpath(&["code.c", "-f", "one"]).expect(0);
    assert!(ran.stderr.contains("removed the files of an earlier `--emit lcov,dot`"), "{ran:?}");
    assert_eq!(scratch.read("kpath-out/cmocka_code.c"), before);
    let ran = scratch.kpath(&["code.c"]).expect(0);
    assert!(ran.stderr.contains("`--emit cmocka`"), "{ran:?}");
    assert!(!scratch.path("kpath-out/cmocka_code.c").exists());
}
