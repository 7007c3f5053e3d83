//! What kpath says of a search is true.

use serde_json::{Value, json};

use crate::support::{CLANG, Ran, Scratch, each, function};

const QUICK: [&str; 4] = ["code.c", "-j1", "--runs", "20000"];

fn report(scratch: &Scratch, options: &[&str]) -> Value {
    scratch.json(&[&QUICK, options].concat())
}

fn summary(scratch: &Scratch, options: &[&str]) -> Ran {
    scratch.kpath(&[&QUICK, options].concat())
}

/// Every function takes all its branches, with no warning and no finding.
#[track_caller]
fn assert_covered(scratch: &Scratch, options: &[&str]) {
    for searched in report(scratch, options)["functions"].as_array().unwrap() {
        let problems = ["uncovered", "notes", "findings"].map(|field| &searched[field]);
        assert_eq!(problems, [&json!([]); 3], "{}: {}", searched["name"], searched["reason"]);
        assert!(searched["tests"][0].is_object(), "{searched}");
    }
}

#[track_caller]
fn assert_assumes(searched: &Value, words: &[&str]) {
    let assumptions = searched["assumptions"].to_string();
    for word in words {
        assert!(assumptions.contains(word), "no `{word}` in {assumptions}");
    }
}

// In these, a division by zero stands for an input that the contract rules out.

#[test]
fn casts_convert_as_in_acsl() {
    assert_covered(
        &Scratch::with(
            r"typedef unsigned char byte;
            //@ requires 0 <= n <= 9 && (double)n / 4 > 1;
            int quarter(int n) { return n == 5 ? 0 : 1 / (n > 4); }
            //@ requires 0 <= n < 7 / 2.0;
            int real_limit(int n) { return n == 3 ? 0 : 1 / (n < 4); }
            //@ requires -3 <= n <= 3 && (unsigned)n > 2;
            int wraps(int n) { return n == -1 ? 0 : 1 / (n != 2); }
            //@ requires (size_t)n < 4;
            int range(int n) { return n == 3 ? 0 : 1 / ((unsigned)n < 4); }
            //@ requires 0 <= n <= 600 && (byte)n == 1;
            int named(int n) { return n == 513 ? 0 : 1 / (n % 256 == 1); }
            //@ requires 0 <= n <= 3 && (_Bool)n == 1;
            int truth(int n) { return n == 2 ? 0 : 1 / n; }
            //@ requires 0 <= x <= 4 && (int)x == 2;
            int cut(double x) { return x > 2.5 ? 0 : 1 / (x >= 2); }",
        ),
        &[],
    );
}

#[test]
fn a_cast_pointer_counts_in_its_new_elements() {
    let scratch = Scratch::with(
        r"struct pair { int a, b; };
        //@ requires \valid((char *)p + (0 .. 7));
        int two(int *p) { return p[1] & 1; }
        //@ requires \valid((char *)p + (0 .. 7));
        int three(int *p) { return p[2] & 1; }
        //@ requires 1 <= n <= 3 && \valid((short *)p + (0 .. n-1));
        int widened(char *p, int n) { return p[2 * n - 1]; }
        //@ requires 1 <= n <= 3 && \valid((char *)p + (0 .. n * sizeof(*p) - 1));
        int sized(struct pair *p, int n) { return p[n - 1].b; }
        //@ requires \valid((char *)p + (0 .. sizeof(struct pair) - 1));
        int beyond(struct pair *p) { return p[1].a; }",
    );
    let report = report(&scratch, &[]);
    assert_eq!(
        each(&report["functions"], "findings")
            .iter()
            .map(|found| found[0].is_object())
            .collect::<Vec<_>>(),
        [false, true, false, false, true]
    );
    assert!(each(&report["functions"], "contract").iter().all(|c| c["guessed"] == json!([])));
}

