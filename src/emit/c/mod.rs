//! The exported C tests, their reproducers, and the Makefile that builds them.

mod body;
mod checks;
mod layout;
mod makefile;
mod names;
mod number;
mod objects;
mod programs;
mod stubs;
#[cfg(test)]
mod tests;
mod unit;

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use anyhow::Result;

use self::checks::Framework;
use self::makefile::{Makefile, Purpose};
pub use self::names::claim_stem;
use super::folder::Files;
use crate::model::report::{FindingKind, Report};

/// The name, in C and in TAP, of a function's test. `index` counts from 0, and names from 1.
pub fn test_name(function_name: &str, index: usize) -> String {
    format!("test_{function_name}_{}", index + 1)
}

/// Adds all that `make check` needs, for `files` that will be written to `dir`.
pub fn add_tests(report: &Report, dir: &Path, cmocka: bool, files: &mut Files) -> Result<()> {
    let units = unit::units(report, dir)?;
    let mut makefile = Makefile::new(&report.libraries);
    let mut suites = vec![("test", Framework::Plain, Purpose::Tests)];
    if cmocka {
        suites.push(("cmocka", Framework::Cmocka, Purpose::Cmocka));
        files.add("kpath_cmocka.h", include_str!("support/kpath_cmocka.h"));
    }
    let mut finding_names = HashSet::new();
    let (mut included, mut linked) = (BTreeSet::new(), BTreeSet::new());
    for (index, unit) in units.iter().enumerate() {
        let mut is_used = unit.has_tests();
        for &(prefix, framework, purpose) in suites.iter().filter(|_| unit.has_tests()) {
            let name = format!("{prefix}_{}", unit.stem);
            files.add(format!("{name}.c"), programs::suite(unit, framework)?);
            makefile.add_program(&name, purpose, unit, &units);
        }
        for function in &unit.functions {
            for finding in &function.findings {
                let wanted = format!("{}_{}_{}", function.name, finding.kind.name(), finding.line);
                let name = names::claim_stem(&wanted, &mut finding_names);
                let text = programs::reproducer(unit, function, finding)?;
                files.add(format!("findings/{name}.c"), text);
                if finding.kind != FindingKind::Sandbox {
                    makefile.add_program(&name, Purpose::Finding, unit, &units);
                }
                is_used = true;
            }
        }
        if is_used {
            included.insert(index);
            linked.extend(unit.links.iter().copied());
        }
    }
    for unit in linked.iter().map(|&index| &units[index]) {
        let name = format!("link_{}", unit.stem);
        files.add(format!("{name}.c"), programs::wrapper(unit)?);
        makefile.add_wrapper(&name, unit);
    }
    included.union(&linked).for_each(|&index| makefile.add_copy(&units[index]));
    files.add("kpath_test.h", include_str!("support/kpath_test.h"));
    files.add("kpath_test.c", include_str!("support/kpath_test.c"));
    files.add("kpath_inputs.c", include_str!("support/kpath_inputs.c"));
    files.add("Makefile", makefile.finish(cmocka));
    Ok(())
}
