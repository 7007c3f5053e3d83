//! `kpath replay` and `gen --resume`.

use std::fs;

use serde_json::{Value, json};

use crate::support::{Scratch, each, function, repository, sample};

const GRADE: &str = "\
int grade(int score)
{
    if (score >= 90)
        return 'A';
    if (score >= 50)
        return 'B';
    return 'F';
}
";

const RATIO: &str = "\
unsigned ratio(unsigned a, unsigned b)
{
    return a / b;
}
";

/// With one test for each path.
fn generated(code: &str) -> Scratch {
    let scratch = Scratch::with(code);
    scratch.json(&["code.c", "--no-mutants"]);
    scratch
}

/// The replay of the tests of `code` on `edited`.
fn replayed(code: &str, edited: &str) -> Value {
    assert_ne!(code, edited);
    let scratch = generated(code);
    scratch.write("code.c", edited);
    scratch.json(&["replay", "kpath-out"])
}

fn kinds<'a>(replay: &'a Value, name: &str) -> Vec<&'a Value> {
    each(&function(replay, name)["differences"], "kind")
}

fn stored(scratch: &Scratch) -> Value {
    serde_json::from_str(&scratch.read("kpath-out/report.json")).unwrap()
}

#[test]
fn every_kind_of_input_replays_and_resumes_on_an_unchanged_source() {
    let scratch = Scratch::with(
        r#"
        #include <stdio.h>
        #include <stdlib.h>
        struct node { int key; struct node *next; };
        struct flags { unsigned low : 3; int high : 5; union { int whole; float real; }; };
        int limit; int table[3]; int sensor(int *out);
        int length(const struct node *n) { int k = 0; for (; n; n = n->next) k++; return k; }
        int bits(struct flags f) { return f.low == 5 && f.high < 0 ? f.whole : 0; }
        int wide(__int128 x, long double y) { return x > (__int128)1 << 70 || y != y; }
        int global(int i) { return i == limit && table[1] == 4; }
        int stub(void) { int v = 0; return sensor(&v) == 3 && v == 9; }
        int call(int (*f)(int)) { return f(1) > f(2) ? 1 : 2; }
        int input(void) { return getchar() == 'y' ? puts("yes") : 0; }
        int stream(FILE *f) { return fgetc(f) == '#' ? 1 : 2; }
        char *make(int c) { char *p = malloc(1); if (p) *p = c; return p; }
        int corner(int m[2][2], char *out, const char *s) { *out = *s; return m[1][1] && *s; }
        struct cursor { const char *start, *pos, *end; };
        int back(struct cursor *c) { return c->pos < c->end && c->pos > c->start ? c->pos[-1] : -1; }
        void quit(int x) { if (x == 4) exit(3); }
        int fault(int *p, int x) { return x == 7 ? *(int *)0 : *p; }
        const char *here(void) { return __FILE__; }
        "#,
    );
    let generate = ["code.c", "--runs", "20000"];
    let report = scratch.json(&generate);
    let replay = scratch.json(&["replay"]);
    assert_eq!(replay["differences"], 0, "{replay:#}");
    assert_eq!(each(&replay["functions"], "name"), each(&report["functions"], "name"));
    assert_eq!(function(&replay, "fault")["findings"], 1);
    let resumed = scratch.json(&[&generate[..], &["--resume"]].concat());
    assert_eq!(each(&resumed["functions"], "tests"), each(&report["functions"], "tests"));
}

#[test]
fn a_changed_result_is_listed_with_both_values_and_the_folder_stays() {
    let scratch = generated(GRADE);
    let before = scratch.read("kpath-out/report.json");
    scratch.kpath(&["replay", "kpath-out"]).expect(0);
    scratch.write("code.c", GRADE.replace("'B'", "'C'"));
    let ran = scratch.kpath(&["replay", "kpath-out"]).expect(1);
    assert!(ran.stdout.contains("return: was 66, is now 67"), "{}", ran.stdout);
    let replay = scratch.json(&["replay", "kpath-out/report.json"]);
    assert_eq!(kinds(&replay, "grade"), ["changed-result"]);
    assert_eq!(function(&replay, "grade")["differences"][0]["inputs"], json!({ "score": 50 }));
    assert_eq!(scratch.read("kpath-out/report.json"), before);
}

