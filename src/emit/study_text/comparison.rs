//! The paths of two tools side by side, and where their results differ.

use super::{notes, or_empty};
use crate::emit::table::Table;
use crate::emit::wording::{count, printable};
use crate::model::study::{ComparedPath, FoundBy, SetAside, SuiteComparison};
use crate::model::value::describe;

/// Without `--all-rows`, a list is cut to so many entries and a line to so many characters, so that
/// each list fits on a screen.
const MOST_ENTRIES: usize = 10;
const LONGEST_LINE: usize = 200;

/// Each side, its name in CSV, and its heading.
const SIDES: [(FoundBy, &str, &str); 3] = [
    (FoundBy::Both, "both", "In both"),
    (FoundBy::OnlyOurs, "only_ours", "Only ours"),
    (FoundBy::OnlyTheirs, "only_theirs", "Only theirs"),
];

pub fn text(comparison: &SuiteComparison, fold: bool) -> String {
    let SuiteComparison { function, tool, against, both, only_ours, only_theirs, .. } = comparison;
    let tests = count(comparison.their_tests as u64, "test");
    let mut text = format!("{function}: against {tests} of {tool} in {against}\n");
    for (side, _, heading) in SIDES {
        let paths = comparison.paths.iter().filter(|path| path.side == side);
        text += &list(heading, paths.map(path).collect(), fold);
    }
    let differences = comparison.differences.iter().map(|difference| {
        let (output, theirs, ours) = (&difference.output, &difference.theirs, &difference.ours);
        [
            format!("{}: {output} is {ours} here, and {theirs} there", difference.test),
            describe(&difference.inputs),
        ]
    });
    text += &list("Outputs that differ", differences.collect(), fold);
    let aside =
        |test: &SetAside| [format!("{}: {}", test.test, test.reason), describe(&test.inputs)];
    for (heading, entries) in [
        ("Their inputs outside our contract", &comparison.outside),
        ("Their inputs that fail here", &comparison.failing),
    ] {
        text += &list(heading, entries.iter().map(aside).collect(), fold);
    }
    text += &format!(
        "\n{both} in both, {only_ours} only ours, {only_theirs} only theirs; outputs that differ: {}; inputs outside our contract: {}\n",
        comparison.differences.len(),
        comparison.outside.len()
    );
    printable(&(text + &notes(&comparison.notes)))
}

fn path(path: &ComparedPath) -> [String; 2] {
    let steps = if path.path.is_empty() { "(no steps)" } else { &path.path };
    let test = or_empty(path.test.as_ref().map(|test| format!("{test}: ")));
    [steps.to_owned(), test + &describe(&path.inputs)]
}

/// An entry is two lines: what it is, and its inputs.
fn list(heading: &str, entries: Vec<[String; 2]>, fold: bool) -> String {
    if entries.is_empty() {
        return String::new();
    }
    let shown = if fold { entries.len().min(MOST_ENTRIES) } else { entries.len() };
    let short = |line: &String| match line.char_indices().nth(LONGEST_LINE).filter(|_| fold) {
        Some((end, _)) => format!("{}...", &line[..end]),
        None => line.clone(),
    };
    let mut text = format!("\n{heading}:\n");
    for [what, inputs] in &entries[..shown] {
        text += &format!("  {}\n      {}\n", short(what), short(inputs));
    }
    if shown < entries.len() {
        text += &format!("  ({} more; --all-rows shows all)\n", entries.len() - shown);
    }
    text
}

/// One row for each path that is listed.
pub fn csv(comparison: &SuiteComparison) -> String {
    let mut table = Table::new(&["side", "path", "their_test", "inputs"], &[]);
    for (side, name, _) in SIDES {
        for path in comparison.paths.iter().filter(|path| path.side == side) {
            let test = or_empty(path.test.as_ref());
            table.add([name.to_owned(), path.path.clone(), test, describe(&path.inputs)]);
        }
    }
    table.csv()
}
