//! Tells which of a report's sources can be read as one project. A report may hold the results of
//! several jobs, and one job may have had a stub for what another job's source defines.

use std::collections::BTreeSet;

use crate::model::report::Report;

/// Sources that can be read as one project. Both sets hold indexes into the report's sources.
#[derive(Default)]
pub struct Group {
    pub sources: BTreeSet<usize>,
    /// Those whose functions run in this group. The others are only linked.
    pub tested: BTreeSet<usize>,
}

/// One group, unless some sources must be kept apart.
pub fn of_sources(report: &Report) -> Vec<Group> {
    let mut groups: Vec<Group> = Vec::new();
    for (index, source) in report.sources.iter().enumerate() {
        let needed: BTreeSet<usize> = source.links.iter().copied().chain([index]).collect();
        let fits = |group: &Group| {
            let clashes = |&new| {
                let mut known = group.sources.difference(&needed);
                known.any(|&known| replaces(report, new, known) || replaces(report, known, new))
            };
            !needed.difference(&group.sources).any(clashes)
        };
        let place = groups.iter().position(fits).unwrap_or_else(|| {
            groups.push(Group::default());
            groups.len() - 1
        });
        groups[place].sources.extend(needed);
        groups[place].tested.insert(index);
    }
    groups
}

/// Whether `definer` is the same file as `user`, or is known to define a function or data that `user` lacks.
fn replaces(report: &Report, definer: usize, user: usize) -> bool {
    let user = &report.sources[user];
    let stubs = user.stubs.iter().map(|stub| &stub.name);
    let mut lacked = stubs.chain(user.undefined_data.iter().map(|data| &data.name));
    let source = &report.sources[definer];
    let defines = |name: &String| {
        let mut functions = report.functions.iter().filter(|function| function.source == definer);
        let is_lacked_too = source.undefined_data.iter().any(|data| data.name == *name);
        functions.any(|function| {
            let mut globals = function.signature.iter().flat_map(|signature| &signature.globals);
            report.routines_of(function).iter().any(|routine| routine.name == *name)
                || (!is_lacked_too && globals.any(|global| global.name == *name))
        })
    };
    source.path == user.path || lacked.any(defines)
}
