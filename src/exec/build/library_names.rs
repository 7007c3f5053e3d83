//! Finds the names of the C library that a project defines for itself.

use std::collections::BTreeMap;

use crate::frontend::project::{Project, Surroundings};
use crate::frontend::unit::Unit;
use crate::model::source::LibraryName;

/// The runner of the tests defines this for the sanitizer's library, so it is treated alike.
const OF_THE_RUNNER: &str = "__asan_default_options";

/// Gives each source its `library_names`.
pub fn note(project: &mut Project, surroundings: &dyn Surroundings) {
    let in_library = |name: &&str| {
        surroundings.in_c_library(name) || surroundings.provides(name) || *name == OF_THE_RUNNER
    };
    let defined: Vec<Vec<&str>> =
        project.units.iter().map(|unit| definitions(unit).filter(in_library).collect()).collect();
    let names_of = |(index, unit): (usize, &Unit)| {
        let is_used = |name: &&&str| {
            unit.imports.contains_key(**name)
                || unit.globals.iter().any(|g| g.external && g.variable.name == ***name)
        };
        let linked = unit.source.links.iter().flat_map(|&other| &defined[other]).filter(is_used);
        let names: BTreeMap<&str, bool> = (linked.chain(&defined[index]))
            .map(|&name| (name, unit.function(name).is_some()))
            .collect();
        let entry =
            |(name, has_body): (&str, bool)| LibraryName { name: name.to_owned(), has_body };
        names.into_iter().map(entry).collect()
    };
    let names: Vec<Vec<LibraryName>> = project.units.iter().enumerate().map(names_of).collect();
    for (unit, names) in project.units.iter_mut().zip(names) {
        unit.source.library_names = names;
    }
}

/// What a unit defines for the linker, under the name that it has in C. The target of an `alias`
/// attribute is left out, since that names the symbol in a string, where no renaming reaches it.
fn definitions(unit: &Unit) -> impl Iterator<Item = &str> {
    let functions = unit.functions.iter().filter(|f| f.external && f.symbol == f.name);
    let data = unit.globals.iter().filter(|global| global.external && global.defined);
    let names = functions.map(|f| &f.name).chain(data.map(|global| &global.variable.name));
    let text = unit.text.normalised();
    let aliases = Vec::from_iter(text.lines().filter(|it| makes_an_alias(it)).map(str::to_owned));
    let is_aliased = move |name: &str| {
        let mut words =
            aliases.iter().flat_map(|line| line.split(|c: char| !c.is_alphanumeric() && c != '_'));
        words.any(|word| word == name)
    };
    names.map(String::as_str).filter(move |name| !is_aliased(name))
}

/// Whether a line has the attribute, or a macro for it such as `weak_alias(…)`.
fn makes_an_alias(line: &str) -> bool {
    let is_called = |(at, word): (usize, &str)| {
        line[at + word.len()..].trim_start_matches('_').trim_start().starts_with('(')
    };
    line.match_indices("alias").any(is_called)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_variable_that_is_called_alias_makes_none() {
        assert!(makes_an_alias(r#"int f(void) __attribute__((__alias__ ("strlen")));"#));
        assert!(makes_an_alias("weak_alias(strlen, length);"));
        assert!(!makes_an_alias("alias_len = strlen(alias);"));
    }
}
