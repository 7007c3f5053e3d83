//! Tests and reproducers that make other calls before the one under test.

use serde_json::json;

use super::*;
use crate::model::report::{Finding, FindingKind};
use crate::model::sequence::Call;

/// `keep` holds on to its pointers. The parameters of `digits` have the names of an earlier function,
/// of an earlier call's argument, and of a global that an earlier call is given.
const STORE: &str = r#"
#include <stdlib.h>
int sensor(void);
static int *kept[4], count, offset;
int spare[2] = {8, 9};
__attribute__((warn_unused_result)) static int keep(int *p) {
    *p += offset + sensor();
    kept[count] = p;
    return count++;
}
void drop(void) { free(kept[--count]); }
int digits(int keep, int p_1, int spare) {
    int number = keep + p_1 + spare;
    for (int i = 0; i < count; i++) number = 10 * number + *kept[i];
    return number;
}
int peek(int i) { return count ? kept[0][i] : 0; }
#define keep(p) 0
"#;

fn store() -> Project {
    let mut p = Project::new("store.c", STORE);
    // Without the earlier calls nothing uses `keep`, and that must not be why a build fails.
    p.source().flags = vec!["-Wno-unused-function".into()];
    p.stub(StubRole::Undefined, "int", "sensor", &[]);
    p
}

fn keep(p: &mut Project, pointee: Json) -> Call {
    let params = p.variables("p: int *");
    let signature =
        Signature { returns: p.ty("int"), params, globals: Vec::new(), variadic: false };
    Call::new("keep", signature, from_value(json!({"p": pointee})).unwrap())
}

#[test]
fn earlier_calls_come_in_order_after_the_shared_inputs_and_their_arguments_stay_alive() {
    let mut p = store();
    let calls = [json!([1]), json!([2]), json!({"$at": "spare + 1"})].map(|to| keep(&mut p, to));
    let signature = Signature {
        returns: p.ty("void"),
        params: Vec::new(),
        globals: Vec::new(),
        variadic: false,
    };
    let drop = Call::new("drop", signature, Default::default());
    p.function("int", "digits", "keep: int; p_1: int; spare: int");
    p.globals("offset: int");
    // The digits are 1 + 2 + 4, then 1 + 1 + 0, 2 + 1 + 2 and 9 + 1 - 7.
    let inputs = json!({"keep": 1, "p_1": 2, "spare": 4, "offset": 1, "sensor()": [0, 2, -7]});
    p.test(inputs, json!({"return": 7253})).sequence.before = calls.to_vec();
    let freeing = &mut p.test(json!({}), json!({"return": 1})).sequence;
    (freeing.before, freeing.heap_inputs) = (vec![calls[0].clone(), calls[1].clone(), drop], true);
    p.assert_passes();

    for test in &mut p.latest().tests {
        test.sequence.before.clear();
        test.sequence.inputs.shift_remove("offset");
    }
    p.export();
    let (ok, tap, errors) = p.make(&["check"]);
    assert!(!ok && tap.matches("not ok ").count() == 2, "{tap}{errors}");
}

#[test]
fn a_reproducer_makes_the_earlier_calls_that_its_fault_needs() {
    let mut p = store();
    let before = vec![keep(&mut p, json!([1, 2]))];
    let inputs = from_value(json!({"i": 2})).unwrap();
    p.function("int", "peek", "i: int").findings.push(Finding {
        kind: FindingKind::OutOfBounds,
        file: "store.c".into(),
        line: 17,
        column: 1,
        message: "reads past the end".into(),
        sequence: Sequence { before, inputs, ..Sequence::default() },
        path: Default::default(),
        guessed: false,
        confirmed: false,
        check: None,
        suggestion: None,
    });
    p.export();
    let (ok, output, errors) = p.make(&["findings", &format!("CFLAGS={STRICT}")]);
    assert!(ok && errors.contains("heap-buffer-overflow"), "{output}{errors}");

    p.latest().findings[0].sequence.before.clear();
    p.export();
    let (ok, output, errors) = p.make(&["findings"]);
    assert!(!ok && output.contains("NOT REPRODUCED"), "{output}{errors}");
}
