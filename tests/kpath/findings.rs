//! Faults become findings, never passing tests; and the sandbox holds.

use serde_json::json;

use crate::support::{CLANG, Scratch, each, function};

/// The kind that each function's one finding has. Each also has passing tests.
const FAULTY: [(&str, &str); 25] = [
    (
        "out-of-bounds",
        "/*@ requires \\valid_read(a + (0 .. 1)); */ int input(const int *a, _Bool far) { return a[far * 100000]; }",
    ),
    (
        "out-of-bounds",
        "int stack(unsigned char i) { char b[4] = {0}; char *p = b; return i < 5 ? p[i] : 0; }",
    ),
    (
        "out-of-bounds",
        "struct in { long a, b; char c[8]; }; int passed(struct in s, _Bool over) { return snprintf(s.c, 8 + over, \"12345678\"); }",
    ),
    (
        "out-of-bounds",
        "struct out { long a, b; char c[8]; }; struct out returned(_Bool over) { struct out s = {0}; snprintf(s.c, 8 + over, \"12345678\"); return s; }",
    ),
    ("out-of-bounds", "void copied(const char *s) { char b[8]; strcpy(b, s); puts(b); }"),
    (
        "out-of-bounds",
        "void heap(_Bool over) { char *p = calloc(3, 1); if (p) p[2 + over] = 1; free(p); }",
    ),
    (
        "out-of-bounds",
        "int global(_Bool over) { static int t[3]; int *p = t; return p[2 + over]; }",
    ),
    ("out-of-bounds", "void printed(unsigned short n) { char b[4]; sprintf(b, \"%u\", n); }"),
    ("null-dereference", "int null(int x) { int *p = x == 77 ? NULL : &x; return *p; }"),
    ("null-dereference", "void unchecked(void) { int *p = malloc(4); *p = 1; free(p); }"),
    (
        "use-after-free",
        "int freed(_Bool use) { int *p = calloc(1, 4); if (!p) return 0; free(p); return use ? *p : 0; }",
    ),
    (
        "double-free",
        "void twice(_Bool again) { void *p = malloc(1); free(p); if (again) free(p); }",
    ),
    ("division-by-zero", "unsigned rest(unsigned a, unsigned b) { return a % (b - 1000); }"),
    ("signed-overflow", "long product(long a) { return a * 3; }"),
    ("signed-overflow", "int negated(int a) { return -a; }"),
    ("signed-overflow", "int converted(double x) { return (int)x; }"),
    ("invalid-shift", "unsigned shifted(unsigned char by) { return 1u << by; }"),
    ("assertion", "void asserted(int x) { assert(x != -31337); }"),
    ("stack-overflow", "int endless(_Bool go) { return go ? 1 + endless(go) : 0; }"),
    (
        "timeout",
        "void parity(unsigned char n) { volatile unsigned char i = 0; while (i != n) i += 2; }",
    ),
    ("timeout", "void spin(int x) { while (x == 5) {} }"),
    ("assertion", "void halt(int x) { if (x == 5) for (;;) {} }"),
    ("crash", "void aborted(int x) { if (x == 3) abort(); }"),
    ("crash", "void trapped(int x) { if (x == 3) __builtin_trap(); }"),
    ("crash", "void wild(int x) { if (x == 3) *(int *)0x40001000 = 1; }"),
];

#[test]
fn each_fault_is_one_finding_at_its_line_that_a_sanitizer_confirms() {
    let head =
        "#include <assert.h>\n#include <stdio.h>\n#include <stdlib.h>\n#include <string.h>\n";
    let scratch = Scratch::with(&format!("{head}{}\n", FAULTY.map(|(_, code)| code).join("\n")));
    scratch.kpath(&["code.c", "--runs", "20000"]).expect(1);
    let report: serde_json::Value =
        serde_json::from_str(&scratch.read("kpath-out/report.json")).unwrap();
    for (index, (kind, code)) in FAULTY.iter().enumerate() {
        let searched = &report["functions"][index];
        assert_eq!(each(&searched["findings"], "kind"), [kind], "{code}");
        assert!(
            searched["findings"][0]["line"] == index + 5 && searched["tests"][0].is_object(),
            "{searched:#}"
        );
    }
    assert_eq!(function(&report, "rest")["findings"][0]["inputs"]["b"], 1000);
    assert_eq!(function(&report, "rest")["findings"][0]["suggestion"], json!(null));
    assert_eq!(function(&report, "shifted")["findings"][0]["suggestion"], "by < 32");
    assert_eq!(function(&report, "shifted")["findings"][0]["inputs"], json!({"by": 32}));
    assert_eq!(function(&report, "input")["findings"][0]["guessed"], false);
    scratch.assert_tests_pass();
    let mut make = scratch
        .command("make", &["-s", "-j2", "-C", "kpath-out", "findings", &format!("CC={CLANG}")]);
    crate::support::Ran::of(make.env("KPATH_TIMEOUT", "1").env("ASAN_OPTIONS", "symbolize=0"))
        .expect(0);
}

