//! The differences of a replay, as the terminal shows them.

use super::wording::{count, printable, shortened};
use crate::model::replay::{
    Behaviour, Change, ChangedInput, FunctionReplay, Replay, ReplayedFinding,
};
use crate::model::report::test_name;
use crate::model::value::{Value, describe};

/// Of each kind, for each function: enough to see a pattern. `--json` has the rest.
const MOST_SHOWN: usize = 5;
/// Two lines of a narrow terminal.
const LONGEST_TEXT: usize = 160;

const KINDS: [(Change, &str); 6] = [
    (Change::NewFinding, "new finding"),
    (Change::ChangedResult, "changed result"),
    (Change::ChangedPath, "changed path"),
    (Change::ChangedFinding, "changed finding"),
    (Change::MendedFinding, "mended finding"),
    (Change::NoResult, "lost result"),
];

pub fn text(replay: &Replay) -> String {
    let mut text: String = replay.functions.iter().map(function).collect();
    let total = |of: fn(&FunctionReplay) -> usize| {
        replay.functions.iter().filter(|function| function.reason.is_none()).map(of).sum::<usize>()
            as u64
    };
    let (tests, findings) = (total(|function| function.tests), total(|function| function.findings));
    let replayed = format!("Replayed {} and {}", count(tests, "test"), count(findings, "finding"));
    text += &match replay.differences {
        0 => format!("{replayed}: no differences.\n"),
        some => format!(
            "\n{replayed}: {}.\n  to accept them, run `kpath gen` as before, with --resume\n",
            count(some as u64, "difference")
        ),
    };
    printable(&text)
}

fn function(replayed: &FunctionReplay) -> String {
    if let Some(reason) = &replayed.reason {
        return format!("{}: {}: not replayed: {reason}\n", replayed.file, replayed.name);
    }
    let (mut counts, mut details) = (Vec::new(), String::new());
    for (kind, noun) in KINDS {
        let of_kind: Vec<_> =
            replayed.differences.iter().filter(|found| found.kind == kind).collect();
        counts.extend((!of_kind.is_empty()).then(|| count(of_kind.len() as u64, noun)));
        details.extend(
            of_kind.iter().take(MOST_SHOWN).map(|found| difference(&replayed.name, noun, found)),
        );
        if of_kind.len() > MOST_SHOWN {
            details += &format!(
                "  and {} more of that kind; --json has all\n",
                of_kind.len() - MOST_SHOWN
            );
        }
    }
    match counts.is_empty() {
        true => String::new(),
        false => format!("{}: {}: {}\n{details}", replayed.file, replayed.name, counts.join(", ")),
    }
}

fn difference(function: &str, noun: &str, difference: &ChangedInput) -> String {
    let ChangedInput { before, after, .. } = difference;
    let subject =
        difference.test.map_or_else(|| outcome(before), |nth| test_name(function, nth - 1));
    let mut lines = Vec::new();
    lines.extend(
        (!difference.inputs.is_empty())
            .then(|| format!("input: {}", short(describe(&difference.inputs)))),
    );
    match (&before.outputs, &after.outputs) {
        (Some(then), Some(now))
            if difference.kind == Change::ChangedPath
                || then != now
                || before.stub_calls != after.stub_calls =>
        {
            let show = |value: Option<&Value>| value.map_or("not written".to_owned(), short);
            let keys = then.keys().chain(now.keys().filter(|key| !then.contains_key(*key)));
            lines.extend(keys.filter(|key| then.get(*key) != now.get(*key)).map(|key| {
                format!("{key}: was {}, is now {}", show(then.get(key)), show(now.get(key)))
            }));
        }
        _ => lines.push(format!("now: {}", outcome(after))),
    }
    if let Some((then, now)) =
        before.stub_calls.as_ref().zip(after.stub_calls.as_ref()).filter(|(a, b)| a != b)
    {
        lines.extend([
            format!("calls were: {}", short(then)),
            format!("calls are now: {}", short(now)),
        ]);
    }
    if let (Change::ChangedPath, Some(then), Some(now)) =
        (difference.kind, &before.path, &after.path)
    {
        lines.extend([format!("was: {}", short(then)), format!("now: {}", short(now))]);
    }
    lines.extend(
        difference.outside_contract.then(|| "today's contract rules this input out".to_owned()),
    );
    let lines: String = lines.iter().map(|line| format!("      {line}\n")).collect();
    format!("  {noun}: {subject}\n{lines}")
}

fn outcome(behaviour: &Behaviour) -> String {
    match behaviour {
        Behaviour { finding: Some(ReplayedFinding { kind, file, line, message }), .. } => {
            format!("{file}:{line}: {}: {message}", kind.name())
        }
        Behaviour { reason: Some(reason), .. } => reason.clone(),
        Behaviour { outputs: Some(outputs), .. } if !outputs.is_empty() => short(describe(outputs)),
        _ => "it returns".to_owned(),
    }
}

fn short(text: impl ToString) -> String {
    shortened(&text.to_string(), LONGEST_TEXT)
}
