//! Generated code, far longer and deeper than people write: it gets a result or a clear refusal.

use serde_json::Value;

use crate::support::{Scratch, each, function};

const OTHER: &str = "int other(int y) { return y > 0 ? 1 : 2; }";

fn chain(len: usize, link: impl Fn(usize) -> String, between: &str) -> String {
    Vec::from_iter((0..len).map(link)).join(between)
}

fn report(scratch: &Scratch) -> Value {
    scratch.json(&["code.c", "-j1", "--runs", "500", "--no-solver"])
}

/// Asserts that each of the functions is skipped for the reason, and that `other` has its tests.
#[track_caller]
fn assert_refused(code: &str, names: &[&str], reason: &str) {
    let report = report(&Scratch::with(&format!("{code}\n{OTHER}")));
    for name in names {
        let said = &function(&report, name)["reason"];
        assert!(said.as_str().is_some_and(|said| said.contains(reason)), "{name}: {said}");
    }
    assert_eq!(function(&report, "other")["tests"].as_array().unwrap().len(), 2);
}

#[test]
fn a_sum_of_thousands_of_terms_has_its_value() {
    let sum = chain(8_000, |_| "x".into(), " + ");
    let scratch =
        Scratch::with(&format!("/*@ requires x == 3; */ int f(int x) {{ return {sum}; }}"));
    assert_eq!(function(&report(&scratch), "f")["tests"][0]["outputs"]["return"], 3 * 8_000);
}

#[test]
fn a_chain_that_is_too_long_costs_only_its_function_and_the_callers() {
    let operands = chain(12_000, |i| format!("x == {i}"), " ||\n");
    let code =
        format!("int f(int x) {{ return {operands}; }} int caller(int x) {{ return f(x); }}");
    assert_refused(&code, &["f", "caller"], "split the chain");
}

#[test]
fn a_chain_that_overflows_the_stack_of_clang_is_refused() {
    let scratch = Scratch::with(&format!("int f(int x) {{ return {}x; }}", "!".repeat(1_000_000)));
    scratch.kpath(&["code.c"]).fails_with(&["clang crashed on code.c", "split"]);
}

#[test]
fn records_that_are_nested_in_pairs_are_refused_wherever_they_are_inputs() {
    let levels = chain(24, |i| format!("struct s{} {{ struct s{i} l, r; }};", i + 1), "\n");
    let leaf = format!("l{}", ".l".repeat(24));
    let code = format!(
        "struct s0 {{ char l, r; }}; {levels}
         extern struct s24 whole, *fetch(void);
         int pointer(struct s24 *p) {{ return p->{leaf} > 0; }}
         int global(void) {{ return whole.{leaf} > 0; }}
         int local(void) {{ struct s24 zero = {{ 0 }}; return pointer(&zero); }}
         int stub(void) {{ return fetch()->{leaf} > 0; }}"
    );
    assert_refused(&code, &["pointer", "global", "stub"], "more than 20000 members");
}

#[test]
fn a_type_of_too_many_levels_is_refused() {
    let code = format!(
        "struct s {{ int a{}; }}; int f(struct s *p) {{ return !p->a; }}",
        "[1]".repeat(200)
    );
    let pointer = format!("int g(int {}p) {{ return !p; }}", "*".repeat(200));
    assert_refused(&(code + &pointer), &["f", "g"], "63 levels");
}

#[test]
fn a_large_switch_takes_the_branch_of_its_label() {
    // Each arm returns the first value of its label, and the default a value that none has.
    let singles = chain(40, |i| format!("case {0}: return {0};", 3 * i + 5), "\n");
    let scratch = Scratch::with(&format!(
        "int f(signed char x) {{
             switch (x) {{ {singles} case -2 ... 2: return -2; case -128: return -128; case 127: return 127; }}
             return 1000;
         }}"
    ));
    let report = scratch.json(&["code.c", "-j1"]);
    let tests = &function(&report, "f")["tests"];
    assert_eq!(each(tests, "path").len(), 44);
    for test in tests.as_array().unwrap() {
        let label = match test["outputs"]["return"].as_i64().unwrap() {
            1000 => "default".to_owned(),
            -2 => "-2...2".to_owned(),
            value => value.to_string(),
        };
        assert_eq!(test["path"], format!("a={label}"));
    }
}

