//! Measures kpath beside its peers, in one run on one machine. Arguments choose parts by name.

#[path = "../corpus/clock.rs"]
mod clock;
mod coverage;
#[path = "../corpus/gcov.rs"]
mod gcov;
#[allow(dead_code)]
#[path = "../corpus/projects.rs"]
mod projects;
mod release;
mod scale;
#[allow(dead_code)]
#[path = "../../tests/kpath/support.rs"]
mod support;
#[path = "../../tests/kpath/third_party.rs"]
mod third_party;
mod throughput;

use std::process::ExitCode;
use std::time::Instant;

/// The rows of the table, as they are measured.
#[derive(Default)]
struct Table {
    missed: usize,
}

impl Table {
    /// `met` is missing where there is no target.
    fn row(&mut self, work: &str, measured: String, target: &str, met: Option<bool>) {
        self.missed += usize::from(met == Some(false));
        println!(
            "| {work} | {measured} | {target}{} |",
            if met == Some(false) { " **MISSED**" } else { "" }
        );
    }
}

fn seconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64()
}

/// The median of each figure over several rounds. Peers take turns within a round, so that they
/// meet the same noise.
fn medians<const N: usize>(rounds: usize, round: impl Fn() -> [f64; N]) -> [f64; N] {
    let all: Vec<[f64; N]> = (0..rounds).map(|_| round()).collect();
    std::array::from_fn(|figure| {
        let mut values: Vec<f64> = all.iter().map(|round| round[figure]).collect();
        values.sort_by(f64::total_cmp);
        values[rounds / 2]
    })
}

fn main() -> ExitCode {
    type Part = fn(&mut Table);
    let parts: [(&str, Part); 9] = [
        ("runs", throughput::runs_a_second),
        ("paths", throughput::all_paths),
        ("commands", throughput::whole_commands),
        ("proofs", throughput::proofs),
        ("cores", scale::two_cores),
        ("memory", scale::ten_million_paths),
        ("coverage", coverage::beside_libfuzzer),
        ("tests", release::many_tests),
        ("library", release::whole_library),
    ];
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let mut table = Table::default();
    println!("| Work | Measured | Target |\n|---|---|---|");
    for (_, part) in
        parts.iter().filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name))
    {
        part(&mut table);
    }
    println!("\nTargets missed: {}", table.missed);
    if table.missed > 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS }
}
