//! How the exported C files include one of the user's sources: its path, flags and stand-ins.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result};

use super::names::{claim_stem, reserved};
use super::stubs;
use crate::model::library;
use crate::model::report::{FunctionReport, Report};
use crate::model::source::{Source, StubRole, macros};
use crate::model::value::{EXIT, FAILING_ALLOCATION};

/// These make every use of a weak symbol go through the global offset table, where a test can set
/// it, and keep the linker from putting a null in the place of that.
const THROUGH_OFFSET_TABLE: [&str; 3] = ["-fPIC", "-fno-plt", "-Wa,-mrelax-relocations=no"];

pub struct IncludedSource<'a> {
    pub report: &'a Report,
    pub source: &'a Source,
    /// Its position among the report's sources.
    index: usize,
    /// Names the files that are written for it.
    pub stem: String,
    pub functions: Vec<&'a FunctionReport>,
    /// The other sources that its programs need, by index.
    pub links: Vec<usize>,
    /// The sources that `links` names.
    pub linked: Vec<&'a Source>,
    /// The names that a local variable of a test must not have.
    pub reserved: HashSet<String>,
    /// The path to include, from the output folder. Missing where a copy must be made first.
    path: Option<String>,
    /// Library functions, and the runner's functions that take their place.
    redirected: Vec<(&'static str, String)>,
}

/// One for each of the report's sources.
pub fn included_sources(report: &Report) -> Result<Vec<IncludedSource<'_>>> {
    let mut stems = HashSet::new();
    let mut sources = Vec::new();
    for (index, source) in report.sources.iter().enumerate() {
        let path = Path::new(&source.path);
        let mut links: Vec<_> = source.links.iter().copied().filter(|&to| to != index).collect();
        links.sort_unstable();
        links.dedup();
        let linked: Option<_> = links.iter().map(|&to| report.sources.get(to)).collect();
        let include_path = source.path.clone();
        // `#include "..."` has no escapes, and `??` could start a trigraph.
        let includable = !include_path.contains(|c: char| c == '"' || c == '\\' || c.is_control())
            && !include_path.contains("??");
        sources.push(IncludedSource {
            report,
            source,
            index,
            stem: claim_stem(&path.file_stem().unwrap_or_default().to_string_lossy(), &mut stems),
            functions: report.functions.iter().filter(|f| f.source == index).collect(),
            linked: linked.context("the report links a source that it does not list")?,
            links,
            reserved: reserved(source),
            path: (includable && source.encoding.is_none()).then_some(include_path),
            redirected: redirected(report, index),
        });
    }
    Ok(sources)
}

/// What the programs that hold source `index` need of the runner in place of the C library.
fn redirected(report: &Report, index: usize) -> Vec<(&'static str, String)> {
    let holds_it = |function: &&FunctionReport| {
        function.source == index
            || report.sources.get(function.source).is_some_and(|s| s.links.contains(&index))
    };
    let functions = || report.functions.iter().filter(holds_it);
    let tests = || functions().flat_map(|function| &function.tests);
    let findings = functions().flat_map(|function| &function.findings);
    let mut sequences =
        tests().map(|test| &test.sequence).chain(findings.map(|finding| &finding.sequence));
    let mut redirected = Vec::new();
    // The runner's `aligned_alloc` takes the sizes that glibc's does, and AddressSanitizer's does not.
    if sequences.any(|sequence| sequence.inputs.contains_key(FAILING_ALLOCATION))
        || report.listings.iter().any(|listing| listing.text.contains("aligned_alloc"))
    {
        redirected.extend(
            library::names_where(|f| f.can_fail_to_allocate)
                .into_iter()
                .map(|name| (name, format!("kpath_{name}"))),
        );
    }
    if tests().any(|test| test.outputs.contains_key(EXIT)) {
        redirected.extend(
            library::names_where(|f| f.exits)
                .into_iter()
                .map(|name| (name, "kpath_exit".to_owned())),
        );
    }
    // What the user defines or stubs is not the library's function.
    redirected.retain(|(name, _)| {
        report.routines.iter().all(|routine| routine.name != *name)
            && report.sources[index].library_names.iter().all(|own| own.name != *name)
            && report.sources[index].stubs.iter().all(|stub| stub.name != *name)
    });
    redirected
}

