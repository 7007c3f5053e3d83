//! The report as the terminal shows it.

mod brief;
mod excerpt;

use std::fmt::Write;
use std::path::Path;

use anstyle::Style;

use self::excerpt::{LONGEST_INPUT, sketch, source_line};
use super::terminal::Terminal;
use super::wording::{
    and_infeasible, as_requires, beyond_limits, contradiction, count, never, printable, shortened,
    strength,
};
use crate::model::report::{Coverage, Finding, FunctionReport, Report, Stop, listed};
use crate::model::routine::Direction;
use crate::model::uncovered::Uncovered;
use crate::model::value::{Values, describe};

/// For each function, so that it fits on a screen. `--verbose` and the report have the rest.
const MOST_UNCOVERED: usize = 5;
const MOST_FINDINGS: usize = 10;
/// A condition shares its line with its place and its nearest miss.
const LONGEST_CONDITION: usize = 60;

/// A job with more functions than this, or more lines of detail than two screens, gets the brief form.
const MOST_DETAILED_FUNCTIONS: usize = 12;
const MOST_DETAILED_LINES: usize = 100;
/// In that form.
const MOST_WARNINGS: usize = 8;

pub struct Summary {
    /// What belongs on standard error: the notes of the functions.
    pub warnings: String,
    pub text: String,
}

pub fn of(report: &Report, folder: &Path, verbose: bool, terminal: Terminal) -> Summary {
    let notes = report.functions.iter().flat_map(|function| {
        function.all_notes().into_iter().map(|note| format!("warning: {}: {note}\n", function.name))
    });
    let detailed = (verbose || report.functions.len() <= MOST_DETAILED_FUNCTIONS)
        .then(|| details(report, verbose));
    let fits = |text: &String| {
        verbose || report.functions.len() == 1 || text.lines().count() <= MOST_DETAILED_LINES
    };
    if let Some(text) = detailed.filter(fits) {
        return Summary {
            warnings: printable(&String::from_iter(notes)),
            text: text + &totals(report, folder),
        };
    }
    let mut notes: Vec<String> = notes.collect();
    if notes.len() > MOST_WARNINGS {
        let more = notes.drain(MOST_WARNINGS - 1..).count();
        notes.push(format!("warning: {more} more warnings; --verbose lists them"));
    }
    let plain = Terminal { has_colour: false, ..terminal };
    let warnings = notes.iter().map(|note| plain.line(note, Style::new())).collect();
    Summary { warnings, text: brief::text(report, terminal) + &totals(report, folder) }
}

fn details(report: &Report, verbose: bool) -> String {
    let mut text = String::new();
    for function in &report.functions {
        let name = if report.sources.len() > 1 {
            format!("{}: {}", function.file, function.name)
        } else {
            function.name.clone()
        };
        match &function.reason {
            Some(reason) => text += &format!("{name}: skipped: {reason}\n"),
            None => text += &searched(report, function, &name, verbose),
        }
    }
    printable(&text)
}

fn totals(report: &Report, folder: &Path) -> String {
    let mut text = String::new();
    let total =
        |of: fn(&FunctionReport) -> usize| report.functions.iter().map(of).sum::<usize>() as u64;
    let (tests, findings) =
        (total(|function| function.test_count()), total(|function| function.findings.len()));
    let folder = folder.to_string_lossy();
    let quoted = shlex::try_quote(&folder).unwrap_or(folder.clone());
    let _ = writeln!(
        text,
        "\nWrote {} and {} to {folder}.",
        count(tests, "test"),
        count(findings, "finding")
    );
    let _ = writeln!(text, "  run the tests:  make -C {quoted} check");
    if findings > 0 {
        let _ = writeln!(text, "  reproduce the findings:  make -C {quoted} findings");
    }
    printable(&text)
}

/// Why a search ended, and what that does and does not show.
pub fn ending(function: &FunctionReport) -> String {
    let runs = count(function.runs, "run");
    // A chance under 1% would round to 0%, so it is written with an exponent.
    let chance =
        function.estimate.map(|estimate| match (estimate.new_path_chance, estimate.seen_once) {
            (chance @ 0.01.., 0) => format!("below {:.0}%", chance * 100.0),
            (chance, 0) => format!("below {chance:.0e}"),
            (chance @ 0.01.., _) => format!("about {:.0}%", chance * 100.0),
            (chance, _) => format!("about {chance:.0e}"),
        });
    let chance = chance.map(|chance| {
        format!("; estimated chance that one more random input finds a new path: {chance}")
    });
    match function.stop {
        _ if function.through.as_ref().is_some_and(|callers| !callers.is_empty()) => {
            let callers = listed(function.through.iter().flatten());
            let rest = if function.runs > 0 {
                ", and on invented state for the branches that those leave"
            } else {
                ""
            };
            format!("tested through {callers}{rest}")
        }
        Stop::Budget if function.path_count == 0 => {
            format!("stopped after {runs}, none of which took a path; that shows nothing")
        }
        Stop::Complete => format!("complete after {runs}: the domain has no other path"),
        Stop::Saturated => {
            format!("saturated after {runs}, which is no proof{}", chance.unwrap_or_default())
        }
        Stop::LongestPath => format!(
            "longest path ({}) covered after {runs}; there are more paths",
            count(function.longest_path as u64, "step")
        ),
        Stop::Budget => format!(
            "budget spent after {runs}; there may be more paths (--time or --runs raises it)"
        ),
        Stop::Skipped => "skipped".to_owned(),
    }
}

