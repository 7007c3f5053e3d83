//! The data from which the script lists a function's tests and findings. It stays text until the
//! function is opened, and only one page of it ever becomes elements.

use maud::{Markup, PreEscaped, html};
use serde::Serialize;

use crate::emit::lettering::LetteredRoutine;
use crate::emit::wording::{calls, excerpt, values};
use crate::model::path::Alphabet;
use crate::model::report::FunctionReport;
use crate::model::report::test_name;

/// `report.js` has the same types, as `Data`, `Routine` and `TestOrFinding`.
#[derive(Serialize)]
struct ScriptData<'a> {
    routines: Vec<RoutineData<'a>>,
    cases: Vec<TestOrFinding>,
}

#[derive(Serialize)]
struct RoutineData<'a> {
    id: usize,
    name: &'a str,
    /// The letter and the `data-state` of each.
    conditions: Vec<(&'a str, &'static str)>,
    /// The name and the `data-state` of each.
    #[serde(rename = "steps")]
    branches: Vec<(&'a str, &'static str)>,
}

/// A test or a finding.
#[derive(Serialize)]
struct TestOrFinding {
    name: String,
    inputs: String,
    outputs: String,
    path: String,
    /// For a finding: the id of the routine that holds the fault, if the page shows it, and the line.
    #[serde(skip_serializing_if = "Option::is_none")]
    fault: Option<(Option<usize>, u32)>,
}

/// `nth` counts from 1.
pub fn finding_name(nth: usize) -> String {
    format!("finding_{nth}")
}

pub fn script(
    function: &FunctionReport,
    alphabet: &Alphabet,
    shown: &[LetteredRoutine<'_>],
) -> Markup {
    let routines = shown.iter().map(|lettered| RoutineData {
        id: lettered.id,
        name: &lettered.routine.name,
        conditions: (lettered.conditions.iter())
            .map(|condition| (condition.letter.as_str(), condition.coverage.state()))
            .collect(),
        branches: (lettered.branches.iter())
            .map(|branch| (branch.name.as_str(), branch.coverage.state()))
            .collect(),
    });
    let findings = (1..).zip(&function.findings).map(|(nth, finding)| {
        let around = shown.iter().find(|lettered| super::source::holds(lettered.routine, finding));
        TestOrFinding {
            name: finding_name(nth),
            inputs: calls(&finding.sequence),
            outputs: format!("{} at line {}", finding.kind.name(), finding.line),
            path: alphabet.spell(&finding.path),
            fault: Some((around.map(|lettered| lettered.id), finding.line)),
        }
    });
    let tests = function.all_tests().enumerate().map(|(index, test)| TestOrFinding {
        name: test_name(&function.name, index),
        inputs: calls(&test.sequence),
        outputs: match test.stub_calls.as_ref().filter(|calls| !calls.rounds.is_empty()) {
            Some(calls) if test.outputs.is_empty() => excerpt(&format!("calls {calls}")),
            Some(calls) => excerpt(&format!("{}; calls {calls}", values(&test.outputs))),
            None => values(&test.outputs),
        },
        path: alphabet.spell(&test.path),
        fault: None,
    });
    let data = ScriptData { routines: routines.collect(), cases: findings.chain(tests).collect() };
    // Without a `<`, no text can end the element or open a comment in it.
    let json = serde_json::to_string(&data).unwrap_or_default().replace('<', "\\u003c");
    html! { script type="application/json" { (PreEscaped(json)) } }
}
