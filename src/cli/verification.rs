//! What `gen` does with the verdict on its tests.

use anyhow::{Result, anyhow};

use super::destination::with_advice_on_kept_tests;
use crate::emit::wording::printable;
use crate::job::cache::Cache;
use crate::job::stored::keep::Combined;
use crate::model::report::test_name;
use crate::verify::{self, FailedTest, Verification};

/// Runs the suites that have new tests. One of those that fails is left out.
pub fn leave_out_failing_tests(
    combined: &mut Combined,
    cache: &Cache,
    interrupted: bool,
    jobs: usize,
) -> Result<()> {
    let has_new_tests = |source| {
        let mut functions = combined.report.functions.iter().zip(&combined.origins);
        functions.any(|(function, origin)| origin.is_some() && function.source == source)
    };
    let compiler = verify::identity_of_compiler(&combined.report);
    let is_due =
        |&source: &usize| has_new_tests(source) && !cache.has_passed(combined, source, &compiler);
    let due = Vec::from_iter((0..combined.report.sources.len()).filter(is_due));
    let verdict = match interrupted {
        true => Ok(Verification::Interrupted),
        false if due.is_empty() => return Ok(()),
        false => verify::run(&combined.report, |source| due.contains(&source), jobs),
    };
    let verdict = with_advice_on_kept_tests(verdict, combined).map_err(|error| {
        anyhow!("{error:#}\nNothing was written. Name another compiler in CC, or write the tests with --no-verify.")
    })?;
    let failures = match verdict {
        Verification::Ran(failures) => failures,
        Verification::Impossible(reason) => {
            eprintln!("warning: the tests are not verified: {reason}, or pass --no-verify");
            return Ok(());
        }
        Verification::Interrupted => {
            eprintln!("warning: the tests are not verified, since kpath was interrupted");
            return Ok(());
        }
    };
    let has_failed =
        |source| failures.iter().any(|it| combined.report.functions[it.function].source == source);
    for source in due.into_iter().filter(|&source| !has_failed(source)) {
        cache.note_passed(combined, source, &compiler);
    }
    verify::leave_out(combined, &failures);
    let is_kept = |failure: &&FailedTest| combined.origins[failure.function].is_none();
    for FailedTest { function, test, why } in failures.iter().filter(is_kept) {
        let name = test_name(&combined.report.functions[*function].name, *test);
        eprintln!("warning: {}", printable(&format!("the kept test {name} fails: {why}")));
    }
    Ok(())
}
