//! The findings as SARIF 2.1.0, which code scanning services and editors read.

mod fingerprint;
mod rules;

use std::collections::BTreeSet;
use std::path::{Component, Path};

use anyhow::Result;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use self::fingerprint::Fingerprints;
use self::rules::rule;
use super::wording::{brief, circumstances};
use crate::model::report::{Finding, FindingKind, FunctionReport, Report};

/// A reader clicks through a flow step by step, so a longer path is cut to the steps before the fault.
const MOST_STEPS: usize = 50;
/// Most conditions fit whole; the location leads to the rest.
const LONGEST_CONDITION: usize = 100;
const ESCAPED_IN_URI: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_').remove(b'~');

/// Files inside `checkout` are named relative to it.
pub fn text(report: &Report, checkout: &Path) -> Result<String> {
    let findings = || {
        let functions = report.functions.iter();
        functions
            .flat_map(|function| function.findings.iter().map(move |finding| (function, finding)))
    };
    let kinds: BTreeSet<FindingKind> = findings().map(|(_, finding)| finding.kind).collect();
    let skipped = report.functions.iter().filter_map(|function| {
        let text = format!("{} was skipped: {}", function.name, function.reason.as_ref()?);
        let locations = [location(report, checkout, &function.file, function.line, 0)];
        Some(json!({ "level": "warning", "message": message(&text), "locations": locations }))
    });
    let mut fingerprints = Fingerprints::default();
    let results = findings().map(|(function, finding)| {
        let mut result = result(report, checkout, function, finding);
        result["partialFingerprints"] = fingerprints.next(report, function, finding);
        result
    });
    let analysis = json!({
        "tool": { "driver": {
            "name": "kpath",
            "version": report.version,
            "rules": kinds.into_iter().map(rule).collect::<Value>(),
        } },
        "invocations": [{
            "executionSuccessful": !report.interrupted,
            "toolExecutionNotifications": skipped.collect::<Value>(),
        }],
        "columnKind": "utf16CodeUnits",
        "results": results.collect::<Value>(),
    });
    super::json::text(&json!({
        "$schema": "https://json.schemastore.org/sarif-2.1.0.json",
        "version": "2.1.0",
        "runs": [analysis],
    }))
}

fn result(report: &Report, checkout: &Path, function: &FunctionReport, finding: &Finding) -> Value {
    let mut lines = vec![format!("In a call of {}, {}.", function.name, finding.message)];
    lines.extend(circumstances(finding));
    let place = location(report, checkout, &finding.file, finding.line, finding.column);
    json!({
        "ruleId": finding.kind.name(),
        "level": if finding.guessed { "warning" } else { "error" },
        "message": message(&lines.join("\n")),
        "locations": [place],
        "codeFlows": [{ "threadFlows": [{ "locations": flow(report, checkout, function, finding) }] }],
        "properties": { "function": function.name, "inputs": finding.sequence.inputs, "before": finding.sequence.before, "confirmed": finding.confirmed },
    })
}

/// The last steps of the path, and then the fault.
fn flow(report: &Report, checkout: &Path, function: &FunctionReport, finding: &Finding) -> Value {
    let (alphabet, routines) = (report.alphabet(function), report.routines_of(function));
    let flow_entry = |file: &str, line, column, text: &str| {
        let mut place = location(report, checkout, file, line, column);
        place["message"] = message(text);
        json!({ "location": place })
    };
    let steps = &finding.path.0;
    let entries = steps[steps.len().saturating_sub(MOST_STEPS)..].iter().map(|&step| {
        let symbol = &alphabet[step];
        let routine = routines[symbol.routine];
        let condition = &routine.conditions[symbol.condition];
        let verb = if condition.is_switch() { "takes case" } else { "is" };
        let text =
            format!("{} {verb} {}", brief(&condition.text, LONGEST_CONDITION), symbol.direction);
        flow_entry(&routine.file, condition.line, condition.column, &text)
    });
    entries
        .chain([flow_entry(&finding.file, finding.line, finding.column, &finding.message)])
        .collect()
}

/// In SARIF, `[text](target)` is a link. C has the same shape in `table[i](x)`.
/// `{0}` is a placeholder, so a brace that stands for itself is doubled.
fn message(text: &str) -> Value {
    json!({ "text": text.replace("](", "] (").replace('{', "{{").replace('}', "}}") })
}

/// A `line` or `column` of 0 is unknown.
fn location(report: &Report, checkout: &Path, file: &str, line: u32, column: u32) -> Value {
    let listing = report.listing(file);
    let source = || report.sources.iter().find(|source| source.file == file);
    let absolute = listing.map(|listing| &listing.path).or_else(|| Some(&source()?.path));
    let mut place = json!({ "artifactLocation": artifact(checkout, file, absolute.map_or(file, String::as_str)) });
    if line > 0 {
        place["region"] = json!({ "startLine": line });
        let text = listing.and_then(|listing| listing.text.lines().nth(line as usize - 1));
        if let Some(before) = text.and_then(|text| text.get(..column.checked_sub(1)? as usize)) {
            place["region"]["startColumn"] = (before.encode_utf16().count() + 1).into();
        }
    }
    json!({ "physicalLocation": place })
}

/// Services match a finding to their checkout by a path that is relative to it.
fn artifact(checkout: &Path, file: &str, absolute: &str) -> Value {
    let named = Path::new(file).strip_prefix(checkout).or(Path::new(file).strip_prefix("."));
    let named = named.unwrap_or(Path::new(file));
    let encoded = |path: &str| utf8_percent_encode(path, ESCAPED_IN_URI).to_string();
    if named.components().all(|part| matches!(part, Component::Normal(_))) {
        json!({ "uri": encoded(&named.to_string_lossy()), "uriBaseId": "%SRCROOT%" })
    } else {
        json!({ "uri": format!("file://{}", encoded(absolute)) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_files_inside_the_checkout_have_relative_addresses() {
        let uri = |checkout, file| artifact(Path::new(checkout), file, "/p/a b.c")["uri"].clone();
        assert_eq!(uri("/p", "/p/a b.c"), "a%20b.c");
        assert_eq!(uri("/p", "./a b.c"), "a%20b.c");
        assert_eq!(uri("/q", "/p/a b.c"), "file:///p/a%20b.c");
        assert_eq!(uri("/p/sub", "../a b.c"), "file:///p/a%20b.c");
    }
}