#[test]
fn a_new_condition_changes_only_the_paths_that_meet_it() {
    let edited = GRADE.replace("return 'A';", "return score == 1000 ? 'S' : 'A';");
    let replay = replayed(GRADE, &edited);
    // The other two paths have new letters, but take the same branches.
    assert_eq!(kinds(&replay, "grade"), ["changed-path"]);
    assert_eq!(function(&replay, "grade")["differences"][0]["after"]["path"], "a -b");
}

#[test]
fn moved_lines_and_new_names_are_no_difference() {
    let code = "void clamp(int *x, int most) { if (*x > most) *x = most; }\n";
    let scratch = Scratch::with(code);
    scratch.json(&["code.c", "--notation", "lines"]);
    scratch.write("code.c", "\n\nvoid clamp(int *v, int top) { if (*v > top) *v = top; }\n");
    scratch.kpath(&["replay"]).expect(0);
}

#[test]
fn a_finding_is_mended_by_a_check_or_by_a_contract_but_not_by_moving() {
    let checked = replayed(RATIO, &RATIO.replace("a / b", "b ? a / b : 0"));
    assert_eq!(kinds(&checked, "ratio"), ["changed-path", "mended-finding"]);
    let excluded = replayed(RATIO, &format!("/*@ requires b > 0; */\n{RATIO}"));
    assert_eq!(kinds(&excluded, "ratio"), ["mended-finding"]);
    assert_eq!(function(&excluded, "ratio")["differences"][0]["outside_contract"], true);
    assert_eq!(replayed(RATIO, &format!("\n{RATIO}"))["differences"], 0);
}

#[test]
fn tests_that_now_crash_or_hang_are_new_findings_and_the_rest_still_run() {
    let edited = (GRADE.replace("return 'A';", "return *(volatile int *)0;"))
        .replace("return 'B';", "for (volatile int i = 1; i;) {}")
        .replace("'F'", "'E'");
    let replay = replayed(GRADE, &edited);
    let differences = function(&replay, "grade")["differences"].as_array().unwrap();
    let faults: Vec<_> =
        differences.iter().map(|difference| &difference["after"]["finding"]["kind"]).collect();
    assert_eq!(kinds(&replay, "grade"), ["new-finding", "new-finding", "changed-result"]);
    assert_eq!(faults[..2], ["null-dereference", "timeout"]);
}

#[test]
fn functions_parameters_and_stubs_may_have_gone() {
    let code = "int probe(void);
        int gone(int x) { return x; }
        int fewer(int x, int y) { return x + !probe(); }
        int more(int x) { return x; }";
    let replay =
        replayed(code, "int fewer(int x) { return x + 1; } int more(int x, int y) { return x; }");
    assert_eq!(function(&replay, "gone")["reason"], "it is no longer defined");
    assert!(kinds(&replay, "fewer").iter().all(|kind| *kind != "no-result"), "{replay:#}");
    assert_eq!(kinds(&replay, "more"), ["no-result"]);
}

#[test]
fn one_bad_stored_input_does_not_lose_the_rest() {
    let scratch = generated(GRADE);
    let mut report = stored(&scratch);
    report["functions"][0]["tests"][0]["inputs"]["score"] = json!([[1], "x"]);
    scratch.write("kpath-out/report.json", report.to_string());
    scratch.write("code.c", GRADE.replace("'F'", "'E'"));
    assert_eq!(kinds(&scratch.json(&["replay"]), "grade"), ["no-result", "changed-result"]);
    assert_eq!(function(&scratch.json(&["code.c", "--resume"]), "grade")["path_count"], 3);
}

