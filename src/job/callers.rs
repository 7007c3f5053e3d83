//! A private function that takes the library's state is tested through its callers. It is called on
//! invented state only for the branches that their tests leave.

use std::collections::{HashMap, HashSet};

use crate::exec::build::Build;
use crate::exec::helpers::private_globals;
use crate::frontend::unit::Visibility;
use crate::model::path::{Alphabet, Step, steps_in};
use crate::model::report::{Coverage, FunctionReport, Report, Stop};
use crate::model::routine::Routine;
use crate::model::uncovered::Uncovered;

/// Whether a function's search should wait for those of its callers.
pub fn come_first(build: &Build<'_>, name: &str) -> bool {
    let (unit, reach) = (build.unit(), build.program.reach.get(name));
    unit.function(name).zip(reach).is_some_and(|(function, reach)| {
        function.visibility == Visibility::Private
            && (build.sources.apis.iter().any(|api| api.takes_state(unit, function))
                || !private_globals(build, &reach.reads).is_empty())
    })
}

/// A routine is the same in every unit that has it.
type RoutineKey = (String, u32, String);

fn key(routine: &Routine) -> RoutineKey {
    (routine.file.clone(), routine.line, routine.name.clone())
}

/// The branches and routines that tests go through, counting only functions that did not wait for callers.
#[derive(Default)]
pub struct Passage {
    /// The condition and the direction of each branch that is taken.
    taken: HashMap<RoutineKey, HashSet<(usize, usize)>>,
    callers: HashMap<RoutineKey, Vec<String>>,
}

impl Passage {
    /// Each function comes with its routines.
    pub fn of<'a>(
        functions: impl Iterator<Item = (&'a FunctionReport, Vec<&'a Routine>)>,
    ) -> Passage {
        let mut passage = Passage::default();
        for (function, routines) in
            functions.filter(|(it, _)| it.through.is_none() && !it.tests.is_empty())
        {
            let alphabet = Alphabet::new(&routines, function.settings.notation);
            let steps = steps_in(function.tests.iter().map(|test| &test.path));
            let mut entered: HashSet<usize> =
                steps.iter().map(|&step| alphabet[step].routine).collect();
            for symbol in steps.iter().map(|&step| &alphabet[step]) {
                let taken = passage.taken.entry(key(routines[symbol.routine])).or_default();
                taken.insert((symbol.condition, symbol.branch));
            }
            // A routine without conditions leaves no steps, so it is taken to have been entered.
            entered.extend((0..routines.len()).filter(|&at| routines[at].conditions.is_empty()));
            for at in entered {
                passage.callers.entry(key(routines[at])).or_default().push(function.name.clone());
            }
        }
        passage
    }

    fn takes(&self, routine: &Routine, branch: (usize, usize)) -> bool {
        self.taken.get(&key(routine)).is_some_and(|taken| taken.contains(&branch))
    }

    /// Whether the callers' tests enter a routine, and take all of its branches.
    pub fn covers(&self, routine: &Routine) -> bool {
        let branches: usize = routine.conditions.iter().map(|it| it.branches.len()).sum();
        self.callers.contains_key(&key(routine))
            && self.taken.get(&key(routine)).map_or(0, HashSet::len) == branches
    }
}

/// Gives each function that has waited the branches that its callers take, and keeps only those of its
/// tests that take another. The report must be that of a whole job.
pub fn credit(report: &mut Report) {
    let passage = Passage::of(report.functions.iter().map(|it| (it, report.routines_of(it))));
    for function in
        report.functions.iter_mut().filter(|it| it.through.is_some() && it.reason.is_none())
    {
        let routines: Vec<&Routine> =
            function.routines.iter().map(|&at| &report.routines[at]).collect();
        function.through = passage.callers.get(&key(routines[0])).cloned();
        if function.through.is_some() {
            credit_function(function, &routines, &passage);
        }
    }
}

fn credit_function(function: &mut FunctionReport, routines: &[&Routine], passage: &Passage) {
    let alphabet = Alphabet::new(routines, function.settings.notation);
    let by_callers = alphabet
        .steps()
        .filter(|(_, it)| passage.takes(routines[it.routine], (it.condition, it.branch)));
    let mut taken: HashSet<Step> = by_callers.map(|(step, _)| step).collect();
    if passage.covers(routines[0]) {
        let FunctionReport {
            name,
            file,
            line,
            through,
            source,
            routines,
            signature,
            mut settings,
            mcdc,
            mutants,
            ..
        } = std::mem::take(function);
        settings.raised_bounds.clear();
        (settings.raised_steps, settings.cuts_waits, settings.follows_public_calls) =
            (None, false, false);
        *function = FunctionReport {
            name,
            file,
            line,
            through,
            source,
            routines,
            signature,
            settings,
            mcdc,
            mutants,
            stop: Stop::Budget,
            ..FunctionReport::default()
        };
    }
    function.retain_tests(|_, test| {
        let adds =
            test.path.0.iter().any(|step| alphabet[*step].routine == 0 && !taken.contains(step));
        taken.extend(test.path.0.iter().filter(|_| adds));
        adds
    });
    let mut known: HashMap<Step, Uncovered> =
        function.uncovered.drain(..).map(|it| (it.step, it)).collect();
    let untaken = alphabet.steps().filter(|(step, _)| !taken.contains(step));
    let entry = |(step, _)| {
        known.remove(&step).unwrap_or_else(|| Uncovered::new(step, &alphabet, routines))
    };
    function.uncovered = untaken.map(entry).collect();
    let coverage = |is_counted: &dyn Fn(usize) -> bool| {
        let steps = || alphabet.steps().filter(|(_, symbol)| is_counted(symbol.routine));
        Coverage::new(steps().filter(|(step, _)| taken.contains(step)).count(), steps().count())
    };
    (function.branches, function.own_branches) =
        (coverage(&|_| true), coverage(&|routine| routine == 0));
    function.count_infeasible();
}
