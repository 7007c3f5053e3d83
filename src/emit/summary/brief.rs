//! The summary of a large job: a line for each function, and then the confirmed findings.

use anstyle::{AnsiColor, Style};

use super::excerpt::{sketch, source_line};
use crate::emit::terminal::Terminal;
use crate::emit::wording::{count, number, shortened, strength};
use crate::model::report::{Finding, FindingKind, FunctionReport, Report};

const PLAIN: Style = Style::new();
const HEADING: Style = Style::new().bold();
const FAULT: Style = AnsiColor::Red.on_default().bold();
const DOUBT: Style = AnsiColor::Yellow.on_default();
/// A longer name is cut, lest it push all the figures off the screen.
const LONGEST_NAME: usize = 40;
/// What the other columns need.
const FIGURES_WIDTH: usize = 46;

pub fn text(report: &Report, terminal: Terminal) -> String {
    let strength =
        strength(&report.functions).map(|line| terminal.line(&format!("In all: {line}."), PLAIN));
    table(report, terminal) + &strength.unwrap_or_default() + &findings(report, terminal)
}

fn table(report: &Report, terminal: Terminal) -> String {
    let longest = report.functions.iter().map(|it| it.name.chars().count()).max().unwrap_or(0);
    let width = longest.min(LONGEST_NAME).min(terminal.width - FIGURES_WIDTH).max("function".len());
    let row = |name: &str, [paths, branches, tests]: [&str; 3], ending: &str, findings: &str| {
        let name =
            if name.chars().count() > width { shortened(name, width - 1) } else { name.to_owned() };
        format!("{name:width$} {paths:>10} {branches:>11} {tests:>6}  {ending:<12}  {findings}")
    };
    let mut text = terminal
        .line(&row("function", ["paths", "branches", "tests"], "ending", "findings"), HEADING);
    for functions in report.functions.chunk_by(|a, b| a.source == b.source) {
        if report.sources.len() > 1 {
            text += &terminal.line(&format!("{}:", functions[0].file), HEADING);
        }
        for function in functions {
            let FunctionReport { name, branches, findings, .. } = function;
            if let Some(reason) = &function.reason {
                text += &terminal.line(&format!("{name:width$}  skipped: {reason}"), DOUBT);
                continue;
            }
            let confirmed = findings.iter().filter(|finding| finding.confirmed).count();
            let counts = [(confirmed, "confirmed"), (findings.len() - confirmed, "other")];
            let counts =
                counts.iter().filter(|it| it.0 > 0).map(|(count, what)| format!("{count} {what}"));
            let (paths, ending) = match function.through {
                Some(_) => (String::new(), "via callers"),
                None => (number(function.path_count), function.stop.name()),
            };
            let figures = [
                &*paths,
                &format!("{}/{}", branches.covered, branches.total),
                &number(function.test_count() as u64),
            ];
            let line = row(name, figures, ending, &counts.collect::<Vec<_>>().join(", "));
            text += &terminal.line(&line, if confirmed > 0 { FAULT } else { PLAIN });
        }
    }
    text
}

/// Those that corrupt memory come first.
fn rank(kind: FindingKind) -> u8 {
    match kind {
        FindingKind::OutOfBounds | FindingKind::UseAfterFree | FindingKind::DoubleFree => 0,
        FindingKind::NullDereference | FindingKind::StackOverflow | FindingKind::Crash => 1,
        FindingKind::Leak => 2,
        _ => 3,
    }
}

fn findings(report: &Report, terminal: Terminal) -> String {
    let all = report
        .functions
        .iter()
        .flat_map(|function| function.findings.iter().map(move |it| (function, it)));
    let (mut confirmed, mut others): (Vec<_>, Vec<_>) =
        all.partition(|(_, finding)| finding.confirmed);
    fn place<'a>(
        (_, finding): &(&FunctionReport, &'a Finding),
    ) -> (u8, &'a String, u32, FindingKind) {
        (rank(finding.kind), &finding.file, finding.line, finding.kind)
    }
    for list in [&mut confirmed, &mut others] {
        list.sort_by_cached_key(|it| (place(it), it.1.sequence.describe().len()));
        list.dedup_by_key(|it| place(it));
    }
    others.retain(|other| confirmed.iter().all(|it| place(it) != place(other)));
    let mut text = String::new();
    for (function, finding) in &confirmed {
        let Finding { file, line, kind, message, .. } = finding;
        text += "\n";
        // The file may have a long path, and the message must not be what is cut.
        text += &terminal.line(&format!("{file}:{line}: confirmed {}", kind.name()), FAULT);
        let lines = [message.clone()].into_iter().chain(source_line(report, finding));
        let lines = lines.chain(sketch(report, function, finding));
        text.extend(lines.map(|line| terminal.line(&format!("    {line}"), PLAIN)));
    }
    let places = |list: &[_]| count(list.len() as u64, "place");
    text += "\n";
    text += &terminal.line(&format!("Confirmed findings: {}.", places(&confirmed)), HEADING);
    if !others.is_empty() {
        text += &terminal.line(
            &format!("Others, which callers may never bring about: {}.", places(&others)),
            PLAIN,
        );
    }
    text + &terminal.line("--verbose and the HTML report have the details.", PLAIN)
}