#[test]
fn an_input_longer_than_todays_bound_is_still_run() {
    let code = "/*@ requires 0 <= n <= 6; requires \\valid_read(a + (0 .. n-1)); */
        int last(const int *a, int n) { int x = 0; for (int i = 0; i < n; i++) x = a[i]; return x; }";
    assert_eq!(replayed(code, &code.replace("<= 6", "<= 2"))["differences"], 0);
}

#[test]
fn a_checkout_that_was_copied_or_moved_is_replayed_from_anywhere() {
    let scratch = Scratch::new();
    scratch.write("old/src/code.c", format!("#include \"top.h\"\n{}", GRADE.replace("'A'", "TOP")));
    scratch.write("old/include/top.h", "#define TOP 1\n");
    scratch.write("code.c", "this is another file of that name");
    scratch.json(&["old/src/code.c", "--no-mutants", "-o", "old/tests/out", "--", "-Iold/include"]);
    scratch.run("cp", &["-r", "old", "copy"]).expect(0);
    scratch.write("copy/include/top.h", "#define TOP 2\n");
    scratch.kpath(&["replay", "old/tests/out"]).expect(0);
    assert_eq!(kinds(&scratch.json(&["replay", "copy/tests/out"]), "grade"), ["changed-result"]);

    fs::rename(scratch.path("old"), scratch.path("moved")).unwrap();
    scratch.kpath(&["replay", "moved/tests/out"]).expect(0);
    fs::rename(scratch.path("moved/src/code.c"), scratch.path("moved/src/grade.c")).unwrap();
    scratch.kpath(&["replay", "moved/tests/out"]).fails_with(&["code.c", "--remap"]);
    let remap = ["--remap", "old/src/code.c=moved/src/grade.c", "--remap", "old=moved"];
    scratch.kpath(&[&["replay", "moved/tests/out"], &remap[..]].concat()).expect(0);
}

#[test]
fn resuming_on_an_unchanged_source_leaves_the_test_file_as_it_is() {
    let (scratch, source) = (Scratch::new(), sample("merge"));
    let generate = [&source, "--runs", "3000", "--max-tests", "20"];
    scratch.json(&generate);
    let before = scratch.read("kpath-out/test_merge.c");
    let report = scratch.json(&[&generate[..], &["--resume"]].concat());
    assert!(function(&report, "merge")["path_count"].as_u64() > Some(20));
    assert_eq!(scratch.read("kpath-out/test_merge.c"), before);
}

#[test]
fn resuming_after_an_edit_elsewhere_in_the_file_keeps_a_functions_tests() {
    let merge = fs::read_to_string(sample("merge")).unwrap();
    let scratch = Scratch::with(&merge);
    let generate = ["code.c", "--runs", "3000", "--max-tests", "20", "--resume"];
    let first = scratch.json(&generate);
    scratch.write("code.c", format!("{GRADE}{merge}"));
    let second = scratch.json(&generate);
    assert_eq!(function(&second, "merge")["tests"], function(&first, "merge")["tests"]);
}

#[test]
fn resuming_notices_a_change_in_a_header_that_no_stored_input_shows() {
    let scratch =
        Scratch::with("#include \"top.h\"\nint high(char c) { if (c > TOP) return 1; return 0; }");
    for (top, paths) in [(500, 1), (100, 2)] {
        scratch.write("top.h", format!("#define TOP {top}\n"));
        let report = scratch.json(&["code.c", "--resume"]);
        assert_eq!(each(&function(&report, "high")["tests"], "path").len(), paths);
    }
}

