//! Holds the solver alone against running every input, on 2,000 seeded functions. Two arguments choose other seeds.

#[path = "../tests/kpath/enumeration.rs"]
mod enumeration;
#[allow(dead_code)]
#[path = "../tests/kpath/support.rs"]
mod support;

use std::process::ExitCode;

use enumeration::Tally;

const FUNCTIONS: u64 = 2_000;
const FUNCTIONS_PER_FILE: u64 = 25;

fn main() -> ExitCode {
    let given = Vec::from_iter(std::env::args().filter_map(|argument| argument.parse().ok()));
    let [from, to] = given.try_into().unwrap_or([0, FUNCTIONS]);
    let mut tally = Tally::default();
    for first in (from..to).step_by(FUNCTIONS_PER_FILE as usize) {
        let known = tally.differences.len();
        enumeration::check(first..to.min(first + FUNCTIONS_PER_FILE), &mut tally);
        tally.differences[known..].iter().for_each(|difference| println!("{difference}"));
    }
    let Tally { paths, faults, with_paths, complete, differences } = tally;
    println!(
        "{} of {} functions differ; the solver found {paths} paths and {faults} faults, and proved {complete} of the {with_paths} that have a path complete",
        differences.len(),
        to - from
    );
    if differences.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
