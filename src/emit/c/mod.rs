//! The exported C tests, their reproducers, and the Makefile that builds them.

mod body;
mod calls;
mod checks;
pub mod cmake;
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
mod recipe;
mod stubs;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, HashSet};

use anyhow::Result;

use self::body::BodyWriter;
use self::checks::Framework;
use self::included::{EMPTY_HEADERS, included_sources};
pub use self::names::claim_stem;
use self::recipe::{HOST_FILTER, Purpose, Recipe, wrapper_name};
use super::folder::Files;
use crate::model::report::{FindingKind, FunctionReport, Report};
use crate::model::sequence::Sequence;
use crate::model::source::Stub;

/// A program that runs tests of one source.
pub struct Suite {
    /// An index into the report's sources.
    pub source: usize,
    /// Its target in the Makefile, which is also its path.
    pub program: String,
    /// In the order in which they run: indexes into the report's functions, and into their tests.
    pub tests: Vec<(usize, usize)>,
}

/// What is written beside the plain tests and their Makefile.
#[derive(Clone, Copy, Default)]
pub struct Extras {
    pub cmocka: bool,
    pub unity: bool,
    pub cmake: bool,
}

/// The calls of a sequence as a few lines of C, or else in words.
pub fn sketch(report: &Report, function: &FunctionReport, sequence: &Sequence) -> String {
    let code = included_sources(report)
        .and_then(|sources| BodyWriter::new(&sources[function.source], function)?.sketch(sequence));
    code.unwrap_or_else(|_| sequence.describe())
}

/// Adds all that `make check` needs. The report's paths are absolute, or lead from the output folder.
pub fn add_tests(report: &Report, extras: Extras, files: &mut Files) -> Result<Vec<Suite>> {
    let sources = included_sources(report)?;
    let mut recipe = Recipe { libraries: report.libraries.clone(), ..Recipe::default() };
    let frameworks = [
        (extras.cmocka, "cmocka", Framework::Cmocka, Purpose::Cmocka),
        (extras.unity, "unity", Framework::Unity, Purpose::Unity),
    ];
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
                recipe.add_program(&format!("test_{stem}"), purpose, included, public, &sources);
            let position =
                |function| report.functions.iter().position(|it| std::ptr::eq(it, function));
            let tests =
                included.tests(public).filter_map(|(it, test, _)| Some((position(it)?, test)));
            programs.push(Suite { source: index, program, tests: tests.collect() });
            for (_, prefix, framework, purpose) in frameworks.into_iter().filter(|it| it.0) {
                let name = format!("{prefix}_{stem}");
                files.add(format!("{name}.c"), programs::suite(included, framework, public)?);
                recipe.add_program(&name, purpose, included, public, &sources);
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
                    recipe.add_program(&name, Purpose::Finding, included, false, &sources);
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
        files.add(format!("{}.c", wrapper_name(included)), programs::wrapper(included)?);
        recipe.add_wrapper(included);
    }
    tested.union(&linked).for_each(|&index| recipe.add_source(&sources[index]));
    add_support(report, extras, &mut recipe, files);
    files.add("Makefile", makefile::text(&recipe));
    if extras.cmake {
        files.add(cmake::FILE_NAME, cmake::text(&recipe));
    }
    Ok(programs)
}

/// Adds those of the runner's files that the tests need.
fn add_support(report: &Report, extras: Extras, recipe: &mut Recipe, files: &mut Files) {
    let mut sequences = report.functions.iter().flat_map(|function| function.sequences());
    let has_registers = sequences.any(|sequence| !sequence.registers.is_empty());
    let mut tests = report.functions.iter().flat_map(|function| function.all_tests());
    let has_calls = report.sources.iter().flat_map(|source| &source.stubs).any(Stub::is_logged)
        || has_registers
        || recipe.needs_filter()
        || tests.any(|test| test.stub_calls.is_some());
    let has_checks = report.findings().any(|finding| finding.check.is_some());
    let sources = [
        ("kpath_test", true, include_str!("support/kpath_test.c")),
        ("kpath_inputs", true, include_str!("support/kpath_inputs.c")),
        ("kpath_calls", has_calls, include_str!("support/kpath_calls.c")),
        ("kpath_devices", has_registers, include_str!("support/kpath_devices.c")),
        ("kpath_endless", report.has_endless_tests(), include_str!("support/kpath_endless.c")),
        ("kpath_ensures", has_checks, include_str!("support/kpath_ensures.c")),
    ];
    for (name, _, text) in sources.into_iter().filter(|it| it.1) {
        files.add(format!("{name}.c"), text);
        recipe.support.push(name);
    }
    let others = [
        ("kpath_test.h", true, include_str!("support/kpath_test.h")),
        ("kpath_cmocka.h", extras.cmocka, include_str!("support/kpath_cmocka.h")),
        ("kpath_unity.h", extras.unity, include_str!("support/kpath_unity.h")),
        (&format!("{HOST_FILTER}.c"), recipe.needs_filter(), include_str!("support/kpath_host.c")),
    ];
    others.into_iter().filter(|it| it.1).for_each(|(name, _, text)| files.add(name, text));
    for header in BTreeSet::from_iter(report.sources.iter().flat_map(|it| &it.empty_headers)) {
        let text = "/* Stands for a header of the target's compiler. Flags define what is used of it. */\n";
        files.add(format!("{EMPTY_HEADERS}/{header}"), text);
    }
}
