//! The exported tests, as a reviewer and a build would see them.

use serde_json::{Value, json};

use crate::support::{CLANG, Scratch, each, function, sample, test_count};

const SAMPLES: [&str; 6] =
    ["binary_search", "bubble_sort", "linear_search", "matrix_product", "merge", "triangle"];

#[test]
fn the_samples_tests_build_without_warnings_and_pass_under_sanitizers() {
    let (scratch, files) = (Scratch::new(), SAMPLES.map(sample));
    let files: Vec<&str> = files.iter().map(String::as_str).collect();
    let report = scratch.json(&[&files[..], &["--max-len", "3", "--max-tests", "20"]].concat());
    let count = test_count(&report);
    scratch.assert_tests_pass();
    for compiler in ["gcc", CLANG] {
        let ran = scratch.check(compiler, "-O2 -Wall -Wextra -Werror").expect(0);
        assert_eq!(ran.stdout.lines().filter(|line| line.starts_with("ok ")).count(), count);
        assert!(ran.stdout.contains(&format!("1..{count}\n")), "{}", ran.stdout);
    }
}

#[test]
fn inputs_are_small() {
    let report = Scratch::new().json(&[&sample("merge"), "--max-len", "3"]);
    for inputs in each(&report["functions"][0]["tests"], "inputs") {
        let mut values = ["a", "b"].into_iter().flat_map(|name| inputs[name].as_array().unwrap());
        assert!(values.all(|value| value.as_i64().unwrap().abs() <= 6), "{inputs}");
    }
}

#[test]
fn the_tests_catch_a_later_change_to_the_source() {
    let changes = [
        ("matrix_product", "a[i][k] * b[k][j]", "a[i][k] + b[k][j]"),
        ("bubble_sort", "a[j + 1] = larger", "a[j + 1] = larger + 1"),
        ("merge", "while (j < m)\n        out[k++] = b[j++];", ""),
        ("linear_search", "found = i;", "return i;"),
    ];
    for (name, from, to) in changes {
        let code = std::fs::read_to_string(sample(name)).unwrap();
        let scratch = Scratch::with(&code);
        scratch.kpath(&["code.c", "--max-len", "2"]).expect(0);
        scratch.check("gcc", "").expect(0);
        scratch.write("code.c", code.replace(from, to));
        assert!(scratch.check("gcc", "").expect(2).stdout.contains("not ok"), "{name}");
    }
}

/// The report of a short search, whose suite passes with sanitizers and when it is optimised.
fn passing(scratch: &Scratch, arguments: &[&str]) -> Value {
    let budget = ["-j1", "--runs", "5000", "--max-tests", "6"];
    let report = scratch.json(&[&budget, arguments].concat());
    scratch.assert_tests_pass();
    scratch.check("gcc", "-O2").expect(0);
    report
}

fn outputs<'a>(report: &'a Value, name: &str) -> Vec<&'a Value> {
    each(&function(report, name)["tests"], "outputs")
}

#[test]
fn the_source_may_define_what_the_c_library_has() {
    let scratch = Scratch::with(
        "typedef unsigned long size_t;
         int printf(const char *format, ...) { return 7; }
         static char pool[8]; static int fills;
         void *malloc(size_t n) { return n <= 8 ? pool : 0; }
         void free(void *p) {}
         void *memset(void *to, int c, size_t n) { char *p = to; fills++; while (n--) *p++ = 1; return to; }
         int exit(int status) { return status > 0; }
         int waitpid(void) { return -1; }
         int stdout = 3, mmap;
         int big(int i) { char zeros[4096] = {0}; return zeros[i & 4095] + fills + stdout + mmap % 2; }",
    );
    scratch.write(
        "user.c",
        "int printf(const char *, ...); int say(void) { return printf(\"a\\n\"); }",
    );
    let report = passing(&scratch, &["code.c", "user.c"]);
    for name in ["printf", "malloc", "memset", "exit", "waitpid", "big"] {
        assert!(!outputs(&report, name).is_empty(), "{name}");
    }
    assert_eq!(outputs(&report, "say"), [&json!({"return": 7})]);
}

