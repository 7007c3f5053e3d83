//! How often a function's tests run each routine, branch and line, worked out from their paths.

use std::collections::{BTreeMap, HashMap};

use crate::model::report::{FunctionReport, Report};
use crate::model::routine::{Routine, Segment};

/// The counts of one routine.
pub struct Hits<'a> {
    pub routine: &'a Routine,
    pub calls: u64,
    /// By condition, then by branch.
    pub branches: Vec<Vec<u64>>,
}

/// One for each of the function's routines.
pub fn of_tests<'a>(report: &'a Report, function: &FunctionReport) -> Vec<Hits<'a>> {
    let unused = |routine: &'a Routine| Hits {
        routine,
        calls: 0,
        branches: routine
            .conditions
            .iter()
            .map(|condition| vec![0; condition.branches.len()])
            .collect(),
    };
    let mut routines: Vec<Hits> = report.routines_of(function).into_iter().map(unused).collect();
    let alphabet = report.alphabet(function);
    for &step in function.all_tests().flat_map(|test| &test.path.0) {
        let symbol = &alphabet[step];
        routines[symbol.routine].branches[symbol.condition][symbol.branch] += 1;
    }
    routines.iter_mut().for_each(|hits| hits.calls = hits.calls_by_flow());
    count_stepless_calls(&mut routines, function.test_count() as u64);
    routines
}

/// A routine without conditions leaves no steps, so it is counted where its callers name it.
fn count_stepless_calls(routines: &mut [Hits<'_>], tests: u64) {
    let is_stepless = |hits: &Hits<'_>| hits.routine.entry.next.is_none();
    let mut by_name: HashMap<&str, Vec<usize>> = HashMap::new();
    for (index, hits) in routines.iter().enumerate() {
        by_name.entry(&hits.routine.name).or_default().push(index);
    }
    let callees = |routines: &[Hits<'_>], caller: usize, segment: &Segment| -> Vec<usize> {
        let resolve = |name: &String| {
            let named = by_name.get(name.as_str())?;
            let is_near =
                |&&callee: &&usize| routines[callee].routine.file == routines[caller].routine.file;
            named.iter().find(is_near).or(named.first()).copied()
        };
        segment
            .calls
            .iter()
            .filter_map(resolve)
            .filter(|&callee| is_stepless(&routines[callee]))
            .collect()
    };
    // The calls that are yet to be added to each routine, and passed on to its callees.
    let mut arriving = vec![0u64; routines.len()];
    if routines.first().is_some_and(is_stepless) {
        arriving[0] = tests;
    }
    for (caller, hits) in routines.iter().enumerate() {
        for (_, segment, times) in hits.segments() {
            callees(routines, caller, segment)
                .into_iter()
                .for_each(|callee| arriving[callee] += times);
        }
    }
    // No chain of calls is longer than this, unless it is a recursion without an end.
    for _ in 0..routines.len() {
        let arrived = std::mem::replace(&mut arriving, vec![0; routines.len()]);
        if arrived.iter().all(|&times| times == 0) {
            break;
        }
        for (caller, times) in arrived.into_iter().enumerate().filter(|&(_, times)| times > 0) {
            routines[caller].calls = routines[caller].calls.saturating_add(times);
            for callee in callees(routines, caller, &routines[caller].routine.entry) {
                arriving[callee] = arriving[callee].saturating_add(times);
            }
        }
    }
}

impl<'a> Hits<'a> {
    /// For each segment: the condition that it starts from (none for the entry), the segment, and how
    /// often it runs.
    fn segments(&self) -> impl Iterator<Item = (Option<usize>, &'a Segment, u64)> {
        let conditions = self.routine.conditions.iter().zip(&self.branches).enumerate();
        let after = conditions.flat_map(|(index, (condition, counts))| {
            let branches = condition.branches.iter().zip(counts);
            branches.map(move |(branch, &times)| (Some(index), &branch.then, times))
        });
        [(None, &self.routine.entry, self.calls)].into_iter().chain(after)
    }

    /// Whatever reaches the first condition, and not by a loop, is a call. This also counts
    /// recursion and calls through pointers.
    fn calls_by_flow(&self) -> u64 {
        let Some(first) = self.routine.entry.next else { return 0 };
        let reached: u64 = self.branches.get(first).into_iter().flatten().sum();
        let again = self
            .segments()
            .filter(|(from, segment, _)| from.is_some() && segment.next == Some(first));
        // A run that calls `exit` inside the loop takes the branch back but never arrives, so the
        // difference may be too low. A condition that was reached had at least one call.
        reached.saturating_sub(again.map(|(.., times)| times).sum()).max(reached.min(1))
    }

    /// How often control comes to each line that has code, which is what gcov counts.
    pub fn lines(&self) -> BTreeMap<u32, u64> {
        let line_of = |index: usize| Some(self.routine.conditions.get(index)?.line);
        let mut lines = BTreeMap::<u32, u64>::new();
        if !self.routine.entry.lines.contains(&self.routine.line) {
            lines.insert(self.routine.line, self.calls);
        }
        for (from, segment, times) in self.segments() {
            let start = from.and_then(line_of);
            let loops = segment.next <= from && segment.next.and_then(line_of) == start;
            for &line in &segment.lines {
                let total = lines.entry(line).or_default();
                // Going on within a line is no new visit, unless it is a loop's next turn.
                if Some(line) != start || loops {
                    *total = total.saturating_add(times);
                }
            }
        }
        for (condition, counts) in self.routine.conditions.iter().zip(&self.branches) {
            let total = lines.entry(condition.line).or_default();
            *total = counts.iter().sum::<u64>().max(*total);
        }
        lines
    }
}
