//! Reproducers.

use serde_json::json;

use super::*;
use crate::model::report::{Finding, FindingKind};

const FAULTY: &str = r#"
#include <assert.h>
#include <stdio.h>
int peek(const int *a, int n) { return a[n]; }
int next(int x) { return x + 1; }
int bump(int *p) { return ++*p; }
int unchanged(int *before, int *after, int result) { return *before == *after && result; }
void grew(int *before, int *after, int result) { assert(*after > *before + 1 && result); }
void spin(void) { for (;;) {} }
void touch(const char *name) { fopen(name, "w"); }
"#;

fn add(p: &mut Project, kind: FindingKind, inputs: Json) {
    p.latest().findings.push(Finding {
        kind,
        file: "faulty.c".into(),
        line: 4,
        column: 1,
        message: "it */ fails".into(),
        sequence: Sequence { inputs: from_value(inputs).unwrap(), ..Sequence::default() },
        path: Default::default(),
        confirmed: false,
        guessed: true,
        check: None,
        suggestion: Some("n < 2".into()),
    });
}

#[test]
fn reproducers_fail_until_the_fault_is_mended() {
    let mut p = Project::new("faulty.c", FAULTY);
    p.function("int", "peek", "a: const int *; n: int");
    add(&mut p, FindingKind::OutOfBounds, json!({"a": [1, 2], "n": 2}));
    add(&mut p, FindingKind::OutOfBounds, json!({"a": [], "n": 0}));
    p.function("int", "next", "x: int");
    add(&mut p, FindingKind::SignedOverflow, json!({"x": i32::MAX}));
    for oracle in ["unchanged", "grew"] {
        p.function("int", "bump", "p: int *").settings.oracle = Some(oracle.into());
        add(&mut p, FindingKind::Oracle, json!({"p": [1]}));
    }
    p.function("void", "spin", "");
    add(&mut p, FindingKind::Timeout, json!({}));
    p.function("void", "touch", "name: const char *");
    add(&mut p, FindingKind::Sandbox, json!({"name": "touched"}));
    p.export();

    let flags = format!("CFLAGS={STRICT}");
    let run =
        |compiler| p.make(&["findings", "KPATH_TIMEOUT=1", &format!("CC={compiler}"), &flags]);
    let (ok, output, errors) = run(clang());
    assert!(ok && output.matches("reproduced: ").count() == 6, "{output}{errors}");
    assert!(errors.contains("heap-buffer-overflow") && errors.contains("signed integer overflow"));
    assert!(output.contains("unchanged(p_before, p, result)") && output.contains("Assertion"));
    assert!(p.path("out/findings/touch_sandbox_4.c").exists() && !p.path("out/touched").exists());

    p.write("faulty.c", FAULTY.replace("++*p", "*p").replace("for (;;) {}", ""));
    let (ok, output, errors) = run("gcc".into());
    let mended: Vec<_> =
        output.lines().filter_map(|l| l.strip_prefix("NOT REPRODUCED: ")).collect();
    assert_eq!(mended, ["findings/bump_oracle_4.c", "findings/spin_timeout_4.c"], "{errors}");
    assert!(!ok);
}
