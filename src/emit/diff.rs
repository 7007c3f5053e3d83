//! The verdicts of `kpath diff`, as the terminal shows them.

use super::c;
use super::wording::{count, printable, shortened};
use crate::model::diff::{CALLS, Diff, Difference, FAULT, FunctionDiff, Verdict};
use crate::model::report::listed;
use crate::model::value::{Value, Values};

/// Of one difference: enough to see what has happened. `--json` has the rest.
const MOST_OUTPUTS: usize = 6;
/// A few lines of a terminal.
const LONGEST_TEXT: usize = 400;

const VERDICTS: [(Verdict, &str); 5] = [
    (Verdict::Differs, "differs"),
    (Verdict::NoDifferenceFound, "no difference found"),
    (Verdict::Added, "added"),
    (Verdict::Removed, "removed"),
    (Verdict::Same, "same"),
];

/// A function that is the same without a search has no line of its own.
pub fn text(diff: &Diff) -> String {
    let (mut text, mut totals) = (String::new(), Vec::new());
    for (verdict, words) in VERDICTS {
        let functions: Vec<_> = diff.functions.iter().filter(|it| it.verdict == verdict).collect();
        totals.extend((!functions.is_empty()).then(|| format!("{words}: {}", functions.len())));
        let shown = functions.into_iter().filter(|it| verdict != Verdict::Same || it.runs > 0);
        text.extend(shown.map(|it| function(diff, it, words)));
    }
    let gap = if text.is_empty() { "" } else { "\n" };
    printable(&format!(
        "{text}{gap}{}; {}\n",
        count(diff.functions.len() as u64, "function"),
        totals.join(", ")
    ))
}

fn function(diff: &Diff, function: &FunctionDiff, verdict: &str) -> String {
    let FunctionDiff { file, name, reason, through, runs, .. } = function;
    let how = match reason {
        Some(reason) => format!(": {reason}"),
        None if !through.is_empty() => format!(", through {}", listed(through)),
        None if function.verdict != Verdict::NoDifferenceFound => String::new(),
        None if *runs == 0 => {
            ": no public function calls it; -f compares it on invented state".to_owned()
        }
        None => format!(" in {}, which is no proof", count(*runs, "run")),
    };
    let mut text = format!("{file}: {name}: {verdict}{how}\n");
    for Difference { sequence, old, new, .. } in &function.differences {
        let subject = function.subject.map(|at| &diff.subjects.functions[at]);
        let calls = subject.map(|subject| c::sketch(&diff.subjects, subject, sequence));
        for line in calls.iter().flat_map(|calls| calls.lines()) {
            text += &format!("{}\n", shortened(line, LONGEST_TEXT));
        }
        text += &format!("  old: {}\n  new: {}\n", outputs(old), outputs(new));
    }
    text
}

fn outputs(values: &Values) -> String {
    let output = |(key, value): (&String, &Value)| match (key.as_str(), value) {
        (FAULT, Value::Text(text)) => String::from_utf8_lossy(text).into_owned(),
        (CALLS, Value::Text(text)) => format!("calls: {}", String::from_utf8_lossy(text)),
        _ => format!("{key} = {value}"),
    };
    let mut parts: Vec<String> = values.iter().take(MOST_OUTPUTS).map(output).collect();
    parts.extend(
        (values.len() > MOST_OUTPUTS).then(|| format!("and {} more", values.len() - MOST_OUTPUTS)),
    );
    if parts.is_empty() {
        "it returns".to_owned()
    } else {
        shortened(&parts.join(", "), LONGEST_TEXT)
    }
}
