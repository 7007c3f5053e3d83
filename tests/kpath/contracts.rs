//! Preconditions: stated, guessed, not understood and unsatisfiable.

use serde_json::Value;

use crate::support::{Scratch, each, function};

/// The inputs of all tests of the only function. Any finding fails the test.
fn inputs(code: &str, options: &[&str]) -> Vec<Value> {
    let report = Scratch::with(code)
        .json(&[&["code.c", "--max-tests", "all", "--runs", "30000"], options].concat());
    let only = &report["functions"][0];
    assert!(
        only["findings"] == serde_json::json!([]) && only["notes"] == serde_json::json!([]),
        "{only}"
    );
    each(&only["tests"], "inputs").into_iter().cloned().collect()
}

fn numbers(list: &Value) -> Vec<i64> {
    list.as_array().unwrap().iter().map(|item| item.as_i64().unwrap()).collect()
}

fn guesses(code: &str) -> Vec<String> {
    let list = Scratch::with(code).json(&["list", "code.c", "-f", "f"]);
    serde_json::from_value(list["functions"][0]["contract"]["guessed"].clone()).unwrap()
}

#[test]
fn every_run_meets_the_contract_under_both_strategies() {
    // The asserts repeat the clauses in C, so a single run outside them would be a finding.
    let code = r"
        #include <assert.h>
        #define MOST 5
        #define TWICE(x) (2 * (x))
        enum { LOW = -3 };
        /*@ requires sizes: 1 <= l1 <= MOST && 0 <= l2 < l1;
          @ requires total == TWICE(l1) + l2;
          @ requires \valid(out + (0 .. l1+l2-1)) && \valid_read(a + (0 .. l1-1)) && \valid_read(b + (0..l2-1));
          @ requires \separated(a + (0 .. l1-1), out + (0 .. l1+l2-1));
          @ requires \forall integer i; 0 <= i < l1 ==> LOW <= a[i] < 40;
          @ requires \forall integer i; 0 <= i < l1 - 1 ==> a[i] < a[i+1];
          @ requires \forall integer i, j; 0 <= i <= j < l2 ==> b[i] >= b[j];
          @ requires 0.5 < scale <= 2.0 && key % 7 == 3 && spare == \null;
          @ assigns out[0 .. l1+l2-1];
          @ ensures \result >= 0;
          @*/
        int f(const int *a, int l1, const int *b, int l2, int *out, int total, float scale, int key, int *spare) {
            assert(1 <= l1 && l1 <= 5 && 0 <= l2 && l2 < l1 && total == 2 * l1 + l2);
            assert(scale > 0.5f && scale <= 2 && key % 7 == 3 && !spare);
            for (int i = 0; i < l1; i++) { assert(a[i] >= -3 && a[i] < 40 && (i == 0 || a[i - 1] < a[i])); out[i] = a[i]; }
            for (int i = 0; i < l2; i++) { assert(i == 0 || b[i - 1] >= b[i]); out[l1 + i] = b[i]; }
            return 0;
        }";
    for strategy in ["random", "guided"] {
        assert_eq!(inputs(code, &["--strategy", strategy]).len(), 1 + 2 + 3 + 4 + 5, "{strategy}");
    }
}

#[test]
fn a_cast_to_a_narrow_type_wraps_and_bounds_widen_an_enum() {
    let code = "#include <assert.h>\nenum two { A, B };\nint f(int x, enum two e) { assert(x >= -128 && x < 128); return e == 7 ? 1 : 2; }";
    assert_eq!(
        inputs(code, &["--require", "x == (signed char)x", "--require", "0 <= e <= 9"]).len(),
        2
    );
}

#[test]
fn shorthands_give_a_length_and_an_order() {
    let code = "int f(const int *v, int count) { int s = 0; for (int i = 0; i < count; i++) s += v[i] > 500; return s; }";
    let found = inputs(
        code,
        &["--require", "len(v) == count", "--require", "sorted(v)", "--require", "count == 3"],
    );
    assert_eq!(found.len(), 1);
    let v = numbers(&found[0]["v"]);
    assert!(v.len() == 3 && v.is_sorted(), "{v:?}");
}

#[test]
fn values_and_max_len_bound_what_no_clause_does() {
    let code = "int f(const int *a, int n, int x, int y) { for (int i = 0; i < n; i++) if (a[i] == x) return y; return 0; }";
    let found =
        inputs(code, &["--values", "10..12", "--max-len", "2", "--require", "-7 <= y <= -5"]);
    assert_eq!(found.len(), 5);
    for input in found {
        assert!(
            numbers(&input["a"])
                .iter()
                .chain([&input["x"].as_i64().unwrap()])
                .all(|v| (10..=12).contains(v)),
            "{input}"
        );
        assert!(
            (-7..=-5).contains(&input["y"].as_i64().unwrap()) && input["n"].as_i64() <= Some(2),
            "{input}"
        );
    }
}

#[test]
fn a_contract_on_a_prototype_and_on_members_is_read() {
    let code = r"
        struct stack { int *items; int top; int size; };
        /*@ requires \valid(p) && 0 < p->top <= p->size <= 4 && \valid(p->items + (0 .. p->size - 1)); */
        int peek(struct stack *p);
        int peek(struct stack *s) { return s->top == s->size ? -s->top : s->items[s->top - 1] & 1; }";
    assert_eq!(inputs(code, &[]).len(), 2);
}