#[test]
fn no_name_or_macro_of_the_source_clashes_with_the_tests() {
    let scratch = Scratch::with(
        r#"struct pair { int left, right; };
         typedef int test_larger_1;
         enum { test_larger_2 };
         int larger(struct pair *p, int by) { if (p->left > p->right) return by; return 0; }
         int defined(int x) { return x == 1; }
         #include "late.h""#,
    );
    let macros = ["result", "left", "by", "pair", "main", "int", "void", "weak"];
    scratch.write("late.h", macros.map(|name| format!("#define {name} 1 +\n")).concat());
    let report = passing(&scratch, &["code.c"]);
    assert!(!outputs(&report, "defined").is_empty());
    assert!(scratch.check("gcc", "-O2").stdout.contains("ok 2 - test_larger_2\n"));
}

#[test]
fn only_the_sign_or_the_truth_is_asserted_where_c_says_no_more() {
    let scratch = Scratch::with(
        r#"#include <ctype.h>
         #include <math.h>
         #include <string.h>
         int sign(void) { volatile float x = -1; return signbit(x); }
         int letter(void) { volatile int c = 'a'; return isalpha(c); }
         int digit(void) { volatile int c = '1'; return (isdigit)(c); }
         int order(void) { char a[] = "a", b[] = "b"; return strcmp(a, b); }
         char cut(void) { volatile float x = -1; return signbit(x); }
         int exact(void) { volatile int c = 'a'; return !!isalpha(c); }"#,
    );
    let report = passing(&scratch, &["code.c"]);
    for name in ["sign", "letter", "digit"] {
        assert_eq!(outputs(&report, name), [&json!({"(return != 0)": 1})], "{name}");
    }
    assert_eq!(outputs(&report, "order"), [&json!({"(return < 0)": 1})]);
    assert_eq!(outputs(&report, "cut"), [&json!({})]);
    assert_eq!(outputs(&report, "exact"), [&json!({"return": 1})]);
}

#[test]
fn no_test_rests_on_padding_or_on_a_disguised_address() {
    let scratch = Scratch::with(
        r#"#include <stdint.h>
         #include <stdio.h>
         #include <string.h>
         struct gap { char c; long l; };
         static int cell;
         int locals(void) { struct gap a, b; a.c = b.c = 1; a.l = b.l = 2; return !memcmp(&a, &b, sizeof a); }
         int constant(void) { struct gap a = {1, 2}, b = {1, 2}; return !memcmp(&a, &b, sizeof a); }
         int input(struct gap g) { unsigned char b[sizeof g]; memcpy(b, &g, sizeof g); return b[1]; }
         unsigned of_global(void) { return (unsigned)(uintptr_t)&cell; }
         int of_function(void) { return (uintptr_t)locals * 0x9e3779b97f4a7c15u >> 63; }
         double of_local(void) { int x; return (double)(uintptr_t)&x; }
         void printed(void) { printf("%p", (void *)&cell); }
         int low_bits(const char *p, const char *q) { return ((uintptr_t)p | (uintptr_t)q) % 64 + *p + *q; }
         int tagged(void) { uintptr_t n = (uintptr_t)&cell | 1; return *(int *)(n - 1) = 4; }"#,
    );
    let report = passing(&scratch, &["code.c"]);
    for name in ["locals", "constant", "input", "of_global", "of_function", "of_local", "printed"] {
        assert!(outputs(&report, name).is_empty(), "{name}");
    }
    assert!(!outputs(&report, "low_bits").is_empty());
    assert_eq!(outputs(&report, "tagged")[0]["return"], 4);
}

#[test]
fn of_a_union_the_member_that_was_stored_is_asserted() {
    let scratch = Scratch::with(
        "#include <stdatomic.h>
         union any { _Bool flag; int small; double real; int *pointer; };
         static int cell; static union any kept; atomic_flag lock;
         void point(int how) { if (how) kept.pointer = &cell; else kept.small = 1; }
         void widen(int how) { if (how) kept.real = 1.5; else kept.small = 1; }
         void count(int how) { if (how) kept.small = 6; else kept.flag = 1; }
         int take(atomic_flag *own) { if (atomic_flag_test_and_set(own)) return 1; atomic_flag_clear(&lock); return 0; }",
    );
    let report = passing(&scratch, &["code.c"]);
    for (name, stored) in [
        ("point", json!({"kept.pointer": {"$opaque": ""}})),
        ("widen", json!({"kept.real": 1.5})),
        ("count", json!({"kept.small": 6})),
    ] {
        let is_stored = |all: &&Value| {
            let members =
                all.as_object().unwrap().iter().filter(|(key, _)| key.starts_with("kept"));
            Value::from_iter(members.map(|(key, value)| (key, value.clone()))) == stored
        };
        assert!(outputs(&report, name).iter().any(is_stored), "{:?}", outputs(&report, name));
    }
    assert_eq!(outputs(&report, "take").len(), 2);
}

