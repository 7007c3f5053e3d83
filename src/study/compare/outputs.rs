//! Where the outputs that a case expects are not those that the function yields here.

use std::collections::HashMap;

use super::place;
use super::suite::{ForeignTest, Tool};
use crate::model::expression;
use crate::model::study::OutputDifference;
use crate::model::value::{Value, Values};

/// Also returns how many expected outputs could not be compared. `actual` is missing if the outputs
/// do not repeat.
pub fn differences(
    tool: Tool,
    case: &ForeignTest,
    inputs: &Values,
    actual: Option<&Values>,
) -> (Vec<OutputDifference>, usize) {
    let Some(actual) = actual else { return (Vec::new(), case.outputs.len()) };
    let difference = |output: &String, expected: &Value, actual: &Value| OutputDifference {
        test: case.name.clone(),
        inputs: inputs.clone(),
        output: output.clone(),
        theirs: expected.clone(),
        ours: actual.clone(),
    };
    if tool == Tool::Kpath {
        // A report lists everything that changed, so an output that one side lacks differs too.
        let unchanged = Value::Literal("unchanged".to_owned());
        let keys: indexmap::IndexSet<&String> = case.outputs.keys().chain(actual.keys()).collect();
        let differs = |key: &String| {
            let [expected, actual] = [&case.outputs, actual].map(|outputs| outputs.get(key));
            (expected != actual).then(|| {
                difference(key, expected.unwrap_or(&unchanged), actual.unwrap_or(&unchanged))
            })
        };
        return (keys.into_iter().filter_map(differs).collect(), 0);
    }
    // PathCrawler lists single numbers that were written, even if they keep their values.
    let mut after = HashMap::new();
    place::flatten(inputs, &mut after);
    place::flatten(actual, &mut after);
    let (mut differences, mut skipped) = (Vec::new(), 0);
    for (output, expected) in &case.outputs {
        let actual = expression::parse(output).and_then(|place| after.get(&place::normal(place)));
        match actual.and_then(|actual| Some((actual, same_number(expected, actual)?))) {
            Some((_, true)) => {}
            Some((actual, false)) => differences.push(difference(output, expected, actual)),
            None => skipped += 1,
        }
    }
    (differences, skipped)
}

/// `None` unless both are numbers.
fn same_number(expected: &Value, actual: &Value) -> Option<bool> {
    let real = |value: &Value| match *value {
        Value::Int(n) => Some(n as f64),
        Value::Float(x) => Some(x),
        _ => None,
    };
    if let (Value::Int(expected), Value::Int(actual)) = (expected, actual) {
        return Some(expected == actual);
    }
    let (expected, actual) = (real(expected)?, real(actual)?);
    // A `float` is printed with only the digits that tell it from the next one.
    Some(
        expected == actual
            || f64::from(expected as f32) == actual
            || (expected.is_nan() && actual.is_nan()),
    )
}
