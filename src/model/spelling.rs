//! A report as `report.json` has it, with paths and steps as text. This is the only place that
//! reads a path from text.

use std::collections::HashMap;
use std::convert::Infallible;

use super::path::{Alphabet, Path, Step};
use super::report::{Finding, FunctionReport, Report, Test};
use super::uncovered::Uncovered;

pub type SpelledReport = Report<String, String>;

impl Report {
    pub fn spelled(self) -> SpelledReport {
        let Ok(spelled) = self.map_functions(|mut function, alphabet| {
            function.notes = function.all_notes();
            let path = |path| Ok::<_, Infallible>(alphabet.spell(&path));
            function.map_paths(path, |step| Ok(alphabet[step].name.clone()))
        });
        spelled
    }
}

impl SpelledReport {
    /// Fails on a step that its function does not have. Its indexes must have been checked.
    pub fn parsed(self) -> Result<Report, String> {
        self.map_functions(|function, alphabet| {
            let name = function.name.clone();
            let steps: HashMap<&str, Step> =
                alphabet.steps().map(|(step, symbol)| (symbol.name.as_str(), step)).collect();
            let step = |text: &str| {
                steps.get(text).copied().ok_or_else(|| format!("`{name}` has no step `{text}`"))
            };
            let path = |text: String| text.split_whitespace().map(step).collect::<Result<_, _>>();
            let mut function =
                function.map_paths(|text| path(text).map(Path), |text| step(&text))?;
            // The note on a shortfall is worked out from the tests, which may yet change, so it is not kept.
            let shortfall = function.shortfall();
            function.notes.retain(|note| Some(note) != shortfall.as_ref());
            Ok(function)
        })
    }
}

impl<P, S> Report<P, S> {
    fn map_functions<Q, T, E>(
        mut self,
        map: impl Fn(FunctionReport<P, S>, &Alphabet) -> Result<FunctionReport<Q, T>, E>,
    ) -> Result<Report<Q, T>, E> {
        let mapped = std::mem::take(&mut self.functions).into_iter().map(|function| {
            let alphabet = self.alphabet(&function);
            map(function, &alphabet)
        });
        Ok(Report {
            functions: mapped.collect::<Result<_, _>>()?,
            format: self.format,
            version: self.version,
            interrupted: self.interrupted,
            shard: self.shard,
            job: self.job,
            sources: self.sources,
            libraries: self.libraries,
            corrections: self.corrections,
            routines: self.routines,
            listings: self.listings,
        })
    }
}

impl<P, S> FunctionReport<P, S> {
    fn map_paths<Q, T, E>(
        self,
        map_path: impl Fn(P) -> Result<Q, E>,
        map_step: impl Fn(S) -> Result<T, E>,
    ) -> Result<FunctionReport<Q, T>, E> {
        let test = |Test { sequence, path, steps, outputs, stub_calls, kills, for_callees }| {
            Ok(Test {
                sequence,
                path: map_path(path)?,
                steps,
                outputs,
                stub_calls,
                kills,
                for_callees,
            })
        };
        let finding = |finding: Finding<P>| {
            Ok(Finding {
                path: map_path(finding.path)?,
                kind: finding.kind,
                file: finding.file,
                line: finding.line,
                column: finding.column,
                message: finding.message,
                sequence: finding.sequence,
                guessed: finding.guessed,
                confirmed: finding.confirmed,
                suggestion: finding.suggestion,
                check: finding.check,
            })
        };
        let uncovered = |it: Uncovered<S>| {
            let Uncovered {
                step,
                file,
                line,
                condition,
                direction,
                faults,
                nearest,
                infeasible,
                needs,
            } = it;
            let step = map_step(step)?;
            Ok(Uncovered {
                step,
                file,
                line,
                condition,
                direction,
                faults,
                nearest,
                infeasible,
                needs,
            })
        };
        Ok(FunctionReport {
            tests: self.tests.into_iter().map(test).collect::<Result<_, _>>()?,
            extra_tests: self.extra_tests.into_iter().map(test).collect::<Result<_, _>>()?,
            findings: self.findings.into_iter().map(finding).collect::<Result<_, _>>()?,
            uncovered: self.uncovered.into_iter().map(uncovered).collect::<Result<_, _>>()?,
            name: self.name,
            file: self.file,
            line: self.line,
            stop: self.stop,
            reason: self.reason,
            runs: self.runs,
            path_count: self.path_count,
            longest_path: self.longest_path,
            branches: self.branches,
            own_branches: self.own_branches,
            solved_branches: self.solved_branches,
            error_runs: self.error_runs,
            error_branches: self.error_branches,
            mcdc: self.mcdc,
            mutants: self.mutants,
            independence: self.independence,
            survivors: self.survivors,
            estimate: self.estimate,
            contract: self.contract,
            assumptions: self.assumptions,
            stubs: self.stubs,
            through: self.through,
            left_to_others: self.left_to_others,
            notes: self.notes,
            progress: self.progress,
            timing: self.timing,
            source: self.source,
            routines: self.routines,
            signature: self.signature,
            settings: self.settings,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RELEASED: &str = include_str!("../../tests/fixtures/format-1/report.json");

    #[test]
    fn a_released_report_is_written_again_as_it_was() {
        let report = serde_json::from_str::<SpelledReport>(RELEASED).unwrap().parsed().unwrap();
        assert!(report.functions.iter().flat_map(|f| &f.tests).any(|test| test.path.0.len() > 1));
        let released: serde_json::Value = serde_json::from_str(RELEASED).unwrap();
        let mut written = serde_json::to_value(report.spelled()).unwrap()["functions"].take();
        let take = |from: &mut serde_json::Value, key| from.as_object_mut()?.shift_remove(key);
        // The fields that are new say what was so then.
        for function in written.as_array_mut().unwrap() {
            assert_eq!(take(&mut function["settings"], "state").unwrap(), "invented");
            take(&mut function["settings"], "max_calls");
            assert_eq!(take(function, "extra_tests").unwrap(), serde_json::json!([]));
            for finding in function["findings"].as_array_mut().unwrap() {
                assert_eq!(take(finding, "confirmed").unwrap(), false);
            }
        }
        assert!(written == released["functions"]);
    }

    #[test]
    fn a_step_that_the_function_lacks_is_named() {
        let mut report: SpelledReport = serde_json::from_str(RELEASED).unwrap();
        report.functions[0].tests[0].path += " -zz";
        assert!(report.parsed().unwrap_err().ends_with("has no step `-zz`"));
    }
}
