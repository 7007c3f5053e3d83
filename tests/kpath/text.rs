//! Inputs that are longer than the default, and numbers that are written out in text.

use serde_json::{Value, json};

use crate::support::{Scratch, each, function};

const HEADERS: &str =
    "#include <ctype.h>\n#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n";

fn with(code: &str) -> Scratch {
    Scratch::with(&format!("{HEADERS}{code}"))
}

fn search(scratch: &Scratch, options: &[&str]) -> Value {
    scratch.json(&[&["code.c", "-j1", "--runs", "30000"], options].concat())
}

#[track_caller]
fn assert_all_branches(report: &Value) {
    for searched in report["functions"].as_array().unwrap() {
        assert_eq!(searched["uncovered"], json!([]), "{}", searched["name"]);
    }
}

/// Of the string or the array `name`, in each test or finding.
fn lengths(cases: &Value, name: &str) -> Vec<usize> {
    let len =
        |value: &Value| value.as_array().map_or_else(|| value.as_str().unwrap().len(), Vec::len);
    each(cases, "inputs").into_iter().map(|inputs| len(&inputs[name])).collect()
}

const SERIAL: &str = "int serial(const char *s) { if (strlen(s) == 45) return 1; return 0; }\n";

#[test]
fn a_comparison_raises_the_bound_of_a_length_as_far_as_it_needs() {
    let scratch = with(&format!(
        r#"{SERIAL}
        static int fits(size_t bytes) {{ if (bytes > 600) return 0; return 1; }}
        int last(const int *a, size_t n) {{ return fits(n * sizeof *a) && n ? a[n - 1] : 0; }}
        struct point {{ int x, y; }};
        int polygon(const struct point *p, int n) {{ if (n > 24) return p[n - 1].x; return 0; }}
        int pair(const char *a, const char *b) {{ if (strlen(a) > 40 && strlen(b) > 50) return 1; return 0; }}
        int banner(const char *s) {{
            if (strcmp(s, "Permission is hereby granted, free of charge, to any person obtaining a copy")) return 0;
            return 1;
        }}"#
    ));
    let report = search(&scratch, &[]);
    assert_all_branches(&report);
    let bounds = |name| &function(&report, name)["settings"]["raised_bounds"];
    assert_eq!([bounds("last"), bounds("polygon")], [&json!({"n": 151}), &json!({"n": 25})]);
    let serial = function(&report, "serial");
    assert_eq!(serial["stop"], "complete");
    assert_eq!(serial["assumptions"][0], "len(s) <= 45 (--max-len)");
    scratch.assert_tests_pass();
}

#[test]
fn a_long_token_is_made_right_character_by_character() {
    let scratch = with(
        "int address(const char *s) {
             if (strlen(s) != 39) return 0;
             for (int i = 0; i < 39; i++)
                 if (i % 5 == 4 ? s[i] != ':' : !isxdigit((unsigned char)s[i])) return 0;
             return 1;
         }",
    );
    // Another length, a first wrong character at each place, or none.
    assert_eq!(function(&scratch.json(&["code.c", "-j1"]), "address")["path_count"], 1 + 39 + 1);
}

#[test]
fn a_fixed_buffer_is_overrun_by_the_shortest_input_that_does_so() {
    let scratch = with(
        r#"char title[70];
        struct user { int id; char name[44]; };
        struct file { char path[200]; };
        void global(const char *s) { strcpy(title, s); }
        void member(struct user *u, const char *s) { strcpy(u->name, s); }
        int inner(const struct file *f) { char b[50]; strcpy(b, f->path); return b[0]; }
        int printed(const char *s) { char b[90]; return sprintf(b, "<%s>", s); }
        int key(const char *s) {
            char b[40];
            int n = 0;
            if (!strchr(s, '=')) return 0;
            while (s[n] != '=') b[n] = s[n], n++;
            return n ? b[0] : 0;
        }
        int guarded(const char *s) { char b[1000]; if (strlen(s) > sizeof b) return 0; return *strcpy(b, s); }
        int command(const char *s) { char b[80]; if (strncmp(s, "PUT ", 4)) return 0; return *strcpy(b, s + 4); }
        int copied(const long *a, size_t n) { long b[20] = {0}; memcpy(b, a, n * sizeof *a); return b[0] > 0; }"#,
    );
    let report = search(&scratch, &["--no-solver", "--no-mutants"]);
    for searched in report["functions"].as_array().unwrap() {
        assert_eq!(each(&searched["findings"], "kind"), ["out-of-bounds"], "{}", searched["name"]);
    }
    let expected =
        [("global", 70), ("member", 44), ("printed", 88), ("guarded", 1000), ("command", 84)];
    for (name, len) in expected {
        assert_eq!(lengths(&function(&report, name)["findings"], "s"), [len], "{name}");
    }
    assert_eq!(function(&report, "copied")["findings"][0]["inputs"]["n"], 21);
    scratch.run("make", &["-s", "-C", "kpath-out", "findings"]).expect(0);
}

#[test]
fn an_option_a_clause_and_the_papers_method_keep_their_bounds() {
    let scratch = with(SERIAL);
    for options in [["--max-len", "32"], ["--require", "len(s) <= 44"], ["--strategy", "random"]] {
        let report = search(&scratch, &options);
        let serial = function(&report, "serial");
        assert_eq!(serial["path_count"], 1, "{options:?}");
        assert_eq!(serial["settings"].get("raised_bounds"), None);
    }
}

