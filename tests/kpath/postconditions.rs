//! `ensures` clauses are checked on every run.

use crate::support::{Scratch, each, function};

/// With MENDED, every function keeps its contract.
const CODE: &str = r"#ifdef MENDED
#define BUG(wrong, right) (right)
#else
#define BUG(wrong, right) (wrong)
#endif
int total;
struct account { int balance; unsigned char moves; };
/*@ requires x > -1000;
    behavior below: assumes x < 0; ensures \result == -x;
    behavior above: assumes x >= 0; ensures \result == x; */
int magnitude(int x) { return x < BUG(-1, 0) ? -x : x; }
/*@ requires \valid(a) && 0 <= a->balance < 500 && 0 <= sum < 500;
    ensures a->balance == \old(a->balance) + sum; */
void deposit(struct account *a, int sum) { a->balance += sum; if (sum == 77) a->balance -= BUG(1, 0); }
/*@ requires 0 <= n <= 4 && \valid(a + (0 .. n-1));
    ensures \forall integer i; 0 <= i < n ==> a[i] == \old(a[n-1-i]); */
void reverse(int *a, int n) {
    for (int i = 0; i < BUG(n / 3, n / 2); i++) { int t = a[i]; a[i] = a[n-1-i]; a[n-1-i] = t; }
}
/*@ requires 0 <= total < 100 && 0 <= n < 100; ensures total == \at(total, Pre) + n; */
void add(int n) { total += BUG(n & ~64, n); n = 0; }
/*@ requires 0 <= n <= 4 && \valid_read(a + (0 .. n-1));
    ensures \result == \null || *\result == key; */
const int *find(const int *a, int n, int key) {
    for (int i = 0; i < n; i++) if (BUG(a[i] >= key, a[i] == key)) return a + i;
    return 0;
}";
const NAMES: [&str; 5] = ["magnitude", "deposit", "reverse", "add", "find"];

#[test]
fn a_violation_is_a_finding_whose_reproducer_fails_until_the_code_is_mended() {
    let scratch = Scratch::with(CODE);
    let report = scratch.json(&["code.c", "--runs", "20000"]);
    for name in NAMES {
        assert_eq!(each(&function(&report, name)["findings"], "kind"), ["postcondition"], "{name}");
    }
    assert_eq!(function(&report, "magnitude")["findings"][0]["inputs"]["x"], -1);
    assert_eq!(function(&report, "deposit")["findings"][0]["inputs"]["sum"], 77);
    scratch.check("gcc", "").expect(0);
    let reproduce = |flags| scratch.run("make", &["-s", "-C", "kpath-out", "findings", flags]);
    assert_eq!(reproduce("CPPFLAGS=").expect(0).stdout.matches("reproduced: ").count(), 5);
    assert_eq!(reproduce("CPPFLAGS=-DMENDED").stdout.matches("NOT REPRODUCED").count(), 5);
}

#[test]
fn code_that_keeps_its_contract_has_no_finding() {
    let ran = Scratch::with(CODE).kpath(&["code.c", "--runs", "20000", "--", "-DMENDED"]).expect(0);
    assert!(!ran.stderr.contains("warning"), "{}", ran.stderr);
}

#[test]
fn a_clause_that_is_not_understood_is_named_and_the_others_are_checked() {
    let scratch = Scratch::with(
        r"/*@ ensures \fresh(\result, 4); ensures \result == depth(x); ensures \result > 0; */
        int same(int x) { return x; }",
    );
    let ran = scratch.kpath(&["code.c", "--runs", "2000"]).expect(1);
    assert!(ran.stderr.contains(r"\fresh") && ran.stderr.contains("depth(x)"), "{}", ran.stderr);
    assert!(ran.stdout.contains(r"`ensures \result > 0` does not hold"), "{}", ran.stdout);
}