#[test]
fn a_fault_behind_unset_memory_says_so_and_its_reproducer_fails() {
    let scratch = Scratch::with(
        "#include <stdlib.h>
         int late(int x) {
             unsigned char *p = malloc(9000);
             if (!p) return 0;
             int y = x == 3 && p[8000] == 0xa5 ? p[9000] : 0;
             free(p);
             return y;
         }
         int always(int x) { int *p = 0; return x == 3 ? *p : 0; }",
    );
    scratch.kpath(&["code.c", "--runs", "20000"]).expect(1);
    let report = serde_json::from_str(&scratch.read("kpath-out/report.json")).unwrap();
    let says_so = |name| {
        function(&report, name)["findings"][0]["message"].as_str().unwrap().contains("never set")
    };
    assert_eq!(["late", "always"].map(says_so), [true, false]);
    for compiler in ["gcc", CLANG] {
        scratch
            .run("make", &["-sB", "-C", "kpath-out", "findings", &format!("CC={compiler}")])
            .expect(0);
    }
}

#[test]
fn a_long_loop_is_no_timeout() {
    let scratch = Scratch::with(
        "unsigned f(unsigned n) { unsigned s = 0; for (unsigned i = 0; i < n; i++) s ^= i; return s; }",
    );
    let ran = scratch.kpath(&["code.c", "--runs", "300", "--max-tests", "3"]).expect(0);
    assert!(ran.stderr.contains("--max-steps"), "{}", ran.stderr);
}

#[test]
fn a_result_that_does_not_repeat_is_never_a_test() {
    let scratch = Scratch::with(
        "#include <stdint.h>
         #include <stdlib.h>
         int unset(int x) { int y; if (x > 0) y = 1; return y; }
         int unfilled(int x) { int *p = malloc(4); if (!p) return 0; if (x > 0) *p = 1; int y = *p; free(p); return y; }
         uintptr_t address(int *p, int x) { return x > 0 ? 0 : (uintptr_t)p; }
         int *partly(int x) { int *p = malloc(8); if (p) p[0] = x; return p; }",
    );
    let report = scratch.json(&["code.c"]);
    for name in ["unset", "unfilled", "address"] {
        let searched = function(&report, name);
        assert_eq!(
            searched["tests"].as_array().unwrap().len() as u64 + 1,
            searched["path_count"],
            "{name}"
        );
        assert!(searched["notes"][0].as_str().unwrap().contains("does not repeat"), "{name}");
    }
    assert_eq!(function(&report, "partly")["tests"][0]["outputs"]["return"], json!([1]));
    scratch.assert_tests_pass();
}

#[test]
fn an_oracle_sees_the_inputs_before_and_after_and_the_result() {
    let scratch = Scratch::with(
        "int swap_if_less(int pair[2]) { if (pair[0] >= pair[1]) return 0; if (pair[0] != 13) { int t = pair[0]; pair[0] = pair[1]; pair[1] = t; } return 1; }
         int check(const int *before, const int *after, int result) {
             return after[0] >= after[1] && after[result] == before[0];
         }
         int misfit(int x) { return x; }",
    );
    let report = scratch.json(&["code.c", "-f", "swap_if_less", "--oracle", "check"]);
    let searched = &report["functions"][0];
    assert_eq!(each(&searched["findings"], "kind"), ["oracle"]);
    assert_eq!(searched["findings"][0]["inputs"]["pair"], json!([13, 14]));
    assert_eq!(each(&searched["tests"], "path"), ["a", "-a b"]);
    scratch.run("make", &["-s", "-C", "kpath-out", "findings"]).expect(0);
    scratch
        .kpath(&["code.c", "-f", "swap_if_less", "--oracle", "misfit"])
        .fails_with(&["int misfit(int *pair_before, int *pair, int result)"]);
}