#[test]
fn a_returned_pointer_is_told_by_the_start_of_its_buffer() {
    let scratch = Scratch::with(
        r"//@ requires \valid(start + (0 .. 3)); requires end == start + 3;
         char *second(char *end, char *start) { return end > start ? start + 1 : 0; }",
    );
    let report = passing(&scratch, &["code.c"]);
    assert_eq!(outputs(&report, "second")[0]["return"], json!({"$at": "start + 1"}));
}

#[test]
fn each_run_has_a_fresh_floating_point_environment() {
    let scratch = Scratch::with(
        "#include <fenv.h>
         #include <xmmintrin.h>
         int rounds(int x) { int old = fegetround(); if (x > 0) fesetround(FE_DOWNWARD); return old == FE_TONEAREST; }
         int raises(int x) { int old = fetestexcept(FE_ALL_EXCEPT); if (x > 0) feraiseexcept(FE_OVERFLOW); return !old; }
         int flushes(int x) { unsigned old = _mm_getcsr(); if (x > 0) _mm_setcsr(old | 0x8000); return !(old & 0x8000); }",
    );
    let report = passing(&scratch, &["code.c"]);
    for name in ["rounds", "raises", "flushes"] {
        assert_eq!(outputs(&report, name), [&json!({"return": 1}); 2], "{name}");
    }
}

#[test]
fn a_run_that_takes_an_argument_that_was_not_passed_is_neither_a_test_nor_a_finding() {
    let scratch = Scratch::with(
        "#include <stdarg.h>
         static int first(int n, ...) { va_list v; va_start(v, n); double d = va_arg(v, double); va_end(v); return d > 0; }
         //@ requires 0 <= n <= 9;
         void clear(int n, ...) {
             va_list v, w;
             first(1, 2.0);
             va_start(v, n);
             va_copy(w, v);
             for (int i = 0; i < n; i++) { *va_arg(v, int *) = 0; *va_arg(w, int *) += 1; }
             va_end(v);
             va_end(w);
         }
         int mixed(_Bool skips, ...) {
             va_list v;
             va_start(v, skips);
             if (!skips) va_arg(v, int);
             *va_arg(v, char *) = 0;
             va_end(v);
             return 0;
         }",
    );
    let report = passing(&scratch, &["code.c", "-f", "clear", "-f", "mixed"]);
    for (name, paths) in [("clear", 5), ("mixed", 1)] {
        let searched = function(&report, name);
        assert_eq!((&searched["path_count"], &searched["findings"]), (&json!(paths), &json!([])));
    }
}

#[test]
fn a_strict_build_of_old_c_takes_its_suite() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
         struct item { const char *name; long weight; struct item *next; };
         int sensor(int *);
         long heaviest(const struct item *, unsigned char *, float);
         long double third(long double);
         long heaviest(const struct item *item, unsigned char *mark, float bias) {
             int level = 0;
             if (!item) exit(1);
             *mark = 1;
             return bias > 0 && sensor(&level) ? item->weight : level;
         }
         long double third(long double x) { return x > 0 && x < 1 ? x / 3 : 1.0L / 3; }\n",
    );
    let strict = "-std=c89 -pedantic-errors -Wall -Wextra -Wshadow -Wconversion -Wcast-qual \
        -Wwrite-strings -Wmissing-prototypes -Wstrict-prototypes -Wc++-compat -Wundef -Werror";
    passing(&scratch, &["code.c", "--", "-ansi", "-pedantic-errors"]);
    for compiler in ["gcc", CLANG] {
        scratch.check(compiler, strict).expect(0);
    }
}

