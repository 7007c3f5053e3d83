//! Programs for verifiers, and the suites that Test-Comp's validator is given.

use serde_json::{Value, json};

use crate::formats::python_tool;
use crate::support::{Ran, Scratch, each, function};

const PROGRAM: &str = "\
extern void abort(void);
extern int __VERIFIER_nondet_int(void);
extern char __VERIFIER_nondet_char(void);
extern unsigned long __VERIFIER_nondet_ulong(void);
extern double __VERIFIER_nondet_double(void);
extern void __assert_fail(const char *, const char *, unsigned, const char *);
void reach_error(void) { __assert_fail(\"0\", \"code.c\", 7, \"reach_error\"); }
int main(void) {
    int first = __VERIFIER_nondet_int();
    char letter = __VERIFIER_nondet_char();
    int second = __VERIFIER_nondet_int();
    if (first == 1234) {
        if (letter == -7) {
            if (second == -99) { reach_error(); }
        }
    } else if (__VERIFIER_nondet_double() < -2.5) {
        if (__VERIFIER_nondet_ulong() > 10000000000000000000ul) { return 1; }
    }
    return 0;
}
";

fn testcov(scratch: &Scratch, goal: &str) -> Ran {
    scratch.write("goal.prp", format!("COVER( init(main()), FQL(COVER EDGES({goal})) )\n"));
    let arguments = "--no-isolation --no-runexec -64 --no-plots --goal goal.prp \
        --test-suite kpath-out/test-suite.zip code.c";
    scratch.run(python_tool("testcov"), &arguments.split(' ').collect::<Vec<_>>()).expect(0)
}

#[test]
fn testcov_covers_every_branch_and_reaches_the_error_with_the_suite() {
    let scratch = Scratch::with(&PROGRAM.replace('\n', "\r\n"));
    let report = scratch.json(&["code.c", "-f", "main", "--runs", "100000", "--emit", "testcomp"]);
    assert_eq!(each(&function(&report, "main")["findings"], "kind"), ["assertion"]);
    let branches = testcov(&scratch, "@DECISIONEDGE");
    assert!(
        branches.stdout.contains("Tests run: 6\n") && branches.stdout.contains("Coverage: 100.0%"),
        "{branches:?}"
    );
    let error = testcov(&scratch, "@CALL(reach_error)");
    assert!(error.stdout.contains("Result: TRUE"), "{error:?}");

    let unzip = |names: &str| {
        scratch.run("unzip", &["-p", "kpath-out/test-suite.zip", names]).expect(0).stdout
    };
    assert!(unzip("*/metadata.xml").contains(&scratch.run("sha256sum", &["code.c"]).stdout[..64]));
    assert_eq!(unzip("*").matches("coversError=\"true\"").count(), 1);
}

#[test]
fn what_a_test_comp_suite_cannot_hold_is_said() {
    let scratch = Scratch::with(
        "int other(void);\nint f(char x) { return x; }\nint main(void) { return other() ? 1 : 0; }\n",
    );
    let run = |name| {
        scratch
            .kpath(&["code.c", "-f", name, "--runs", "100", "--emit", "testcomp"])
            .expect(0)
            .stderr
    };
    assert!(run("main").contains("without `other()`"));
    assert!(run("f").contains("add -f main"));
    assert!(!scratch.path("kpath-out/test-suite.zip").exists());
    scratch.kpath(&["code.c", "--emit", "pdf"]).fails_with(&["pdf", "lcov"]);
}

const ERROR_CALL: &str = "@CALL(reach_error)";

/// Runs kpath for a goal on a program whose error function is empty.
fn for_goal(goal: &str, body: &str) -> (Scratch, Value) {
    let scratch = Scratch::with(&format!(
        "void abort(void);\nint __VERIFIER_nondet_int(void);\nvoid reach_error(void) {{}}\n\
         #define NEXT __VERIFIER_nondet_int()\nint main(void) {{\n{body}\nreturn 0; }}\n"
    ));
    scratch.write("goal.prp", format!("COVER( init(main()), FQL(COVER EDGES({goal})) )\n"));
    let report = scratch.json(&["code.c", "--property", "goal.prp"]);
    (scratch, function(&report, "main").clone())
}

#[test]
fn an_error_behind_many_values_and_more_steps_than_the_limit_is_reached_with_all_its_values() {
    let (scratch, main) = for_goal(
        ERROR_CALL,
        "int a[100]; for (int i = 0; i < 100; i++) a[i] = NEXT;
        for (int i = 0; i < 120000; i++) NEXT;
        if (a[90] == 4242) { reach_error(); abort(); }",
    );
    assert_eq!(each(&main["findings"], "kind"), ["assertion"]);
    let unzip =
        |names| scratch.run("unzip", &["-p", "kpath-out/test-suite.zip", names]).expect(0).stdout;
    let case = unzip("*/finding_1*");
    assert!(case.contains("coversError=\"true\"") && unzip("*/metadata.xml").contains(ERROR_CALL));
    assert_eq!(case.matches("<input>").count(), 120_100);
    assert!(testcov(&scratch, ERROR_CALL).stdout.contains("Result: TRUE"));
}

#[test]
fn the_branches_of_runs_that_end_in_an_error_are_counted_and_in_the_suite() {
    let (scratch, main) = for_goal(
        "@DECISIONEDGE",
        "int n = NEXT, m = 0;\nif (n == 5) abort();\nif (n > 9) {\nif (n & 1) m++;\nif (n & 2) m++;\nreach_error(); abort(); }",
    );
    assert_eq!((&main["branches"]["covered"], &main["error_branches"]), (&json!(2), &json!(6)));
    let branches = testcov(&scratch, "@DECISIONEDGE");
    assert!(branches.stdout.contains("Coverage: 100.0%"), "{branches:?}");
}

#[test]
fn a_limit_on_steps_that_would_break_the_time_is_lowered_and_another_property_refused() {
    let scratch = Scratch::with("int f(int x) { return x; }");
    let ran = scratch.kpath(&["code.c", "--time", "0.1", "--max-steps", "1000000000"]).expect(0);
    assert!(ran.stderr.contains("only 500000 steps"), "{ran:?}");
    scratch.write("other.prp", "CHECK( init(main()), LTL(G valid-free) )");
    scratch
        .kpath(&["code.c", "--property", "other.prp"])
        .fails_with(&["other.prp", "coverage-branches.prp"]);
}