#[test]
fn resuming_keeps_each_test_that_holds_under_its_name_and_adds_the_new_path_last() {
    let scratch = generated(GRADE);
    // A person's own choice of value, which no search would shrink to.
    let mut report = stored(&scratch);
    report["functions"][0]["tests"][1]["inputs"]["score"] = json!(77);
    scratch.write("kpath-out/report.json", report.to_string());
    scratch.write("code.c", GRADE.replace("{\n", "{\n    if (score < -5)\n        return 0;\n"));
    let resumed = scratch.json(&["code.c", "--resume"]);
    let scores = each(&function(&resumed, "grade")["tests"], "inputs");
    assert_eq!(scores[..3], each(&report["functions"][0]["tests"], "inputs"));
    assert_eq!(scores[3..], [&json!({ "score": -6 })]);
    scratch.assert_tests_pass();
}

#[test]
fn resuming_takes_no_input_that_todays_contract_rules_out() {
    let scratch = generated(GRADE);
    let report = scratch.json(&["code.c", "--resume", "--require", "10 <= score <= 60"]);
    let scores = each(&function(&report, "grade")["tests"], "inputs");
    assert_eq!(scores, [10, 50].map(|score| json!({ "score": score })).each_ref());
}

#[test]
fn a_faulty_contract_does_not_cost_a_resumed_function_its_tests() {
    let scratch = generated(&format!("{GRADE}{RATIO}"));
    let before = scratch.read("kpath-out/report.json");
    scratch
        .kpath(&["code.c", "--resume", "--require", "1 < score < 0"])
        .fails_with(&["left as it is"]);
    assert_eq!(scratch.read("kpath-out/report.json"), before);
}

/// A scratch folder with the format 1 fixture's source, and `report` in `kpath-out`.
fn with_fixture(report: impl AsRef<[u8]>) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("ledger.c", fixture("ledger.c"));
    scratch.write("kpath-out/report.json", report);
    scratch.write("kpath-out/.kpath-files", "report.json\n");
    scratch
}

fn fixture(name: &str) -> String {
    fs::read_to_string(repository(&format!("tests/fixtures/format-1/{name}"))).unwrap()
}

fn fixture_report() -> Value {
    serde_json::from_str(&fixture("report.json")).unwrap()
}

#[test]
fn the_format_1_fixture_is_replayed_whole_however_it_was_saved() {
    let text = fixture("report.json");
    let utf16 = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n")).into_bytes();
    for saved in [text.into_bytes(), windows, utf16] {
        let ran = with_fixture(saved).kpath(&["replay"]).expect(0);
        assert_eq!(ran.stdout, "Replayed 26 tests and 1 finding: no differences.\n");
    }
}

#[test]
fn the_format_1_fixture_is_resumed_whole() {
    let resumed =
        with_fixture(fixture("report.json")).json(&["ledger.c", "--resume", "--seed", "2"]);
    let mut tests: Vec<Value> = each(&resumed["functions"], "tests").into_iter().cloned().collect();
    for test in tests.iter_mut().flat_map(|list| list.as_array_mut().unwrap()) {
        test.as_object_mut().unwrap().retain(|field, _| field != "kills" && field != "stub_calls");
    }
    assert_eq!(Vec::from_iter(&tests), each(&fixture_report()["functions"], "tests"));
}

#[test]
fn the_format_1_fixture_is_compared_whole() {
    let scratch = with_fixture(fixture("report.json"));
    let compared =
        scratch.json(&["compare", "ledger.c", "-f", "largest", "--against", "kpath-out"]);
    // Up to three elements, each of which is a new maximum or is not: 1 + 2 + 4 + 8.
    assert_eq!((&compared["both"], &compared["only_theirs"]), (&json!(15), &json!(0)));
}