#[test]
fn only_the_test_that_needs_a_long_input_has_one() {
    let scratch = with(
        "int mix(const int *a, int n) {
             int x = 0;
             if (n > 70) return -1;
             for (int i = 0; i < n; i++) x ^= a[i];
             return x;
         }",
    );
    let report = scratch.json(&["code.c", "-j1"]);
    let mut found = lengths(&function(&report, "mix")["tests"], "a");
    found.sort_unstable();
    assert_eq!(found, [0, 1, 2, 3, 4, 5, 6, 7, 8, 71]);
    assert_eq!(function(&report, "mix")["stop"], "saturated");
}

#[test]
fn a_long_input_makes_no_finding_of_a_guessed_size_or_of_a_sum() {
    let scratch = with(
        "void copy(char *to, const char *from) { strcpy(to, from); }
         int checked(char *to, const char *from) { if (strlen(from) > 900) return 0; strcpy(to, from); return 1; }
         int total(const unsigned char *a, int n) { int s = 0; for (int i = 0; i < n; i++) s += a[i] << 16; return s; }",
    );
    let report = search(&scratch, &[]);
    assert_all_branches(&report);
    assert_eq!(each(&report["functions"], "findings"), [&json!([]); 3]);
    assert_eq!(function(&report, "total")["settings"].get("raised_bounds"), None);
}

#[test]
fn long_inputs_are_replayed_and_resumed() {
    let scratch = with(SERIAL);
    let first = search(&scratch, &[]);
    assert_eq!(scratch.json(&["replay", "kpath-out/report.json"])["differences"], 0);
    scratch.write("code.c", format!("{}int other(void) {{ return 1; }}", scratch.read("code.c")));
    let second = search(&scratch, &["--resume"]);
    assert_eq!(function(&second, "serial")["tests"], function(&first, "serial")["tests"]);
    assert_eq!(function(&second, "serial")["path_count"], 2);
}

/// Each function returns 1 only for text that has a number which chance would not write.
#[track_caller]
fn assert_numbers_are_written(code: &str) {
    let scratch = with(code);
    let report = search(&scratch, &[]);
    for searched in report["functions"].as_array().unwrap() {
        let results = each(&searched["tests"], "outputs");
        assert!(results.iter().any(|outputs| outputs["return"] == 1), "{}", searched["name"]);
    }
    // So glibc itself reads each text as that number.
    scratch.check("gcc", "").expect(0);
}

#[test]
fn a_wanted_number_is_written_in_the_notation_that_is_read() {
    assert_numbers_are_written(
        r#"int negative(const char *s) { if (atol(s) == -7340032111) return 1; return 0; }
        int hex(const char *s) { if ((unsigned)strtoul(s, 0, 16) == 0xfeedc0deu) return 1; return 0; }
        int octal(const char *s) { if (strtol(s, 0, 8) == 01234567) return 1; return 0; }
        int greatest(const char *s) { if (strtoull(s, 0, 0) == 17000000000000000003u) return 1; return 0; }
        int real(const char *s) { if (atof(s) == 6.02214e23) return 1; return 0; }
        int single(const char *s) { if (strtof(s, 0) == 29.97f) return 1; return 0; }
        int scaled(const char *s) { if (atoi(s) * 7L - 3 == 864189) return 1; return 0; }"#,
    );
}

#[test]
fn wanted_numbers_are_written_into_fields_and_after_prefixes() {
    assert_numbers_are_written(
        r#"int option(const char *s) { if (!strncmp(s, "--baud=", 7) && atoi(s + 7) == 230400) return 1; return 0; }
        int stamp(const char *s) {
            int y, d;
            if (sscanf(s, "%4d%3d", &y, &d) == 2 && y == 1987 && d == 213) return 1;
            return 0;
        }
        int status(const char *s) {
            int code;
            long size;
            if (sscanf(s, "the server answered with %d and a body of %ld", &code, &size) != 2) return 0;
            if (code == 418 && size == 1048577) return 1;
            return 0;
        }
        int seconds(const char *s) {
            unsigned h, m, t;
            if (sscanf(s, "%u:%u:%u", &h, &m, &t) != 3 || h > 23 || m > 59 || t > 59) return 0;
            if (h * 3600 + m * 60 + t == 71999 - 70) return 1;
            return 0;
        }"#,
    );
}

#[test]
fn wanted_numbers_reach_a_loop_over_digits_a_stream_and_a_stub() {
    assert_numbers_are_written(
        r#"int by_hand(const char *s) {
            unsigned long v = 0;
            for (; *s >= '0' && *s <= '9'; s++) v = v * 10 + *s - '0';
            if (v == 9876501234) return 1;
            return 0;
        }
        int from_stdin(void) { int a, b; if (scanf("%d,%d", &a, &b) == 2 && a == 65521 && b == -40961) return 1; return 0; }
        const char *lookup(void);
        int from_stub(void) { if (atoi(lookup()) == 1234321) return 1; return 0; }"#,
    );
}

#[test]
fn keywords_that_a_shared_loop_compares_are_written_into_text() {
    let scratch = with(
        r#"static int is(const char *from, const char *to, const char *word) {
            for (; *word; from++, word++)
                if (from == to || *from != *word) return 0;
            return from == to;
        }
        static const char *token(const char *s) { while (isalpha((unsigned char)*s)) s++; return s; }
        int declaration(const char *s) {
            const char *end = token(s);
            if (!is(s, end, "ELEMENT") || *end != ' ') return 0;
            end = token(s = end + 1);
            if (!is(s, end, "REQUIRED") || *end != ' ') return 1;
            end = token(s = end + 1);
            if (is(s, end, "NOTATION")) return 2;
            return is(s, end, "NMTOKENS") ? 3 : 4;
        }"#,
    );
    assert_all_branches(&search(&scratch, &["-f", "declaration"]));
}
