//! Without a contract, ordinary C gets the inputs that its callers would give it.

use serde_json::{Value, json};

use crate::support::{Scratch, each, function, repository};

fn report(scratch: &Scratch, options: &[&str]) -> Value {
    scratch.json(&[&["code.c", "-j1", "--runs", "6000", "--max-tests", "8"], options].concat())
}

fn conventions() -> Scratch {
    Scratch::with(&std::fs::read_to_string(repository("tests/fixtures/c/conventions.c")).unwrap())
}

#[track_caller]
fn assert_covered_with_no_finding(searched: &Value) {
    let problems = ["uncovered", "findings"].map(|field| &searched[field]);
    assert_eq!(problems, [&json!([]); 2], "{}: {}", searched["name"], searched["contract"]);
    assert!(searched["tests"][0].is_object(), "{}: {}", searched["name"], searched["reason"]);
}

#[test]
fn correct_code_is_covered_with_no_finding() {
    let scratch = conventions();
    let report = report(&scratch, &["--no-solver"]);
    report["functions"].as_array().unwrap().iter().for_each(assert_covered_with_no_finding);
    for (name, clause) in [
        ("invert_bytes", r"\valid(pixels + (0 .. 14))"),
        ("stop", r"\valid(m)"),
        ("mix", r"\valid_read(key + (0 .. 11))"),
        ("darken", r"\valid(rgb + (0 .. 3 * n - 1))"),
        ("lower_bound", r"\valid_read(v + (0 .. size - 1))"),
        ("row_sums", r"\valid_read(grid + (0 .. cols * rows - 1))"),
    ] {
        assert_eq!(function(&report, name)["contract"]["guessed"][0], clause);
    }
    for (name, clause) in [
        ("push", r"\valid(s->items + (0 .. s->max_items - 1))"),
        ("put", r"\valid(l->text + (0 .. l->max - 1))"),
        ("clipped", r"\valid_read(s->values + (0 .. s->n - 1))"),
        ("copy_text", r"valid_string(from)"),
        ("blank", r"\valid_read(mask + (0 .. n - 1))"),
    ] {
        assert_eq!(function(&report, name)["contract"]["guessed"][1], clause);
    }
    scratch.assert_tests_pass();
    scratch.kpath(&["replay", "kpath-out/report.json"]).expect(0);
}

#[test]
fn each_form_of_guess_is_valid_as_a_clause() {
    let scratch = conventions();
    for name in ["append", "label", "differs", "hex"] {
        let guessed =
            function(&report(&scratch, &["-f", name]), name)["contract"]["guessed"].clone();
        let clauses = guessed.as_array().unwrap().iter().map(|clause| clause.as_str().unwrap());
        let options: Vec<_> = clauses.flat_map(|clause| ["--require", clause]).collect();
        // Once it is stated, a size of 256 bytes is one that a longer string truly overruns.
        let again = report(&scratch, &[&["-f", name, "--max-len", "32"], &options[..]].concat());
        assert_eq!(function(&again, name)["contract"], json!({"stated": guessed, "guessed": []}));
        assert_covered_with_no_finding(function(&again, name));
    }
}

#[test]
fn no_revision_hides_an_overrun_of_a_length_that_is_given() {
    let report = report(
        &Scratch::with(
            "#include <string.h>
            void one_too_many(int *v, unsigned n) { do *v++ = 0; while (n--); }
            void steps_first(int *v, unsigned n) { while (n--) *++v = 0; }
            void twice(char *buf, size_t len) { while (len--) { *buf++ = 1; *buf++ = 2; } }
            int skips_blanks(const char *s, size_t len) { size_t i = 0; while (i < len && s[i] == 9) i++; while (s[i]) i++; return i; }
            struct pair { int a, b; };
            void past_it(struct pair *p) { memset(p, 0, sizeof *p); memset(p + 1, 0, 2); }
            struct note { char *comment; unsigned comm_max; };
            void to_the_max(struct note *n, unsigned at) { if (at <= n->comm_max) n->comment[at] = 1; }
            void no_room(char *to, int max, const char *s) { int i = 0; for (; s[i] && i < max; i++) to[i] = s[i]; to[i] = 0; }
            size_t looks_first(const char *s, size_t len) { size_t i = 0; while (s[i] && i < len) i++; return i; }
            int past_the_end(char *s) { while (*s) *s++ = 'x'; return s[1]; }",
        ),
        &[],
    );
    for searched in report["functions"].as_array().unwrap() {
        assert_eq!(each(&searched["findings"], "kind"), ["out-of-bounds"], "{}", searched["name"]);
    }
}

#[test]
fn a_guess_yields_to_a_stated_clause() {
    let report = report(
        &Scratch::with(
            r"//@ requires 0 <= from <= n;
            int half_open(const int *v, int n, int from) { return from == n ? 0 : v[from]; }
            //@ requires 0 <= at < 40;
            int far(const int *v, int at) { return at > 30 ? v[at] : 0; }
            //@ requires n < 0;
            int not_a_length(const int *v, int n) { return n == -3 ? v[0] : v[1]; }",
        ),
        &[],
    );
    for name in ["half_open", "far", "not_a_length"] {
        assert_covered_with_no_finding(function(&report, name));
    }
    Scratch::with("int f(const int *v, int n) { return v[1] > n; }")
        .kpath(&["code.c", "--require", "n > 3 && n < 2"])
        .fails_with(&["correct the contract"]);
}

#[test]
fn a_buffer_gets_the_length_that_is_named_after_it_and_none_that_another_stands_before() {
    let scratch = Scratch::with(
        "unsigned char *kept;
        void keep(unsigned char *room, const char *name, int size) { kept = room; }
        void pack(char *dest, unsigned *destLen, char *source, unsigned sourceLen) { kept = (void *)source; }",
    );
    let listed = scratch.json(&["list", "code.c"]);
    let guessed = |name| function(&listed, name)["contract"]["guessed"].to_string();
    assert!(guessed("keep").contains("room + (0 .. 31)"), "{}", guessed("keep"));
    assert!(guessed("pack").contains("source + (0 .. sourceLen - 1)"), "{}", guessed("pack"));
}
