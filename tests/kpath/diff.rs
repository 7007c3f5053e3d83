//! `kpath diff`.

use serde_json::{Value, json};

use crate::support::{Scratch, function};

const QUICK: [&str; 2] = ["--runs", "30000"];

fn diff(old: &str, new: &str) -> Value {
    let scratch = Scratch::with(old);
    scratch.write("new.c", new);
    scratch.json(&[&["diff", "code.c", "new.c"], &QUICK[..]].concat())
}

fn verdicts(diff: &Value) -> Vec<String> {
    let verdict = |it: &Value| format!("{} {}", it["name"], it["verdict"]).replace('"', "");
    diff["functions"].as_array().unwrap().iter().map(verdict).collect()
}

fn first_difference<'a>(diff: &'a Value, name: &str) -> &'a Value {
    &function(diff, name)["differences"][0]
}

#[test]
fn results_writes_calls_and_faults_are_differences() {
    let old = "void send(int);
        int result(int x) { return x > 70000; }
        void write(int *p, int x) { if (x == 4242) *p = 1; }
        void call(unsigned char x) { send(x); }
        int fault(int x) { return x == 0 ? 0 : 100 / x; }
        int caller(int x) { return result(x) + 1; }";
    let new = (old.replace("x > 70000", "x >= 70000").replace("*p = 1", "*p = 2"))
        .replace("send(x)", "send(x & 127)")
        .replace("x == 0 ? 0 : ", "");
    let diff = diff(old, &new);
    assert!(verdicts(&diff).iter().all(|it| it.ends_with(" differs")), "{diff}");
    let result = first_difference(&diff, "result");
    assert_eq!(result["inputs"], json!({"x": 70000}));
    assert_eq!([&result["old"], &result["new"]], [&json!({"return": 0}), &json!({"return": 1})]);
    assert_eq!(first_difference(&diff, "write")["inputs"]["x"], 4242);
    assert_eq!(first_difference(&diff, "call")["inputs"]["x"], 128);
    assert_eq!(first_difference(&diff, "call")["new"]["<calls>"], "send(0)");
    let fault = first_difference(&diff, "fault")["new"]["<fault>"].as_str().unwrap();
    assert!(fault.starts_with("division-by-zero"), "{fault}");
}

#[test]
fn same_needs_a_proof_and_a_signature_is_not_guessed_at() {
    let old = "static const int table[2] = {3, 4};
        int renamed(int a, int b) { int sum = a / 2 + b / 2; return sum; }
        int narrow(unsigned char c) { return c * 2; }
        unsigned wide(unsigned n) { return n * 2; }
        int data(_Bool i) { return table[i]; }
        int retyped(int n) { return n; }
        int turned(int m, int n, int a[m][n]) { return a[0][0]; }
        int rows(int m, int n, int a[m][n]) { return a[0][0]; }
        int gone(void) { return 1; }";
    let new = "static const int table[2] = {3, 5};
        int\nrenamed(int x, int y)\n{\n\tint mean = x / 2 + y / 2;\n\treturn mean;\n}
        int narrow(unsigned char c) { return c + c; }
        unsigned wide(unsigned n) { return n << 1; }
        int data(_Bool i) { return table[i]; }
        int retyped(long n) { return n; }
        int turned(int n, int m, int a[m][n]) { return a[0][0]; }
        int rows(int h, int w, int a[h][w]) { return a[0][0]; }
        int fresh(void) { return 1; }";
    let diff = diff(old, new);
    let expected = [
        "renamed same",
        "narrow same",
        "wide same",
        "data differs",
        "retyped differs",
        "turned differs",
        "rows same",
        "fresh added",
        "gone removed",
    ];
    assert_eq!(verdicts(&diff), expected);
    let retyped = function(&diff, "retyped");
    assert!(retyped["reason"].as_str().unwrap().contains("long"), "{retyped}");
    assert_eq!(retyped["differences"], json!([]));
}

#[test]
fn a_difference_in_hidden_state_is_shown_by_the_fewest_calls() {
    let old = "#include <stdlib.h>
        typedef struct gate gate;
        struct gate { int tries; };
        gate *gate_new(void) { return calloc(1, sizeof(gate)); }
        void gate_knock(gate *g) { g->tries++; }
        int gate_is_locked(const gate *g) { return g->tries >= 3; }
        void gate_free(gate *g) { free(g); }";
    let diff = diff(old, &old.replace(">= 3", "> 3").replace("tries", "knocks"));
    let calls = first_difference(&diff, "gate_is_locked")["before"].as_array().unwrap();
    let knocks = calls.iter().filter(|call| call["function"] == "gate_knock");
    assert_eq!(knocks.map(|it| it["repeat"]["times"].as_u64().unwrap_or(1)).sum::<u64>(), 3);
    assert_eq!(function(&diff, "gate_new")["differences"], json!([]));
}

#[test]
fn the_old_version_and_its_headers_come_from_git() {
    let scratch = Scratch::new();
    scratch.write("include/limit.h", "#define LIMIT 10\n");
    scratch.write("src/code.c", "#include \"limit.h\"\nint fits(int n) { return n <= LIMIT; }\n");
    let git =
        "git init -q && git add . && git -c user.name=t -c user.email=t@example.org commit -qm a";
    scratch.run("sh", &["-c", git]).expect(0);
    let since =
        |revision| scratch.kpath(&["diff", "--git", revision, "src/code.c", "--", "-Iinclude"]);
    assert!(since("HEAD").expect(0).stdout.contains("same: 1"));
    scratch.write("include/limit.h", "#define LIMIT 11\n");
    let printed = since("HEAD").expect(1).stdout;
    assert!(printed.contains("fits: differs") && printed.contains("11"), "{printed}");
    since("nowhere").fails_with(&["nowhere"]);
    let status = scratch.run("git", &["status", "--porcelain"]).stdout;
    assert_eq!(status, " M include/limit.h\n");
}

#[test]
fn bad_input_gets_its_cause() {
    let scratch = Scratch::with("int f(void) { return 1; }");
    scratch.write("broken.c", "int f(void) { return }");
    scratch.kpath(&["diff", "code.c"]).fails_with(&["two versions", "--git"]);
    scratch.kpath(&["diff", "broken.c", "code.c"]).fails_with(&["old version", "broken.c"]);
    scratch.kpath(&["diff", "code.c", "code.c", "-f", "g"]).fails_with(&["`g`"]);
    scratch.kpath(&["diff", "--git", "HEAD", "code.c"]).fails_with(&["git"]);
}
