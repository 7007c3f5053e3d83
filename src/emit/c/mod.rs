//! The exported C tests, their reproducers, and the Makefile that builds them.

mod body;
mod calls;
mod checks;
mod code;
mod comments;
mod expectations;
mod included;
mod makefile;
mod names;
mod number;
mod objects;
mod programs;
mod queues;
mod stubs;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;

use self::body::BodyWriter;
use self::checks::Framework;
use self::included::included_sources;
use self::makefile::{Makefile, Purpose};
pub use self::names::claim_stem;
use super::folder::Files;
use crate::model::report::{FindingKind, FunctionReport, Report};
use crate::model::sequence::Sequence;
use crate::model::source::Stub;
use crate::model::value::{HALTS, RUNS_ON};

/// A program that runs tests of one source.
pub struct Suite {
    /// An index into the report's sources.
    pub source: usize,
    /// Its target in the Makefile, which is also its path.
    pub program: String,
    /// In the order in which they run: indexes into the report's functions, and into their tests.
    pub tests: Vec<(usize, usize)>,
}

/// The calls of a sequence as a few lines of C, or else in words.
pub fn sketch(report: &Report, function: &FunctionReport, sequence: &Sequence) -> String {
    let code = included_sources(report)
        .and_then(|sources| BodyWriter::new(&sources[function.source], function)?.sketch(sequence));
    code.unwrap_or_else(|_| sequence.describe())
}

/// Adds all that `make check` needs. The report's paths are absolute, or lead from the output folder.
pub fn add_tests(report: &Report, cmocka: bool, files: &mut Files) -> Result<Vec<Suite>> {
    let sources = included_sources(report)?;
    let mut makefile = Makefile::new(&report.libraries);
    if cmocka {
        files.add("kpath_cmocka.h", include_str!("support/kpath_cmocka.h"));
    }
    let mut programs = Vec::new();
    let mut finding_names = HashSet::new();
    let (mut tested, mut linked) = (BTreeSet::new(), BTreeSet::new());
    for (index, included) in sources.iter().enumerate() {
        let mut is_used = false;
        for public in [true, false].into_iter().filter(|&it| included.tests(it).next().is_some()) {
            let private_stem = included.private_stem.as_ref().filter(|_| !public);
            let stem = private_stem.unwrap_or(&included.stem);
            let purpose =
                if private_stem.is_some() { Purpose::PrivateTests } else { Purpose::Tests };
            files.add(
                format!("test_{stem}.c"),
                programs::suite(included, Framework::Plain, public)?,
            );
            let program =
                makefile.add_program(&format!("test_{stem}"), purpose, included, public, &sources);
            let position =
                |function| report.functions.iter().position(|it| std::ptr::eq(it, function));
            let tests =
                included.tests(public).filter_map(|(it, test, _)| Some((position(it)?, test)));
            programs.push(Suite { source: index, program, tests: tests.collect() });
            if cmocka {
                let name = format!("cmocka_{stem}");
                files.add(
                    format!("{name}.c"),
                    programs::suite(included, Framework::Cmocka, public)?,
                );
                makefile.add_program(&name, Purpose::Cmocka, included, public, &sources);
            }
            linked.extend(public.then_some(index));
            is_used = true;
        }
        for function in &included.functions {
            for finding in &function.findings {
                let wanted = format!("{}_{}_{}", function.name, finding.kind.name(), finding.line);
                let name = claim_stem(&wanted, &mut finding_names);
                let text = programs::reproducer(included, function, finding)?;
                files.add(format!("findings/{name}.c"), text);
                if finding.kind != FindingKind::Sandbox {
                    makefile.add_program(&name, Purpose::Finding, included, false, &sources);
                }
                is_used = true;
            }
        }
        if is_used {
            tested.insert(index);
            linked.extend(included.links.iter().copied());
        }
    }
    for included in linked.iter().map(|&index| &sources[index]) {
        let name = format!("link_{}", included.stem);
        files.add(format!("{name}.c"), programs::wrapper(included)?);
        makefile.add_wrapper(&name, included);
    }
    tested.union(&linked).for_each(|&index| makefile.add_copy(&sources[index]));
    files.add("kpath_test.h", include_str!("support/kpath_test.h"));
    files.add("kpath_test.c", include_str!("support/kpath_test.c"));
    files.add("kpath_inputs.c", include_str!("support/kpath_inputs.c"));
    let tests = || report.functions.iter().flat_map(|function| function.all_tests());
    let has_registers =
        report.functions.iter().flat_map(|it| it.sequences()).any(|it| !it.registers.is_empty());
    if report.sources.iter().flat_map(|source| &source.stubs).any(Stub::is_logged)
        || has_registers
        || tests().any(|test| test.stub_calls.is_some())
    {
        files.add("kpath_calls.c", include_str!("support/kpath_calls.c"));
    }
    if has_registers {
        files.add("kpath_devices.c", include_str!("support/kpath_devices.c"));
    }
    if tests().any(|test| [HALTS, RUNS_ON].iter().any(|key| test.outputs.contains_key(*key))) {
        files.add("kpath_endless.c", include_str!("support/kpath_endless.c"));
    }
    if report.findings().any(|finding| finding.check.is_some()) {
        files.add("kpath_ensures.c", include_str!("support/kpath_ensures.c"));
    }
    files.add("Makefile", makefile.finish(cmocka));
    Ok(programs)
}
