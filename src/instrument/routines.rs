//! Describes a function as a routine: its conditions in source order, with numbered branches.

use std::collections::HashMap;

use anyhow::{Result, ensure};

use super::branch_points::{self, BranchPoint};
use super::flow::Flow;
use super::goals;
use super::ir::Node;
use super::program::{BranchInfo, Instrumented, Operands, Program};
use super::steps::Probe;
use crate::frontend::conditions::{CaseLabel, ParameterUse, SourceCondition};
use crate::frontend::project::Project;
use crate::model::routine::{Branch, Condition, Routine};

/// Adds a function to the program as a routine, and returns the places where it takes a step.
/// `origin` is its unit, and its position among that unit's functions.
pub fn add<'m>(
    function: Node<'m>,
    origin: (usize, usize),
    project: &Project,
    program: &mut Program,
) -> Result<Vec<Probe<'m>>> {
    let (unit, position) = origin;
    let source = &project.units[unit].functions[position];
    let mut written = source.conditions.written.clone();
    let mut points = branch_points::find(function, &source.conditions);
    for point in points.iter_mut().filter(|point| point.condition.is_none()) {
        point.condition = Some(written.len());
        written.push(unwritten(point, written.len()));
    }
    let mut points_of = vec![Vec::new(); written.len()];
    for &point in &points {
        point.condition.into_iter().for_each(|index| points_of[index].push(point));
    }
    let mut used: Vec<usize> = points.iter().filter_map(|point| point.condition).collect();
    // Within one use of a macro, the order of its expansion decides.
    used.sort_by_key(|&index| (written[index].span.0, written[index].order));
    used.dedup();

    let (routine, first_branch) = (program.routines.len(), program.branches.len());
    let mut conditions = Vec::new();
    let mut probes = Vec::new();
    for (condition, &index) in used.iter().enumerate() {
        let (in_source, first) = (&written[index], program.branches.len());
        let mut directions = Vec::new();
        for &point in &points_of[index] {
            let (goal, compared) = goals::of_test(&point);
            let cases = in_source.cases.clone().unwrap_or_default();
            directions = if point.is_switch() {
                goals::of_cases(goal, &cases)
            } else {
                goals::both_ways(goal)
            };
            let signed = goal.operands == Operands::Signed;
            probes.push(Probe { point, condition, first_branch: first, compared, signed, cases });
        }
        let arity = directions.len();
        program.branches.extend(directions.iter().map(|&(_, goal)| BranchInfo {
            routine,
            condition,
            first,
            arity,
            goal,
        }));
        conditions.push(Condition {
            text: in_source.text.clone(),
            line: in_source.start.0,
            column: in_source.start.1,
            end_line: in_source.end.0,
            end_column: in_source.end.1,
            branches: directions
                .into_iter()
                .map(|(direction, _)| Branch { direction, then: Default::default() })
                .collect(),
        });
    }
    let renumbering = project.units[unit].renumberings[position].clone();
    let flow = Flow::new(function, &probes, source.line..=source.end_line, renumbering);
    for probe in &probes {
        let branches = conditions[probe.condition].branches.iter_mut();
        for (branch, segment) in branches.zip(flow.after(probe)) {
            branch.then = segment;
        }
    }
    let (name, file, entry) =
        (source.name.clone(), project.display_name(&source.path), flow.entry(function));
    ensure!(
        !flow.is_exhausted(),
        "`{name}` has thousands of branches that go on into the same long code; make that a function"
    );
    let parameter_uses = used.iter().map(|&index| written[index].parameters).collect();
    let positions: HashMap<usize, usize> = used.into_iter().zip(0..).collect();
    let decisions = source.conditions.decisions.iter();
    let decisions =
        decisions.filter_map(|it| it.renumbered(|index| positions.get(&index).copied()));
    let routine = Routine {
        name,
        file,
        line: source.line,
        end_line: source.end_line,
        entry,
        conditions,
        decisions: decisions.collect(),
        mutants: Vec::new(),
    };
    let first_mutant = program.mutations.len();
    program.routines.push(Instrumented {
        routine,
        origin,
        first_branch,
        first_mutant,
        parameter_uses,
    });
    Ok(probes)
}

/// A condition that the syntax tree did not show, as in a bound of a variable-length parameter.
fn unwritten(point: &BranchPoint<'_>, order: usize) -> SourceCondition {
    let place = point.place();
    let values = point.user.operands().into_iter().skip(1).filter_map(Node::int);
    let cases = point
        .is_switch()
        .then(|| values.map(|v| CaseLabel { lo: v.into(), hi: v.into() }).collect());
    SourceCondition {
        text: if branch_points::is_asm_goto(point.user) { "asm goto" } else { "…" }.to_owned(),
        start: place,
        end: (place.0, place.1 + 1),
        order,
        span: (place, place),
        cases,
        parameters: ParameterUse::None,
    }
}
