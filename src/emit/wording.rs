//! Numbers, and text from sources and inputs, made fit for the terminal and for documents.

use crate::model::report::{Coverage, Finding, FunctionReport, listed};
use crate::model::routine::Direction;
use crate::model::sequence::Sequence;
use crate::model::uncovered::{Conflict, Infeasible, Uncovered};
use crate::model::value::{Values, describe};

/// Keeps one huge input from swamping a document. `report.json` and the C tests have the whole text.
const LONGEST_TEXT: usize = 2_000;

const CONFIRMED: &str =
    "Confirmed: it takes only calls of public functions, as their users may make them.";
const GUESSED: &str = "It rests on a guessed contract, so callers may never do this.";

/// Text from a source or an input must not be able to control the terminal.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() && c != '\n' { ' ' } else { c }).collect()
}

/// `1,024`.
pub fn number(number: u64) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    groups.join(",")
}

/// `1 path`, or `1,024 paths`.
pub fn count(amount: u64, noun: &str) -> String {
    format!("{} {noun}{}", number(amount), if amount == 1 { "" } else { "s" })
}

/// The score and the MC/DC of some functions together, if they have anything to count.
pub fn strength<'a>(functions: impl IntoIterator<Item = &'a FunctionReport>) -> Option<String> {
    let (score, mcdc) = strength_figures(functions);
    let [killed, mutants, covered, conditions] =
        [score.covered, score.total, mcdc.covered, mcdc.total].map(|it| it as u64);
    let parts = [
        (mutants > 0).then(|| format!("{} of {} killed", number(killed), count(mutants, "mutant"))),
        (conditions > 0).then(|| {
            format!("MC/DC for {} of {}", number(covered), count(conditions, "condition"))
        }),
    ];
    Some(Vec::from_iter(parts.into_iter().flatten()).join("; ")).filter(|text| !text.is_empty())
}

/// The mutants that are killed, and the conditions that have a pair.
pub fn strength_figures<'a>(
    functions: impl IntoIterator<Item = &'a FunctionReport>,
) -> (Coverage, Coverage) {
    let (mut score, mut mcdc) = (Coverage::default(), Coverage::default());
    for function in functions {
        let (mutants, pairs) =
            (function.mutants.unwrap_or_default(), function.mcdc.unwrap_or_default());
        score = Coverage::new(score.covered + mutants.killed, score.total + mutants.total);
        mcdc = Coverage::new(mcdc.covered + pairs.covered, mcdc.total + pairs.total);
    }
    (score, mcdc)
}

/// The claim that no input takes a branch. Its condition is given as it should be shown.
pub fn never(condition: &str, direction: Direction) -> String {
    match direction {
        Direction::True | Direction::False => format!("`{condition}` is never {direction}"),
        arm => format!("`{condition}` never takes case {arm}"),
    }
}

/// A line for each of a function's infeasible branches, with its place and its proof.
pub fn infeasible_branches(function: &FunctionReport) -> impl Iterator<Item = String> {
    function.uncovered.iter().filter_map(|branch| {
        let Uncovered { file, line, condition, direction, infeasible, .. } = branch;
        let why = contradiction(infeasible.as_ref()?, LONGEST_TEXT);
        let claim = never(&brief(condition, LONGEST_TEXT), *direction);
        let text = format!("{file}:{line}: infeasible in {}: {claim}; {why}", function.name);
        Some(printable(&text).replace('\n', " "))
    })
}

/// What a branch contradicts. Each condition is cut after `most` characters.
pub fn contradiction(infeasible: &Infeasible, most: usize) -> String {
    let conflict = |Conflict { line, condition, direction }: &Conflict| match direction {
        Direction::True | Direction::False => {
            format!("`{}` {direction} (line {line})", brief(condition, most))
        }
        arm => format!("case {arm} of `{}` (line {line})", brief(condition, most)),
    };
    let contract = infeasible.by_contract.then(|| "the contract".to_owned());
    match Vec::from_iter(infeasible.conflicts.iter().map(conflict).chain(contract)) {
        all if all.is_empty() && infeasible.for_any_call => "no values make it so".to_owned(),
        all if all.is_empty() => "no input that meets the contract makes it so".to_owned(),
        all => format!("it contradicts {}", listed(all)),
    }
}

/// For a branch that no input within the limits of these flags can take.
pub fn beyond_limits(flags: &[String]) -> String {
    format!(
        "none can under the assumptions; a higher {} or another contract may reach it",
        flags.join(" or ")
    )
}

/// `, 2 infeasible`, or nothing.
pub fn and_infeasible(branches: Coverage) -> String {
    match branches.infeasible {
        0 => String::new(),
        count => format!(", {} infeasible", number(count as u64)),
    }
}

/// Clauses as they would be typed at a shell.
pub fn as_requires(clauses: &[String]) -> String {
    let quoted = |clause: &String| format!("--require '{}'", clause.replace('\'', "'\\''"));
    clauses.iter().map(quoted).collect::<Vec<_>>().join(" ")
}

/// Cut after `most` characters, with an ellipsis.
pub fn shortened(text: &str, most: usize) -> String {
    text.char_indices().nth(most).map_or(text.to_owned(), |(end, _)| format!("{}…", &text[..end]))
}

/// Replaces the characters that XML forbids, and those that hide or reorder the text near them.
pub fn visible(text: &str) -> String {
    let is_hidden = |c: char| {
        (c.is_control() && c != '\n' && c != '\t')
            || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
    };
    text.replace(is_hidden, "\u{fffd}")
}

/// On one line, and cut after `most` characters.
pub fn brief(text: &str, most: usize) -> String {
    let words: Vec<_> = text.split_whitespace().take(most).collect();
    shortened(&visible(&words.join(" ")), most)
}

/// Safe to show, and cut only if it is very long.
pub fn excerpt(text: &str) -> String {
    visible(&shortened(text, LONGEST_TEXT))
}

pub fn values(values: &Values) -> String {
    excerpt(&describe(values))
}

/// The earlier calls, and then the inputs.
pub fn calls(sequence: &Sequence) -> String {
    excerpt(&sequence.describe())
}

/// What a reader needs to know of a finding beside its place and message, a line for each thing.
pub fn circumstances(finding: &Finding) -> Vec<String> {
    let inputs = calls(&finding.sequence);
    let rule_out = |clause| {
        let option = as_requires(std::slice::from_ref(clause));
        format!("To rule this input out: {option}")
    };
    let lines = [
        (!inputs.is_empty()).then(|| format!("Input: {inputs}")),
        finding.confirmed.then(|| CONFIRMED.to_owned()),
        finding.guessed.then(|| GUESSED.to_owned()),
        finding.suggestion.as_ref().map(rule_out),
    ];
    lines.into_iter().flatten().collect()
}
