//! The report as JUnit XML: a suite for each function, in which tests pass and findings fail.

use anyhow::Result;

use super::wording::{calls, circumstances, excerpt, infeasible_branches, values};
use super::xml::Element;
use crate::model::path::Alphabet;
use crate::model::report::test_name;
use crate::model::report::{Finding, FunctionReport, Report, Test};

pub fn document(report: &Report) -> Result<Vec<u8>> {
    let root = with_totals(Element::new("testsuites").with("name", "kpath"), &report.functions);
    Ok(root
        .children(report.functions.iter().map(|function| suite(report, function)))
        .document(None)?)
}

fn with_totals(element: Element, functions: &[FunctionReport]) -> Element {
    let sum = |of: fn(&FunctionReport) -> usize| functions.iter().map(of).sum::<usize>();
    let (failures, skipped) =
        (sum(|function| function.findings.len()), sum(|function| function.reason.iter().len()));
    let seconds: f64 = functions.iter().map(|function| function.timing.search_seconds).sum();
    element
        .with("tests", sum(|function| function.test_count()) + failures + skipped)
        .with("failures", failures)
        .with("errors", 0)
        .with("skipped", skipped)
        .with("time", format!("{seconds:.3}"))
}

fn suite(report: &Report, function: &FunctionReport) -> Element {
    let alphabet = report.alphabet(function);
    // Jenkins takes what is before the last dot for the package, and the rest for the class.
    let class = format!("{}.{}", function.file, function.name);
    let case = |name: &str, file: &str, line: u32| {
        let case = Element::new("testcase").with("name", name).with("classname", &class);
        case.with("file", file).with("line", line)
    };
    let tests = function.all_tests().enumerate().map(|(index, test)| {
        let name = test_name(&function.name, index);
        case(&name, &function.file, function.line).children([system_out(test, &alphabet)])
    });
    let findings = function.findings.iter().map(|finding| {
        let name = format!(
            "{} at {}:{}:{}",
            finding.kind.name(),
            finding.file,
            finding.line,
            finding.column
        );
        case(&name, &finding.file, finding.line).children([failure(finding, &alphabet)])
    });
    let skipped = function.reason.iter().map(|reason| {
        let skipped = Element::new("skipped").with("message", reason);
        case(&function.name, &function.file, function.line).children([skipped])
    });
    let suite =
        Element::new("testsuite").with("name", format!("{}:{}", function.file, function.name));
    with_totals(suite, std::slice::from_ref(function))
        .children([properties(function)])
        .children(tests.chain(findings).chain(skipped))
}

fn properties(function: &FunctionReport) -> Element {
    let properties = [
        ("stop", function.stop.name().to_owned()),
        ("runs", function.runs.to_string()),
        ("paths", function.path_count.to_string()),
        ("branches", format!("{}/{}", function.branches.covered, function.branches.total)),
        ("infeasible_branches", function.branches.infeasible.to_string()),
    ];
    let property = |(name, value)| Element::new("property").with("name", name).with("value", value);
    let proofs = infeasible_branches(function).map(|line| ("infeasible", line));
    Element::new("properties").children(properties.into_iter().chain(proofs).map(property))
}

fn system_out(test: &Test, alphabet: &Alphabet) -> Element {
    let (inputs, outputs) = (calls(&test.sequence), values(&test.outputs));
    let text = format!(
        "Input: {inputs}\nOutput: {outputs}\nPath: {}",
        excerpt(&alphabet.spell(&test.path))
    );
    Element::new("system-out").text(&text)
}

fn failure(finding: &Finding, alphabet: &Alphabet) -> Element {
    let mut lines = vec![format!("{}:{}: {}", finding.file, finding.line, finding.message)];
    lines.extend(circumstances(finding));
    lines.push(format!("Path: {}", excerpt(&alphabet.spell(&finding.path))));
    let failure = Element::new("failure").with("type", finding.kind.name());
    failure.with("message", &finding.message).text(&lines.join("\n"))
}
