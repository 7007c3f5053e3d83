//! Tells each place of a result by its distance from the start of a function, which an edit elsewhere leaves as it is.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::dependencies::Dependencies;
use crate::job::report_builder::FunctionResult;
use crate::model::routine::Routine;

/// Routines are given by their positions in the function's [`Dependencies`].
#[derive(Serialize, Deserialize)]
pub struct Movable {
    /// Without its routines, and with no file or line in any place.
    result: FunctionResult,
    routines: Vec<usize>,
    /// For each place, every routine in which it may lie, with the lines from that routine's start.
    places: Vec<Vec<(usize, u32)>>,
}

enum Place<'a> {
    InFile(&'a mut String, &'a mut u32),
    /// The text of a condition, whose file is not told.
    OfCondition(&'a str, &'a mut u32),
}

impl Movable {
    /// `None` if a place lies in none of the routines.
    pub fn of(result: &FunctionResult, dependencies: &Dependencies) -> Option<Movable> {
        let all = &dependencies.routines;
        let position = |routine: &Rc<Routine>| all.iter().position(|it| it == routine);
        let routines = result.routines.iter().map(position).collect::<Option<_>>()?;
        let mut result = FunctionResult { routines: Vec::new(), ..result.clone() };
        result.report.file.clear();
        let take = |place: Place<'_>| {
            let (Place::InFile(_, &mut line) | Place::OfCondition(_, &mut line)) = place;
            let holding = (0..all.len()).filter(|&at| place.is_in(&all[at]));
            let offsets = Vec::from_iter(holding.map(|at| (at, line - all[at].line)));
            place.set("", 0);
            Some(offsets).filter(|it| !it.is_empty())
        };
        let places = places(&mut result).into_iter().map(take).collect::<Option<_>>()?;
        Some(Movable { result, routines, places })
    }

    /// `None` if a place could lie in several routines, and those have moved apart.
    pub fn placed(self, dependencies: &Dependencies) -> Option<FunctionResult> {
        let (mut result, all) = (self.result, &dependencies.routines);
        for (place, offsets) in places(&mut result).into_iter().zip(self.places) {
            let line = |&(at, offset): &(usize, u32)| Some(all.get(at)?.line + offset);
            let first = line(offsets.first()?)?;
            offsets.iter().all(|it| line(it) == Some(first)).then_some(())?;
            place.set(&all[offsets[0].0].file, first);
        }
        result.routines =
            self.routines.iter().map(|&at| all.get(at).cloned()).collect::<Option<_>>()?;
        (result.report.file, result.report.line, result.report.source) = dependencies.place.clone();
        Some(result)
    }
}

impl Place<'_> {
    fn is_in(&self, routine: &Routine) -> bool {
        let has = |line: u32| (routine.line..=routine.end_line).contains(&line);
        match self {
            Place::InFile(file, line) => has(**line) && routine.file == **file,
            Place::OfCondition(text, line) => {
                has(**line)
                    && routine.conditions.iter().any(|it| it.line == **line && it.text == *text)
            }
        }
    }

    fn set(self, to_file: &str, to_line: u32) {
        match self {
            Place::InFile(file, line) => (*file, *line) = (to_file.to_owned(), to_line),
            Place::OfCondition(_, line) => *line = to_line,
        }
    }
}

fn places(FunctionResult { report, referrals, .. }: &mut FunctionResult) -> Vec<Place<'_>> {
    let mut all = Vec::new();
    all.extend(report.findings.iter_mut().map(|it| Place::InFile(&mut it.file, &mut it.line)));
    all.extend(referrals.iter_mut().map(|it| Place::InFile(&mut it.file, &mut it.line)));
    for branch in &mut report.uncovered {
        all.push(Place::InFile(&mut branch.file, &mut branch.line));
        let conflicts = branch.infeasible.iter_mut().flat_map(|it| &mut it.conflicts);
        all.extend(conflicts.map(|it| Place::OfCondition(&it.condition, &mut it.line)));
    }
    all
}
