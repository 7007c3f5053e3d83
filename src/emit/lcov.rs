//! The coverage of the exported tests, as an lcov tracefile.

use std::collections::BTreeMap;

use super::hits::{self, Hits};
use super::wording::infeasible_branches;
use crate::model::report::Report;

/// The counts of one file, summed over the tests of all functions.
#[derive(Default)]
struct FileCounts<'a> {
    /// The calls of each routine, by its line and name.
    functions: BTreeMap<(u32, &'a str), u64>,
    /// The count of each branch, by its condition's line, routine, and index in that routine.
    conditions: BTreeMap<(u32, &'a str, usize), Vec<u64>>,
    lines: BTreeMap<u32, u64>,
}

pub fn text(report: &Report) -> String {
    let mut files = BTreeMap::<&str, FileCounts>::new();
    for hits in report.functions.iter().flat_map(|function| hits::of_tests(report, function)) {
        files.entry(&hits.routine.file).or_default().add(&hits);
    }
    let text = |(file, mut counts): (&str, FileCounts)| {
        let listing = report.listing(file);
        // Compilers differ on which closing braces have code, and none is a statement.
        for (number, line) in (1..).zip(listing.iter().flat_map(|listing| listing.text.lines())) {
            if line.trim() == "}" {
                counts.lines.remove(&number);
            }
        }
        counts.text(listing.map_or(file, |listing| &listing.path))
    };
    // The format has no mark for them that all its readers know, but it allows comments at the top.
    let infeasible = report.functions.iter().flat_map(infeasible_branches);
    infeasible.map(|line| format!("#{line}\n")).chain(files.into_iter().map(text)).collect()
}

fn add(total: &mut u64, times: u64) {
    *total = total.saturating_add(times);
}

impl<'a> FileCounts<'a> {
    fn add(&mut self, hits: &Hits<'a>) {
        let routine = hits.routine;
        add(self.functions.entry((routine.line, &routine.name)).or_default(), hits.calls);
        for (index, (condition, counts)) in
            routine.conditions.iter().zip(&hits.branches).enumerate()
        {
            let totals = self.conditions.entry((condition.line, &routine.name, index)).or_default();
            totals.resize(totals.len().max(counts.len()), 0);
            totals.iter_mut().zip(counts).for_each(|(total, &times)| add(total, times));
        }
        for (line, times) in hits.lines() {
            add(self.lines.entry(line).or_default(), times);
        }
    }

    fn text(&self, path: &str) -> String {
        // The format has no escapes, and a line break would begin a record of the name's choosing.
        let mut text = format!("TN:kpath\nSF:{}\n", path.replace(['\n', '\r'], "?"));
        text.extend(self.functions.keys().map(|(line, name)| format!("FN:{line},{name}\n")));
        text.extend(self.functions.iter().map(|((_, name), n)| format!("FNDA:{n},{name}\n")));
        text += &totals("FN", self.functions.values());
        let mut blocks = BTreeMap::<u32, usize>::new();
        for (&(line, ..), counts) in &self.conditions {
            let block = blocks.entry(line).and_modify(|block| *block += 1).or_default();
            let reached = counts.iter().any(|&times| times > 0);
            for (branch, times) in counts.iter().enumerate() {
                let times = if reached { times.to_string() } else { "-".to_owned() };
                text += &format!("BRDA:{line},{block},{branch},{times}\n");
            }
        }
        text += &totals("BR", self.conditions.values().flatten());
        text.extend(self.lines.iter().map(|(line, times)| format!("DA:{line},{times}\n")));
        text + &totals("L", self.lines.values()) + "end_of_record\n"
    }
}

/// How many were found, and how many hit.
fn totals<'a>(kind: &str, counts: impl Iterator<Item = &'a u64> + Clone) -> String {
    let hit = counts.clone().filter(|&&times| times > 0).count();
    format!("{kind}F:{}\n{kind}H:{hit}\n", counts.count())
}