#[test]
fn raw_system_calls_are_stopped_and_reported() {
    let mut bystander = std::process::Command::new("sleep").arg("60").spawn().unwrap();
    let scratch = Scratch::with(&format!(
        r#"#include <sys/syscall.h>
        #include <unistd.h>
        static long raw(long n, long a, long b) {{ long r; __asm__ volatile("syscall" : "=a"(r) : "a"(n), "D"(a), "S"(b) : "rcx", "r11", "memory"); return r; }}
        void deletes(int x) {{ if (x == 1) raw(SYS_unlink, (long)"victim", 0); }}
        void creates(int x) {{ if (x == 1) syscall(SYS_creat, "created", 0644); }}
        void empties(int x) {{ if (x == 1) raw(SYS_truncate, (long)"victim", 0); }}
        void forks(int x) {{ if (x == 1) raw(SYS_fork, 0, 0); }}
        void signals(int x) {{ if (x == 1) raw(SYS_kill, {}, 9); }}
        void connects(int x) {{ if (x == 1) syscall(SYS_socket, 1, 1, 0); }}
        void leaves(int x) {{ if (x == 1) raw(SYS_exit_group, 0, 0); }}
        void stalls(int x) {{ if (x == 1) __asm__ volatile("1: jmp 1b"); }}"#,
        bystander.id()
    ));
    scratch.write("victim", "kept");
    let names = ["deletes", "creates", "empties", "forks", "signals", "connects", "leaves"];
    let chosen: Vec<&str> = names.iter().flat_map(|name| ["-f", name]).collect();
    let report = scratch.json(&[&["code.c", "--runs", "3000"], &chosen[..]].concat());
    let survived = bystander.try_wait().unwrap().is_none();
    bystander.kill().and_then(|()| bystander.wait()).unwrap();
    assert!(survived && scratch.read("victim") == "kept" && !scratch.path("created").exists());
    for name in names {
        let searched = function(&report, name);
        assert_eq!(
            each(&searched["findings"], "kind"),
            [if name == "leaves" { "crash" } else { "sandbox" }],
            "{name}"
        );
        assert_eq!(
            (&searched["findings"][0]["inputs"], each(&searched["tests"], "path")),
            (&json!({"x": 1}), vec![&json!("-a")]),
            "{name}"
        );
    }
    assert_eq!(
        scratch.json(&["trace", "code.c", "-f", "stalls", "--input", r#"{"x": 1}"#])["finding"]["kind"],
        "timeout"
    );
}

#[test]
fn trace_says_how_far_it_ran_a_call_that_hangs() {
    let scratch = Scratch::with("int spins(unsigned x) { while (x != 1) x += 2; return 0; }");
    let traced = scratch.json(&["trace", "code.c", "--input", r#"{"x": 0}"#]);
    let searched = scratch.json(&["code.c", "--runs", "200", "--no-mutants", "--no-verify"]);
    let message = &searched["functions"][0]["findings"][0]["message"];
    assert!(message.as_str().unwrap().starts_with("it has not ended after"), "{message}");
    assert_eq!(&traced["finding"]["message"], message);
}

#[test]
fn a_struct_that_is_passed_by_value_must_lie_in_its_array() {
    let scratch = Scratch::with(
        r"struct big { long a, b, c; };
        static long first(struct big b) { return b.a; }
        //@ requires \valid(v + (0 .. 1)) && 0 <= i <= 2;
        long pick(struct big *v, int i) { return first(v[i]); }",
    );
    let report = scratch.json(&["code.c", "-f", "pick", "--runs", "2000"]);
    let findings = &function(&report, "pick")["findings"];
    assert_eq!(each(findings, "kind"), ["out-of-bounds"]);
    assert_eq!(findings[0]["inputs"]["i"], 2);
}

#[test]
fn a_word_that_is_read_from_an_array_of_bytes_must_be_aligned_unless_its_type_says_not() {
    let scratch = Scratch::with(
        "struct window { int used; unsigned char bytes[12]; };
        typedef unsigned short loose __attribute__((aligned(1)));
        int strict(struct window *w, unsigned at) { return *(unsigned short *)&w->bytes[at & 7]; }
        int lenient(struct window *w, unsigned at) { return *(loose *)&w->bytes[at & 7]; }",
    );
    let report = scratch.json(&["code.c", "-j1", "--runs", "2000"]);
    assert_eq!(each(&function(&report, "strict")["findings"], "kind"), ["crash"]);
    assert_eq!(function(&report, "lenient")["findings"], json!([]));
    scratch.assert_tests_pass();
}

#[test]
fn an_offset_that_no_signed_number_holds_makes_no_test() {
    let scratch = Scratch::with(
        "//@ requires \\valid(p) && (n == 1 || n == 0x8000000000000001);
        int ends(char *p, unsigned long n) { char *end = p + n; return n == 1 ? end != p : 2; }",
    );
    let report = scratch.json(&["code.c", "-j1", "--runs", "5000"]);
    assert_eq!(each(&function(&report, "ends")["findings"], "kind"), ["out-of-bounds"]);
    scratch.assert_tests_pass();
}