#[test]
fn a_quantified_bound_leaves_the_other_elements_free() {
    assert_covered(
        &Scratch::with(
            r"struct cell { int v; }; struct row { int used; int a[3]; };
            /*@ requires \valid(c + (0 .. 2)) && \forall integer i; 1 <= i < 3 ==> c[i].v == 1; */
            int members(struct cell *c) { return c[0].v > 9 ? 0 : 1 / (c[2].v == 1); }
            /*@ requires 0 <= k <= 2 && \valid(c + (0 .. 1));
                requires \forall integer i; 0 <= i < k ==> c[i].v == 77777; */
            int some(struct cell *c, int k) {
                if (k == 2) return 1 / (c[1].v == 77777);
                return c[1].v == 5 ? 0 : 1;
            }
            /*@ requires \valid(r) && 0 <= r->used <= 2;
                requires \forall integer i; 0 <= i < r->used ==> r->a[i] == 1; */
            int spare(struct row *r) { return r->a[2] == 7 ? 0 : 1; }
            /*@ requires \forall integer i, j; 0 <= i <= j < 2 ==> m[i][j] == 1; */
            int triangle(int m[2][2]) { return m[1][0] == 7 ? 0 : 1 / (m[0][1] == 1); }",
        ),
        &[],
    );
}

#[test]
fn a_clause_admits_all_that_it_does_not_rule_out() {
    assert_covered(
        &Scratch::with(
            r"//@ requires z == 0;
            int signed_zero(float z) { return 1 / z > 0 ? 1 : 2; }
            //@ requires given ==> \valid(p);
            int optional(_Bool given, _Bool *p) { return p ? *p : 1 / !given; }
            //@ requires \valid(p) ==> *p == 1;
            int implied(char *p) { return p ? 1 / (*p == 1) : 0; }
            //@ requires 0 <= n <= 1 && \valid(a + (0 .. n-1)) && (a[0] || n == 0);
            int late_guard(_Bool *a, int n) { return n ? 1 / a[0] : 0; }
            //@ requires valid_string(s) && strlen(s) <= 1 && s[0] != 'x';
            int terminator(char *s) { return *s ? 1 / (*s != 'x') : 0; }
            //@ requires 5 < 1 << n;
            int huge(unsigned char n) { return n == 200 ? 0 : 1; }",
        ),
        &[],
    );
}

#[test]
fn running_every_input_proves_nothing_where_the_contract_allows_more() {
    let scratch = Scratch::with(
        r"/*@ requires \valid(p + (0 .. 1)) && \forall integer i; 0 <= i < 1 ==> \valid(p[i]); */
        int f(_Bool **p) { return p[1] ? *p[0] : 2; }
        //@ requires \valid(s) && valid_string(s);
        int g(char *s) { return *s ? 1 : 2; }",
    );
    assert!(each(&report(&scratch, &[])["functions"], "stop").iter().all(|s| *s != "complete"));
}

#[test]
fn predicates_come_from_headers_and_a_bound_against_overflow_is_no_length() {
    let scratch = Scratch::with(
        r#"#include "spec.h"
        //@ requires Digit(d);
        int scale(int d) { return d * 200000000; }
        //@ requires 0 < n <= 2147483647 / 4 && \valid(a + (0 .. n-1));
        int last(int *a, int n) { return a[n - 1]; }
        int twice(int e) { return e * 2; }"#,
    );
    scratch.write(
        "spec.h",
        "#define BASE 10\n/*@ predicate Below(integer x, integer n) = 0 <= x < n; */\n\
         //@ predicate Digit(integer x) = Below(x, BASE);\n",
    );
    assert_covered(&scratch, &["--require", "Digit(e)"]);
}

#[test]
fn a_last_enumerator_is_dropped_only_if_the_code_uses_it_as_a_count() {
    let scratch = Scratch::with(
        "#include <assert.h>
        enum fold { FOLD_ADD, FOLD_MIN, FOLD_MAX };
        static int is_max(enum fold f) { return FOLD_MAX == f; }
        int compared(enum fold f) { return is_max(f) ? 1 : 2; }
        static int same(enum fold a, enum fold b) { return a == b; }
        int passed(enum fold f) { return same(f, FOLD_MAX) ? 1 : 2; }
        int labelled(enum fold f) { switch (f) { case FOLD_MAX: return 1; default: return 2; } }
        int counted(enum fold f) {
            int t[FOLD_MAX];
            assert(f < FOLD_MAX);
            for (int i = 0; i < FOLD_MAX; i++) t[i] = i;
            return t[f];
        }",
    );
    let report = report(&scratch, &[]);
    for name in ["compared", "passed", "labelled"] {
        assert_eq!(function(&report, name)["uncovered"], json!([]), "{name}");
    }
    assert_eq!(function(&report, "counted")["findings"], json!([]));
    assert_assumes(function(&report, "counted"), &["FOLD_MAX"]);
}

