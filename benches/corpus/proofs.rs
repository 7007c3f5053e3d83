//! What the solver has added to a report, and whether another seed's search contradicts it.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::Scratch;

/// The seconds for each function of the other search.
const SECONDS: &str = "1";

fn infeasible(function: &Value) -> impl Iterator<Item = &Value> {
    function["uncovered"].as_array().into_iter().flatten().filter(|it| !it["infeasible"].is_null())
}

/// The branches that its inputs were the first to take, summed over the functions; and the distinct ones
/// that it has proved infeasible.
pub fn counts(functions: &[Value]) -> [usize; 2] {
    let solved = functions.iter().filter_map(|it| it["solved_branches"].as_u64()).sum::<u64>();
    let place = |branch: &Value| {
        ["file", "line", "condition", "outcome"].map(|key| branch[key].to_string())
    };
    [solved as usize, BTreeSet::from_iter(functions.iter().flat_map(infeasible).map(place)).len()]
}

/// Searches each function that has an infeasible branch again, with another seed and no solver. Returns those
/// branches that some run then takes.
pub fn contradicted(functions: &[Value], files: &[&str], flags: &[&str]) -> Vec<String> {
    let claiming = Vec::from_iter(functions.iter().filter(|it| infeasible(it).next().is_some()));
    if claiming.is_empty() {
        return Vec::new();
    }
    let names = BTreeSet::from_iter(claiming.iter().filter_map(|it| it["name"].as_str()));
    let names = Vec::from_iter(names.into_iter().flat_map(|name| ["-f", name]));
    let options =
        ["--seed", "2", "--time", SECONDS, "--no-solver", "--max-tests", "0", "--no-verify"];
    let again = Scratch::new().json(&[files, &options, &names, &["--"], flags].concat());
    let mut taken = Vec::new();
    for function in claiming {
        let is_it =
            |it: &&Value| ["name", "file", "line"].iter().all(|key| it[key] == function[key]);
        let other = again["functions"].as_array().unwrap().iter().find(is_it).unwrap();
        let is_untaken = |branch: &&Value| {
            let is_same = |it: &Value| {
                ["line", "condition", "outcome"].iter().all(|key| it[key] == branch[key])
            };
            other["uncovered"]
                .as_array()
                .unwrap()
                .iter()
                .any(|it| is_same(it) && it["faults"].is_null())
        };
        let wrong =
            infeasible(function).filter(|branch| other["reason"].is_null() && !is_untaken(branch));
        taken.extend(wrong.map(|it| {
            format!(
                "{}, line {}: {} {}",
                function["name"], it["line"], it["condition"], it["outcome"]
            )
        }));
    }
    taken
}
