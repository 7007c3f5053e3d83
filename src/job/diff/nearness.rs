//! Which branches lie at the lines that differ between two versions. It only guides the search, so a
//! change that it misses, as in a macro, is still found.

use std::collections::BTreeSet;
use std::path::Path;

use similar::{Algorithm, DiffTag};

use crate::exec::target::Target;
use crate::frontend::text::Text;
use crate::model::routine::Segment;

/// For each version, sorted: the branches of conditions on changed lines, and those that lead to such lines.
pub fn branches(old: &Target<'_>, new: &Target<'_>) -> [Vec<usize>; 2] {
    let mut near = [BTreeSet::new(), BTreeSet::new()];
    for (&ours, routine) in old.reach.routines.iter().zip(old.routines()) {
        let mut namesakes = new.reach.routines.iter().zip(new.routines());
        let Some((&theirs, _)) = namesakes.find(|(_, it)| it.name == routine.name) else {
            continue;
        };
        let changes =
            similar::capture_diff_slices(Algorithm::Myers, &lines(old, ours), &lines(new, theirs));
        let changes = changes.iter().filter(|change| change.tag() != DiffTag::Equal);
        near[0].extend(at_lines(
            old,
            ours,
            changes.clone().flat_map(|it| it.old_range()).collect(),
        ));
        near[1].extend(at_lines(new, theirs, changes.flat_map(|it| it.new_range()).collect()));
    }
    near.map(Vec::from_iter)
}

/// The source lines of a routine, without their white space.
fn lines(target: &Target<'_>, routine: usize) -> Vec<String> {
    let function = target.build.function_of(routine);
    let text =
        Text::read(Path::new(&function.path)).map(|text| text.normalised()).unwrap_or_default();
    let lines = target.build.program.routines[routine].routine.lines(&text);
    lines.map(|line| line.replace(char::is_whitespace, "")).collect()
}

/// `changed` counts from the routine's first line.
fn at_lines(target: &Target<'_>, at: usize, changed: BTreeSet<usize>) -> Vec<usize> {
    let program = &target.build.program;
    let routine = &program.routines[at].routine;
    let is_changed = |line: &u32| changed.contains(&(line.saturating_sub(routine.line) as usize));
    let leads_there = |segment: &Segment| segment.lines.iter().any(is_changed);
    let branches = routine.conditions.iter().flat_map(|condition| {
        condition
            .branches
            .iter()
            .map(|branch| is_changed(&condition.line) || leads_there(&branch.then))
    });
    program
        .branches_of(at)
        .zip(branches)
        .filter_map(|(branch, is_near)| is_near.then_some(branch))
        .collect()
}