#[test]
fn a_proof_names_what_it_rests_on() {
    let scratch = Scratch::with(
        r"int sensor(void);
        int length(const _Bool *a, int n) { for (int i = 0; i < n; i++) if (i == 20000) return a[i]; return 0; }
        int aliased(_Bool *p, _Bool *q) { *p = 0; *q = 1; return *p ? 1 : 2; }
        int counter(void) { static int calls; return ++calls > 1 ? 1 : 2; }
        //@ requires odd(b);
        int unread(_Bool b) { return b; }
        int stubbed(void) { return sensor() ? 1 : 2; }
        //@ requires \valid(p) && \valid(q) && \separated(p, q);
        int stated(_Bool *p, _Bool *q) { return *p ? *q : 2; }",
    );
    let report = report(&scratch, &[]);
    assert_eq!(each(&report["functions"], "stop"), ["complete"; 6]);
    assert_assumes(function(&report, "length"), &["n <= 8 (--max-len)", "n >= 0", "(guessed)"]);
    assert_assumes(function(&report, "aliased"), &["p and q point to separate objects"]);
    assert_assumes(function(&report, "counter"), &["at most 11 earlier calls"]);
    let invented = scratch.json(&["code.c", "-f", "counter", "--state", "invented", "-o", "other"]);
    assert_assumes(function(&invented, "counter"), &["static state"]);
    assert_assumes(function(&report, "unread"), &["odd(b)"]);
    assert_eq!(function(&report, "stated")["assumptions"], json!([]));
    assert!(scratch.read("kpath-out/index.html").contains("p and q point to separate objects"));

    let printed = summary(&scratch, &["--values", "0..1", "-k", "3"]).stdout;
    for words in ["assuming: n <= 8 (--max-len)", "(--values)", "(-k)", "  stubs: sensor\n"] {
        assert!(printed.contains(words), "no `{words}` in {printed}");
    }
    assert!(!printed.contains("is never"), "{printed}");
}

#[test]
fn merged_shards_keep_the_assumptions() {
    let scratch = Scratch::with("int f(_Bool *p, _Bool *q) { return *p ? *q : 2; }");
    for shard in ["1", "2"] {
        summary(&scratch, &["--shard", &format!("{shard}/2"), "-o", shard]).expect(0);
    }
    let merged = scratch.json(&["merge", "1", "2"]);
    assert_eq!(merged["functions"][0]["stop"], "complete");
    assert_assumes(&merged["functions"][0], &["separate objects"]);
}

#[test]
fn a_search_with_no_path_says_what_stopped_its_runs() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
        int faults(_Bool b) { int *p = 0; return p[b]; }
        void greedy(_Bool b) { char *p = calloc(1, 1 << 24); p[b] = 1; free(p); }",
    );
    let report = report(&scratch, &["--max-heap", "1"]);
    assert_eq!(each(&report["functions"], "stop"), ["budget"; 2]);
    assert!(function(&report, "faults")["notes"].to_string().contains("faulted"));
    assert!(function(&report, "greedy")["notes"].to_string().contains("--max-heap"));
}

#[test]
fn only_a_proof_says_never_and_a_miss_has_the_sign_of_its_type() {
    let scratch = Scratch::with(
        "#define BOTH(s, u) ((s) == -1 || (u) == 4000000001u)
        int proved(unsigned char c) { return c > 255 ? 1 : 2; }
        int unproved(unsigned x) { return (x | 1) == 4000000000u ? 1 : 2; }
        //@ requires s == -2 && u == 4000000000;
        int macro(int s, unsigned u) { return BOTH(s, u) ? 1 : 2; }
        int single(void) { volatile float x = 0.1f; return x > 0.3f ? 1 : 2; }
        //@ requires u == 3000000000;
        int label(unsigned u) { switch (u) { case 3000000001u: return 1; default: return 2; } }",
    );
    let printed = summary(&scratch, &["--no-solver"]).stdout;
    for words in [
        "`c > 255` is never true",
        "no run made `(x | 1) == 4000000000u` true",
        " == 4000000000)",
        "-2 == -1",
        "0.1 > 0.3)",
        "4000000000 == 4000000001",
        "3000000000 == 3000000001",
    ] {
        assert!(printed.contains(words), "no `{words}` in {printed}");
    }
}

#[test]
fn tests_that_take_fewer_branches_than_the_search_say_so() {
    let scratch = Scratch::with("int f(int x) { return x > 0 ? 1 : 2; }");
    let warned = summary(&scratch, &["--max-tests", "1"]).stderr;
    assert!(
        warned.contains("only 1 of the 2 branches") && warned.contains("--max-tests"),
        "{warned}"
    );
}