/// The lines of a function that was not skipped.
fn searched(report: &Report, function: &FunctionReport, name: &str, verbose: bool) -> String {
    let (paths, tests) =
        (count(function.path_count, "path"), count(function.test_count() as u64, "test"));
    let mut text = format!(
        "{name}: {paths}, {}/{} branches{}, {tests}\n  {}\n",
        function.branches.covered,
        function.branches.total,
        and_infeasible(function.branches),
        ending(function)
    );
    if let more @ 1.. = function.error_branches {
        let Coverage { covered, total, .. } = function.branches;
        let _ = writeln!(
            text,
            "  {}/{total} branches with the runs that end in an error",
            covered + more
        );
    }
    text.extend(strength([function]).map(|line| format!("  {line}\n")));
    let assumptions = function.assumptions.as_deref().unwrap_or_default();
    if !assumptions.is_empty() && (verbose || function.stop == Stop::Complete) {
        let _ = writeln!(text, "  assuming: {}", assumptions.join("; "));
    }
    if !function.stubs.is_empty() {
        let names = if verbose { function.stubs.join(", ") } else { listed(&function.stubs) };
        let _ = writeln!(text, "  stubs: {names}");
    }
    if !function.contract.guessed.is_empty() {
        let _ = writeln!(text, "  guessed: {}", as_requires(&function.contract.guessed));
    }
    let (infeasible, untaken): (Vec<_>, Vec<_>) = (function.uncovered.iter())
        .filter(|branch| verbose || !branch.faults)
        .partition(|branch| branch.infeasible.is_some());
    let (most_uncovered, most_findings) =
        if verbose { (usize::MAX, usize::MAX) } else { (MOST_UNCOVERED, MOST_FINDINGS) };
    for branches in [&untaken, &infeasible] {
        branches
            .iter()
            .take(most_uncovered)
            .for_each(|branch| text += &uncovered(function, branch));
    }
    if verbose {
        text += &gaps(report, function);
    }
    function
        .findings
        .iter()
        .take(most_findings)
        .for_each(|found| text += &finding(report, function, found));
    for (more, what) in [
        (untaken.len().saturating_sub(most_uncovered), "untaken branches"),
        (infeasible.len().saturating_sub(most_uncovered), "infeasible branches"),
        (function.findings.len().saturating_sub(most_findings), "findings"),
    ] {
        if more > 0 {
            let _ = writeln!(text, "  the report has more {what}: {more}");
        }
    }
    text
}

/// The conditions that have no pair, and the mutants that survive.
fn gaps(report: &Report, function: &FunctionReport) -> String {
    let file = report.routines_of(function).first().map_or(&function.file, |routine| &routine.file);
    let unpaired = function.independence.iter().filter(|it| it.pair.is_none()).map(|it| {
        let condition = shortened(&it.condition, LONGEST_CONDITION);
        format!("  {file}:{}: no pair of tests shows that `{condition}` decides\n", it.line)
    });
    let survivors = function.survivors.iter().map(|it| {
        format!("  {file}:{}:{}: no test was seen to fail if {}\n", it.line, it.column, it.change)
    });
    unpaired.chain(survivors).collect()
}

fn uncovered(function: &FunctionReport, branch: &Uncovered) -> String {
    let condition = shortened(&branch.condition, LONGEST_CONDITION);
    let runs = if branch.faults { "only runs that do not finish" } else { "no run" };
    let claim = match (function.rules_out(branch) || branch.infeasible.is_some(), branch.direction)
    {
        (true, direction) => never(&condition, direction),
        (false, truth @ (Direction::True | Direction::False)) => {
            format!("{runs} made `{condition}` {truth}")
        }
        (false, arm) => format!("{runs} made `{condition}` take case {arm}"),
    };
    if let Some(infeasible) = &branch.infeasible {
        let why = contradiction(infeasible, LONGEST_CONDITION);
        return format!("  {}:{}: infeasible: {claim}; {why}\n", branch.file, branch.line);
    }
    let miss = match &branch.nearest {
        _ if branch.faults => String::new(),
        _ if !branch.needs.is_empty() => format!(" ({})", beyond_limits(&branch.needs)),
        Some(miss) => format!(" (nearest miss: {})", miss.needed),
        None => " (not reached)".to_owned(),
    };
    format!("  {}:{}: {claim}{miss}\n", branch.file, branch.line)
}

fn finding(report: &Report, function: &FunctionReport, finding: &Finding) -> String {
    let Finding { file, line, kind, message, sequence, .. } = finding;
    let calls = match sequence.has_state() {
        true => sketch(report, function, finding),
        false => Vec::from_iter(inputs(&sequence.inputs).map(|inputs| format!("input: {inputs}"))),
    };
    let verdict = match (finding.confirmed, finding.guessed) {
        (true, _) => Some("confirmed: a caller can do this through public functions"),
        (_, true) => Some("it rests on a guessed contract, so callers may never do this"),
        _ => None,
    };
    let advice =
        |clause| format!("to rule this input out: {}", as_requires(std::slice::from_ref(clause)));
    let lines = (source_line(report, finding).into_iter().chain(calls))
        .chain(verdict.map(str::to_owned))
        .chain(finding.suggestion.iter().map(advice));
    let lines: String = lines.map(|line| format!("      {line}\n")).collect();
    format!("  {file}:{line}: {}: {message}\n{lines}", kind.name())
}

fn inputs(values: &Values) -> Option<String> {
    (!values.is_empty()).then(|| shortened(&describe(values), LONGEST_INPUT))
}