#[test]
fn the_format_1_fixture_is_merged_whole() {
    /// Later versions may add fields, but must lose none.
    fn holds(new: &Value, old: &Value) -> bool {
        match (new, old) {
            (_, Value::Object(old)) => old.iter().all(|(key, old)| holds(&new[key], old)),
            (Value::Array(new), Value::Array(old)) => {
                new.len() == old.len() && new.iter().zip(old).all(|(new, old)| holds(new, old))
            }
            _ => new == old,
        }
    }
    let scratch = with_fixture("");
    let here = scratch.path("").canonicalize().unwrap();
    let expected = fixture("report.json").replace("/src/ledger", here.to_str().unwrap());
    let mut shard = fixture_report();
    shard["shard"] = json!({ "index": 1, "count": 1 });
    shard["job"] = json!({ "functions": 5, "choices": "", "settings": [], "inputs": [] });
    scratch.write("shard.json", shard.to_string());
    let merged = scratch.json(&["merge", "shard.json"]);
    assert!(holds(&merged, &serde_json::from_str(&expected).unwrap()), "{merged:#}");
    scratch.assert_tests_pass();
}

#[test]
fn a_newer_format_is_refused_by_every_command_and_left_as_it_is() {
    let newer = r#"{ "format": 3, "functions": "laid out in some new way" }"#;
    let scratch = with_fixture(newer);
    for command in [
        &["replay", "kpath-out"][..],
        &["ledger.c"],
        &["compare", "ledger.c", "-f", "share", "--against", "kpath-out"],
        &["ledger.c", "--resume"],
        &["merge", "kpath-out", "-o", "merged"],
        &["merge", "shard", "-o", "kpath-out"],
    ] {
        scratch.kpath(command).fails_with(&["format 3", "upgrade"]);
        assert_eq!(scratch.read("kpath-out/report.json"), newer);
    }
}

#[test]
fn a_damaged_report_is_refused_with_its_cause_and_left_as_it_is() {
    let edited = |pointer: &str, value: Value| {
        let mut report = fixture_report();
        *report.pointer_mut(pointer).unwrap() = value;
        report.to_string()
    };
    let first_type = |kind: Value| {
        let mut ty = json!({ "spelling": "t", "size": 8, "to_const": false, "union": false });
        ty.as_object_mut().unwrap().extend(kind.as_object().unwrap().clone());
        edited("/sources/0/types/0", ty)
    };
    let itself = json!([{ "name": "", "type": 0, "bit_offset": 0 }]);
    for (damaged, cause) in [
        (String::new(), "empty"),
        ("<<<<<<< HEAD".to_owned(), "line 1"),
        (fixture("report.json")[..5000].to_owned(), "cut short"),
        ("{}".to_owned(), "format"),
        (edited("/functions/0/source", json!(1)), "source 1"),
        (edited("/functions/0/routines", json!([99])), "routine 99"),
        (edited("/functions/0/signature", json!(null)), "signature"),
        (edited("/functions/0/signature/returns", json!(99)), "type 99"),
        (edited("/functions/0/settings/limits/max_steps", json!(0)), "max-steps"),
        (edited("/routines/0/entry/next", json!(99)), "condition 99"),
        (edited("/sources/0/links", json!([4])), "source 4"),
        (edited("/sources/0/stubs/0/type", json!(0)), "not a function"),
        (first_type(json!({ "kind": "pointer", "to": 0 })), "made of itself"),
        (first_type(json!({ "kind": "record", "fields": itself })), "made of itself"),
    ] {
        let scratch = with_fixture(&damaged);
        for command in
            [&["replay"][..], &["ledger.c", "--resume"], &["merge", "kpath-out", "-o", "m"]]
        {
            scratch.kpath(command).fails_with(&["damaged", cause]);
            assert_eq!(scratch.read("kpath-out/report.json"), damaged);
        }
    }
}

#[test]
fn a_stub_keeps_its_results_when_a_parameter_of_the_same_name_is_renamed() {
    let code = |name: &str| {
        format!(
            "int level(void);
            static int is_high(void) {{ return level() > 5; }}
            int scaled(int {name}) {{ return is_high() ? {name} / 2 : {name}; }}"
        )
    };
    let replay = replayed(&code("level"), &code("value"));
    assert_eq!(function(&replay, "scaled")["differences"], json!([]));
}