#[test]
fn long_chains_of_conditions_keep_every_branch() {
    const LEN: usize = 1_100;
    let test = |i| format!("x == {i}");
    let scratch = Scratch::with(&format!(
        "int any(int x) {{ return {}; }}
         int ladder(int x) {{ int r = 0; {} return r; }}
         int choice(int x) {{ return {} : 0; }}",
        chain(LEN, test, " ||\n"),
        chain(LEN, |i| format!("if ({}) r = {i};", test(i)), "\nelse "),
        chain(LEN, |i| format!("{} ? x + {i}", test(i)), " :\n"),
    ));
    let report = report(&scratch);
    for name in ["any", "ladder", "choice"] {
        assert_eq!(function(&report, name)["branches"]["total"], 2 * LEN, "{name}");
    }
}

#[test]
fn thousands_of_loops_with_counters_of_their_own_are_refused() {
    let loops = chain(2_100, |_| "for (int i = 0; i < x; i++) r++;".into(), "\n");
    assert_refused(
        &format!("int f(int x) {{ int r = 0; {loops} return r; }}"),
        &["f"],
        "2101 locals",
    );
}

#[test]
fn only_so_much_of_a_result_is_checked() {
    let scratch = Scratch::with(
        "struct grid { struct { char c; } cells[32][32][32][2]; };
         struct grid blank(void) { struct grid grid = { 0 }; return grid; }",
    );
    let report = scratch.json(&["code.c", "-j1", "--runs", "1"]);
    let outputs = function(&report, "blank")["tests"][0]["outputs"].as_object().unwrap();
    assert!((1..=32_768).contains(&outputs.len()), "{}", outputs.len());
}

#[test]
fn a_stack_that_cannot_grow_lowers_the_limit() {
    let sum = chain(3_000, |_| "x".into(), " + ");
    let scratch = Scratch::with(&format!("int f(int x) {{ return {sum}; }} {OTHER}"));
    let script = "ulimit -s 8192; exec \"$0\" code.c -j1 --no-verify";
    let ran = scratch.run("sh", &["-c", script, env!("CARGO_BIN_EXE_kpath")]).expect(0);
    assert!(ran.stdout.contains("more than 2048") && ran.stdout.contains("ulimit"), "{ran:?}");
}

#[test]
fn records_that_point_to_each_other_in_a_long_chain_are_followed_only_so_far() {
    let links = chain(30_000, |i| format!("struct s{i} {{ struct s{} *next; }};", i + 1), "\n");
    let scratch =
        Scratch::with(&format!("{links} int f(struct s0 *p) {{ return p->next ? 1 : 2; }}"));
    let script = "ulimit -s 8192; exec \"$0\" code.c -j1 --no-verify";
    let ran = scratch.run("sh", &["-c", script, env!("CARGO_BIN_EXE_kpath")]).expect(0);
    assert!(ran.stdout.contains("f: 2 paths"), "{ran:?}");
}

#[test]
fn thousands_of_labels_that_fall_through_statements_are_refused() {
    let arms = chain(3_000, |i| format!("case {i}: r++;"), "\n");
    let code = format!("int f(int x) {{ int r = 0; switch (x) {{ {arms} }} return r; }}");
    assert_refused(&code, &["f"], "the same long code");
}

#[test]
fn the_tests_of_a_long_chain_do_not_grow_with_its_square_unless_they_are_asked_for() {
    let operands = Vec::from_iter((0..1_600).map(|n| format!("x == {n}")));
    let scratch =
        Scratch::with(&format!("int f(short x) {{ return {}; }}", operands.join("\n|| ")));
    let report = scratch.json(&["code.c", "--no-mutants"]);
    let (function, tests) = (&report["functions"][0], crate::support::test_count(&report));
    assert_eq!(function["branches"]["covered"], 3_200);
    // The longest, and then the shortest, which have 1, 2, 3… branches: a million in all.
    assert!((1_400..1_420).contains(&tests), "{tests}");
    assert!(function["notes"][0].as_str().unwrap().ends_with("--max-tests keeps more"));
}
