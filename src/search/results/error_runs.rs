//! The runs of a program for verifiers that take a branch and then end in an error. They are no tests, and
//! one finding stands for many of them, but Test-Comp counts their branches.

use std::collections::BTreeSet;

use kpath_runtime::outcome::{Fault, Outcome};

use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::walk::Input;
use crate::model::report::FunctionReport;
use crate::search::corpus::Corpus;

pub(super) fn add(target: &Target<'_>, corpus: &Corpus<'_>, report: &mut FunctionReport) {
    if !target.is_for_verifiers() {
        return;
    }
    let found = sandboxed(target, |machine| {
        let (mut taken, mut runs) = (BTreeSet::new(), Vec::new());
        for input in corpus.unfinished().map(|it| Input::unpacked(&target.plan, it)) {
            let ends = match machine.run(&input) {
                Outcome::Fault(Fault::SystemCall(_) | Fault::Stuck) => false,
                outcome => matches!(outcome, Outcome::Fault(_) | Outcome::AssumptionFailed),
            };
            let before = taken.len();
            taken.extend(
                machine
                    .steps()
                    .iter()
                    .filter(|&&step| ends && !corpus.features.covers(step.into()))
                    .copied(),
            );
            runs.extend((taken.len() > before).then(|| machine.last_sequence(&input)));
        }
        (runs, taken.len())
    });
    (report.error_runs, report.error_branches) = found.unwrap_or_default();
}