#[test]
fn a_clause_that_is_not_understood_is_named_and_the_rest_hold() {
    let scratch = Scratch::with(
        "/*@ requires is_prime(x); requires y > 0; requires 1 <= x <= 2; */\nint f(int x) { return 10 / x; }",
    );
    let ran = scratch.kpath(&["code.c"]).expect(0);
    assert!(
        ran.stderr.contains("`is_prime(x)` is not understood") && ran.stderr.contains("`y > 0`"),
        "{}",
        ran.stderr
    );
}

#[test]
fn a_contract_that_nothing_satisfies_is_an_error_that_names_it() {
    let scratch = Scratch::with("int f(int x, unsigned char c) { return x > c; }");
    for clause in ["x > 5 && x < 3", "c > 300", "x * x == 2", "1 > 2"] {
        scratch.kpath(&["code.c", "--require", clause]).fails_with(&[clause]);
    }
    assert!(!scratch.path("kpath-out").exists());
}

#[test]
fn a_clause_for_all_functions_goes_to_those_that_it_fits() {
    let scratch = Scratch::with("int f(int x) { return 10 / x; }\nint g(int y) { return y & 1; }");
    let ran = scratch.kpath(&["code.c", "--require", "x > 0"]).expect(0);
    assert_eq!(ran.stderr, "");
}

#[test]
fn lengths_are_guessed_from_declarations_names_and_use() {
    let cases: [(&str, &[&str]); 10] = [
        (
            "int f(const int *a, int n, const int *b, int m) { int s = 0, i; for (i = 0; i < n; i++) s ^= a[i]; for (i = 0; i < m; i++) s ^= b[i]; return s; }",
            &[r"\valid_read(a + (0 .. n - 1))", r"\valid_read(b + (0 .. m - 1))"],
        ),
        (
            "int f(int *a, int key, int count) { while (count--) if (*a++ == key) return 1; return 0; }",
            &[r"\valid(a + (0 .. count - 1))"],
        ),
        (
            "int f(const int *v, int w, int h) { int s = 0; for (int y = 0; y < h; y++) for (int x = 0; x < w; x++) s ^= v[y * w + x]; return s; }",
            &[r"\valid_read(v + (0 .. h * w - 1))"],
        ),
        (
            "int f(int a[][20], int rows) { int s = 0; for (int i = 0; i < rows; i++) s ^= a[i][19]; return s; }",
            &[r"\valid(a + (0 .. rows - 1))"],
        ),
        (
            "int f(int a[10], int n) { int s = 0; for (int i = 0; i < n; i++) s ^= a[i]; return s; }",
            &["0 <= n && n <= 10"],
        ),
        (
            "#include <string.h>\nint f(const char *s, int n) { return (int)strlen(s) > n; }",
            &["valid_string(s)"],
        ),
        (
            "void f(int *result) { if (result) *result = 1; }",
            &[r"result == \null || \valid(result)"],
        ),
        (
            "static int g(const int *p, int k) { int s = 0; for (int i = 0; i < k; i++) s ^= p[i]; return s; }\nint f(int z, const int *data) { return g(data, z); }",
            &[r"\valid_read(data + (0 .. z - 1))"],
        ),
        (
            "int f(const char *p, const char *end) { while (p < end && *p == ' ') p++; return p == end; }",
            &[r"\valid_read(p + (0 .. len(p) - 1))", "end == p + len(p)"],
        ),
        (
            "void f(int t1[], int t2[], int t3[], int l1, int l2) { int k = 0; for (int i = 0; i < l1; i++) t3[k++] = t1[i]; for (int j = 0; j < l2; j++) t3[k++] = t2[j]; }",
            &[
                r"\valid(t1 + (0 .. l1 - 1))",
                r"\valid(t2 + (0 .. l2 - 1))",
                r"\valid(t3 + (0 .. l1 + l2 - 1))",
            ],
        ),
    ];
    for (code, expected) in cases {
        let guessed = guesses(code);
        assert_eq!(guessed, expected, "{code}");
        // Given back as they are printed, the guesses are a contract that leaves nothing to guess.
        let mut arguments = vec!["code.c", "-f", "f", "--runs", "5000"];
        arguments.extend(guessed.iter().flat_map(|clause| ["--require", clause.as_str()]));
        let report = Scratch::with(code).json(&arguments);
        let f = function(&report, "f");
        assert_eq!(
            [&f["contract"]["guessed"], &f["findings"], &f["notes"]],
            [&serde_json::json!([]); 3],
            "{code}"
        );
    }
}

#[test]
fn a_guess_does_not_excuse_an_off_by_one() {
    let scratch = Scratch::with(
        "int sum(const short *a, int n) {\n int s = 0;\n for (int i = 0; i <= n; i++) s += a[i];\n return s; }",
    );
    let ran = scratch.kpath(&["code.c"]).expect(1);
    for words in [
        "code.c:3: out-of-bounds",
        "confirmed: a caller can do this",
        r"--require '\valid(a + (0 .. n))'",
    ] {
        assert!(ran.stdout.contains(words), "{}", ran.stdout);
    }
    scratch.kpath(&["code.c", "--require", r"\valid(a + (0 .. n))"]).expect(0);
}