#[test]
fn unnamed_over_aligned_and_partly_set_structs_get_passing_tests() {
    let scratch = Scratch::with(
        "struct { int low, high; } split(int x) { __typeof__(split(x)) r = {x & 15, x >> 4}; return r; }
        struct line { _Alignas(256) int hits; };
        int bump(struct line *a, struct line *b, struct line *c) { return a->hits ^ b->hits ^ c->hits; }
        struct line copy(struct line given) { return given; }
        struct maybe { int ok; long spare[3]; union { long n; double x; } as; };
        struct maybe half(int x) { struct maybe r; r.ok = x > 0; if (r.ok) r.as.n = x / 2; return r; }",
    );
    let report = scratch.json(&["code.c", "-j1", "--runs", "2000"]);
    for (name, tests) in [("split", 1), ("bump", 1), ("copy", 1), ("half", 2)] {
        let searched = function(&report, name);
        assert_eq!(searched["tests"].as_array().unwrap().len(), tests, "{name}");
        assert!(searched["findings"][0].is_null(), "{searched}");
    }
    scratch.assert_tests_pass();
}

#[test]
fn each_test_fixes_the_alignment_that_its_path_needs() {
    let scratch = Scratch::with(
        "#include <assert.h>
         #include <stdint.h>
         #include <stdlib.h>
         struct span { const unsigned char *const at, *end; };
         int lead(const char *s) { int n = 0; while ((uintptr_t)(s + n) % 4 && s[n]) n++; return n; }
         int lanes(const float *v, int n) { if ((uintptr_t)v & 15) return -1; return n ? v[n - 1] > 0 : 0; }
         int member(const struct span *s) { if ((uintptr_t)s->at % 8 == 5 && s->at < s->end) return *s->at; return 0; }
         /*@ requires \\valid(p + (0 .. 7)); */
         int casts(unsigned char *p) { if ((uintptr_t)p == 1) return 0; return *(uint32_t *)p > 9; }
         int asserts(const char *s) { assert((uintptr_t)s % 4 == 0); return *s; }
         int frees(char *s) { int odd = 0; if ((uintptr_t)s & 1) odd = *s; free(s); return odd; }
         /*@ requires \\valid(p + (0 .. 3)); */
         int overruns(const char *p) { return (uintptr_t)p % 4 == 3 ? p[4] : 0; }",
    );
    let report = scratch.json(&["code.c", "-j1", "--runs", "20000"]);
    for name in ["lead", "lanes", "member"] {
        assert_eq!(function(&report, name)["uncovered"], json!([]), "{name}");
    }
    for name in ["lead", "lanes", "member", "casts", "asserts", "frees"] {
        assert_eq!(function(&report, name)["findings"], json!([]), "{name}");
    }
    // A string of three or more characters is read up to the next multiple of four.
    for test in function(&report, "lead")["tests"].as_array().unwrap() {
        let offset = test["inputs"]["s % 64"].as_u64().unwrap_or(0);
        let len = test["inputs"]["s"].as_str().unwrap().len() as u64;
        assert_eq!(test["outputs"]["return"], len.min((4 - offset % 4) % 4));
    }
    assert_eq!(function(&report, "casts")["tests"][0]["inputs"].get("p % 64"), None);
    assert_eq!(each(&function(&report, "overruns")["findings"], "kind"), ["out-of-bounds"]);
    scratch.assert_tests_pass();
    scratch.check("gcc", "-O2").expect(0);
    scratch.run("make", &["-s", "-C", "kpath-out", "findings"]).expect(0);
    assert_eq!(scratch.json(&["replay", "kpath-out/report.json"])["differences"], 0);
}

#[test]
fn no_test_rests_on_the_distance_between_two_objects() {
    let scratch = Scratch::with(
        r"//@ requires \valid(end); requires start == \null || start == end || \valid(start);
        int doubled(char *end, char *start) { if (start == end) return 0; return (int)(end - start) * 2 != 1; }
        //@ requires \valid(text + (0 .. 3)) && at == text + 2;
        long offset(char *text, char *at) { return at - text; }",
    );
    let report = scratch.json(&["code.c", "-j1", "--runs", "2000"]);
    assert_eq!(each(&function(&report, "doubled")["tests"], "path"), ["a"]);
    assert_eq!(function(&report, "offset")["tests"][0]["outputs"]["return"], 2);
    scratch.assert_tests_pass();
}

#[test]
fn a_pointer_that_leads_nowhere_is_only_asserted_not_to_be_null() {
    let scratch = Scratch::with(
        "#include <string.h>
        struct node { struct node *next; };
        void poison(struct node *n) { memset(n, 0xde, sizeof *n); }",
    );
    scratch.kpath(&["code.c", "-j1", "--runs", "100"]).expect(0);
    assert!(scratch.read("kpath-out/test_code.c").contains("KPATH_CHECK_NOT_NULL(n->next)"));
    scratch.assert_tests_pass();
}
