//! Judges the exported tests, and `kpath diff`, by the mutants of an independent mutator.
//!
//! Arguments choose files by name. `KPATH_OTHER` names another build of kpath whose tests are judged
//! beside these, and `SEED` draws another sample.

mod diff;
mod mutants;
mod subjects;
mod suite;
#[allow(dead_code)]
#[path = "../../tests/kpath/support.rs"]
mod support;
#[path = "../../tests/kpath/third_party.rs"]
mod third_party;

use std::{env, thread};

use subjects::Subject;
use suite::{Fate, Suite};

const HEAD: &str = "| File | Mutants | Tests | Killed | With sanitizers | Other build: tests | \
    Killed | With sanitizers | Found by `diff` |\n|---|--:|--:|--:|--:|--:|--:|--:|--:|";
/// The mutants of the samples that change no result, in groups under their reasons.
const EQUIVALENT: &str = include_str!("equivalent.txt");
const KILLED_PERCENT: usize = 90;
const FOUND_PERCENT: usize = 95;

fn main() {
    let wanted: Vec<String> = env::args().skip(1).filter(|it| !it.starts_with('-')).collect();
    let is_wanted = |it: &Subject| wanted.is_empty() || wanted.contains(&it.file);
    let mut remarks = Vec::new();
    println!("{HEAD}");
    for subject in subjects::all().into_iter().filter(is_wanted) {
        measure(&subject, &mut remarks);
    }
    println!("\n{}", remarks.join("\n"));
}

/// Prints a file's row.
fn measure(subject: &Subject, remarks: &mut Vec<String>) {
    let seed = env::var("SEED").map_or(1, |seed| seed.parse().expect("SEED is a number"));
    let (mutants, file) = (mutants::of(subject, seed), &subject.file);
    let judge = |kpath: &str| {
        let suite = Suite::generate(subject, kpath);
        (suite.tests, suite.judge(&mutants))
    };
    let (ours, theirs) = thread::scope(|scope| {
        let theirs = scope.spawn(|| env::var("KPATH_OTHER").ok().map(|kpath| judge(&kpath)));
        (judge(env!("CARGO_BIN_EXE_kpath")), theirs.join().unwrap())
    });

    let is_killed =
        |at: usize| [&ours].into_iter().chain(&theirs).any(|it| it.1[at] != Fate::Survived);
    let killed =
        Vec::from_iter((0..mutants.len()).filter(|&at| is_killed(at)).map(|at| &mutants[at]));
    let (missed, killed) = (diff::missed(subject, &killed), killed.len());
    let found = killed - missed.len();
    remarks.extend(missed.iter().map(|name| format!("not found by diff: {name}")));
    let alive = mutants.iter().zip(&ours.1).filter(|(_, fate)| **fate == Fate::Survived);
    let alive = alive.map(|(mutant, _)| &mutant.name);
    let alive = Vec::from_iter(alive.filter(|&name| EQUIVALENT.lines().all(|line| line != name)));
    let survivors = alive.len();
    remarks.extend(alive.iter().map(|name| format!("survives: {name}")));
    let mut miss_if = |is_missed: bool, target: String| {
        remarks.extend(is_missed.then(|| format!("MISSED on {file}: {target}")));
    };
    match subject.is_sample {
        true => miss_if(survivors > 0, "every survivor is equivalent".into()),
        false => miss_if(
            100 * (mutants.len() - survivors) < KILLED_PERCENT * mutants.len(),
            format!("{KILLED_PERCENT}% are killed"),
        ),
    }
    miss_if(100 * found < FOUND_PERCENT * killed, format!("diff finds {FOUND_PERCENT}%"));
    let alarms = diff::differing(subject, &diff::disguised(subject));
    assert!(alarms.is_empty(), "{alarms:?} differ in a reformatted copy of {file}");

    let cells = |(tests, fates): &(usize, Vec<Fate>)| {
        let count = |fate| fates.iter().filter(|&&it| it == fate).count();
        format!("{tests} | {} | {}", count(Fate::Killed), fates.len() - count(Fate::Survived))
    };
    let theirs = theirs.as_ref().map_or(" | | ".to_owned(), cells);
    println!("| {file} | {} | {} | {theirs} | {found} of {killed} |", mutants.len(), cells(&ours));
}