impl IncludedSource<'_> {
    pub fn has_tests(&self) -> bool {
        self.functions.iter().any(|function| !function.tests.is_empty())
    }

    /// Where the Makefile copies a source that cannot be included as it is.
    pub fn copy_path(&self) -> Option<String> {
        self.path.is_none().then(|| format!("build/sources/{}.c", self.stem))
    }

    fn library_stubs(&self) -> impl Iterator<Item = &str> {
        let stubs = self.source.stubs.iter().filter(|stub| stub.role == StubRole::Library);
        stubs.map(|stub| stub.name.as_str())
    }

    /// The compiler flags of a file that includes the source.
    pub fn flags(&self) -> Vec<String> {
        let mut flags = Vec::new();
        if let (None, Some(folder)) = (&self.path, Path::new(&self.source.path).parent()) {
            flags.extend(["-iquote".to_owned(), folder.to_string_lossy().into_owned()]);
        }
        flags.extend(self.source.flags.iter().cloned());
        flags.extend(self.source.no_builtin_flags());
        if !self.source.weak.is_empty() {
            flags.extend(THROUGH_OFFSET_TABLE.map(str::to_owned));
        }
        // An optimiser may drop an allocation, and take it to succeed where it did not in the search.
        let allocators = library::names_where(|f| f.can_fail_to_allocate);
        let replaced = allocators.into_iter().chain(self.library_stubs());
        flags.extend(replaced.map(|name| format!("-fno-builtin-{name}")));
        flags
    }

    /// Gives other symbols to what the program defines under the C library's names. The runner, the
    /// library itself and the calls that a compiler adds then still get the library's.
    fn renaming(&self) -> String {
        let names = &self.source.library_names;
        let mut text = String::new();
        for own in names {
            text += &format!("#pragma redefine_extname {0} kpath_own_{0}\n", own.name);
        }
        if names.iter().any(|own| own.has_body) {
            let first = format!("const char kpath_source_{}", self.index);
            text += "/* gcc cannot rename the first thing that a file defines. */\n";
            text += &format!("extern {first};\n{first} = 0;\n");
        }
        text
    }

    /// Includes the source and then `header`, defines what the source lacks, and goes on with `code`.
    /// `up` leads from the file to the output folder.
    pub fn followed_by(&self, up: &str, header: &str, code: &str) -> Result<String> {
        let mut text = self.renaming();
        if self.library_stubs().next().is_some() {
            text += "#undef _FORTIFY_SOURCE /* It would send calls past the stubs. */\n";
        }
        for define in &self.source.defines {
            let (name, value) = define.split_once('=').unwrap_or((define, "1"));
            let bare = name.split('(').next().unwrap_or(name);
            text += &format!("#ifndef {bare}\n#define {name} {value}\n#endif\n");
        }
        for name in &self.source.prelude {
            text += &format!("#include <{}>\n", name.trim_matches(['<', '>']));
        }
        let path = self.path.clone().or_else(|| self.copy_path()).unwrap_or_default();
        let path = Path::new(up).join(path);
        text += &format!("#include \"{}\"\n", path.display());

        let mut declarations = String::new();
        // gcc renames a function only where it is declared apart from its body.
        let renamed = self.source.library_names.iter().filter(|own| own.has_body);
        for name in self.source.inline_functions.iter().chain(renamed.map(|own| &own.name)) {
            declarations += &format!("extern __typeof__({name}) {name};\n");
        }
        for (name, stand_in) in &self.redirected {
            declarations += &format!("KPATH_REDIRECT({name}, {stand_in});\n");
        }
        if !declarations.is_empty() {
            declarations.insert(0, '\n');
        }
        let rest = declarations + &stubs::definitions(self.source)? + code;
        let undefined = macros::undefine_names(&rest);
        if !undefined.is_empty() {
            text += &format!("\n/* No macro may hide a name that is used below. */\n{undefined}");
        }
        Ok(format!("{text}\n#include \"{up}{header}\"\n{rest}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exported_tests_can_fail_every_allocator_that_the_search_can() {
        let support = include_str!("support/kpath_inputs.c");
        let wrapped =
            support.lines().filter_map(|line| line.strip_prefix("FALLIBLE(")?.split(',').next());
        assert_eq!(Vec::from_iter(wrapped), library::names_where(|f| f.can_fail_to_allocate));
    }
}