#[test]
fn a_finding_has_the_line_of_the_file_whatever_a_directive_claims() {
    let scratch = Scratch::with(
        "#line 700 \"grammar.y\"\nint f(int a, int b) {\n  if (a == 3)\n    return 1 / b;\n\
         #line 1\n  return 7 % a;\n}\n",
    );
    assert_eq!(each(&report(&scratch, &[])["functions"][0]["findings"], "line"), [4, 6]);
    assert!(summary(&scratch, &[]).stdout.contains("| return 7 % a;"));
}

#[test]
fn covered_lines_are_those_of_the_file_whatever_it_claims() {
    let scratch = Scratch::with("#line 500\nint f(int x) {\n if (x)\n  return 1;\n return 2;\n}\n");
    scratch.kpath(&["code.c", "--emit", "lcov"]).expect(0);
    let lines = scratch.read("kpath-out/coverage.info");
    assert!(lines.contains("\nDA:3,2\nDA:4,1\nDA:5,1\n"), "{lines}");
}

#[test]
fn whether_an_undefined_weak_symbol_is_there_is_an_input() {
    let scratch = Scratch::with(
        "#define WEAK __attribute__((weak))
         struct board { int id; short pins[4]; };
         extern WEAK struct board board;
         extern WEAK int counter;
         WEAK int veto(int);
         WEAK void unguarded(void);
         int linked(void);
         static int (*const table[])(int) = {veto};
         int asks(int x) { if (veto && veto(x) == 7) return 1; return 0; }
         int pin(void) { if (&board && board.pins[2] == 300) return 1; return 0; }
         int count(void) { if (!&counter) return 0; counter = 5; return 1; }
         int chosen(int x) { int (*f)(int) = x ? veto : 0; if (f) return f(1) > 0; return 2; }
         int listed(unsigned i) { return table[i % 1] != 0; }
         int through(void) { return linked(); }
         void careless(void) { unguarded(); }",
    );
    scratch.write(
        "other.c",
        "#pragma weak late\nvoid late(void);\nint linked(void) { if (!late) return 0; late(); return 1; }",
    );
    let report = scratch.json(&["code.c", "other.c", "-j1", "--runs", "20000"]);
    let paths =
        [("asks", 3), ("pin", 3), ("count", 2), ("chosen", 3), ("listed", 1), ("through", 2)];
    for (name, count) in paths {
        let searched = function(&report, name);
        assert_eq!(searched["tests"].as_array().unwrap().len(), count, "{name}");
        assert_eq!([&searched["uncovered"], &searched["findings"]], [&json!([]); 2], "{name}");
    }
    assert_eq!(function(&report, "through")["stop"], "complete");
    assert_eq!(function(&report, "careless")["findings"][0]["inputs"], json!({}));
    scratch.assert_tests_pass();
    for (compiler, flags) in [("gcc", "-O2 -no-pie"), (CLANG, "-O2")] {
        scratch.check(compiler, flags).expect(0);
    }
    scratch.run("make", &["-s", "-C", "kpath-out", "findings"]).expect(0);
    assert_eq!(scratch.json(&["replay", "kpath-out/report.json"])["differences"], 0);
}

#[test]
fn a_proof_names_the_library_calls_that_never_fail() {
    let scratch = Scratch::with(
        r#"#define _GNU_SOURCE
        #include <stdio.h>
        #include <stdlib.h>
        static int say(void) { return fputs("x", stdout); }
        int writes(void) { if (say() == EOF || fflush(stdout) || fclose(stdout)) return 1; return 0; }
        int numbered(void) { if (fileno(stdout) == 7) return 1; return 0; }
        int grows(void) { if (!reallocarray(0, 2, 4)) return 1; return 0; }
        int prints(void) { char *p; if (asprintf(&p, "a") < 0) return 1; return 0; }
        int aligns(void) { void *p; if (posix_memalign(&p, 16, 16)) return 1; return 0; }"#,
    );
    let report = report(&scratch, &[]);
    for (name, words) in [
        ("writes", "streams never fail: fclose, fflush and fputs"),
        ("numbered", "fixed descriptors"),
        ("grows", "reallocarray never fails"),
        ("prints", "asprintf never fails"),
        ("aligns", "posix_memalign never fails"),
    ] {
        assert_assumes(function(&report, name), &[words]);
    }
    assert!(!summary(&scratch, &[]).stdout.contains("is never true"));
}
