//! How the exported C files include one of the user's sources: its path, flags and stand-ins.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result};

use super::names::{claim_stem, reserved};
use super::stubs;
use crate::model::library;
use crate::model::report::{FunctionReport, Report, Test};
use crate::model::source::{Source, StubRole, macros};
use crate::model::value::{EXIT, FAILING_ALLOCATION};

/// These flags make every use of a weak symbol go through the global offset table, where a test can set
/// it, and keep the linker from replacing that look-up with a null.
const THROUGH_OFFSET_TABLE: [&str; 3] = ["-fPIC", "-fno-plt", "-Wa,-mrelax-relocations=no"];

/// The folder of the headers that stand for those of a source's own compiler.
pub const EMPTY_HEADERS: &str = "headers";

pub struct IncludedSource<'a> {
    pub report: &'a Report,
    pub source: &'a Source,
    /// Its position among the report's sources.
    index: usize,
    /// Names the files that are written for it.
    pub stem: String,
    /// Names the file of its private tests, where they have one of their own.
    pub private_stem: Option<String>,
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
            private_stem: None,
            functions: report.functions.iter().filter(|f| f.source == index).collect(),
            linked: linked.context("the report links a source that it does not list")?,
            links,
            reserved: reserved(source),
            path: (includable && source.encoding.is_none()).then_some(include_path),
            redirected: redirected(report, index),
        });
    }
    if report
        .functions
        .iter()
        .flat_map(|function| function.all_tests())
        .any(|test| test.sequence.public)
    {
        for included in sources.iter_mut().filter(|included| !included.source.headers.is_empty()) {
            included.private_stem =
                Some(claim_stem(&format!("{}_private", included.stem), &mut stems));
        }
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
    let tests = || functions().flat_map(|function| function.all_tests());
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
            && report.sources[index].library_names.iter().all(|defined| defined.name != *name)
            && report.sources[index].stubs.iter().all(|stub| stub.name != *name)
    });
    redirected
}

impl IncludedSource<'_> {
    /// If `public`, the tests that go through the source's headers. Otherwise those that include the source.
    pub fn tests(&self, public: bool) -> impl Iterator<Item = (&FunctionReport, usize, &Test)> {
        let all = self.functions.iter().flat_map(|&function| {
            function.all_tests().enumerate().map(move |(index, test)| (function, index, test))
        });
        all.filter(move |(.., test)| {
            (test.sequence.public && self.private_stem.is_some()) == public
        })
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
        if !self.source.empty_headers.is_empty() {
            flags.extend(["-I".to_owned(), format!("./{EMPTY_HEADERS}")]);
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
    fn renamed_symbols(&self) -> String {
        let names = self.source.library_names.iter().map(|defined| &defined.name);
        let bounds = self.source.regions.iter().flat_map(|region| &region.symbols);
        let names = names.chain(bounds.map(|(name, _)| name).filter(|it| stubs::is_linkers(it)));
        names
            .map(|name| format!("#pragma redefine_extname {name} {}\n", stubs::renamed(name)))
            .collect()
    }

    fn renaming(&self) -> String {
        let mut text = self.renamed_symbols();
        if self.source.library_names.iter().any(|defined| defined.has_body) {
            let first = format!("const char kpath_source_{}", self.index);
            text += "/* gcc cannot rename the first thing that a file defines. */\n";
            text += &format!("extern {first};\n{first} = 0;\n");
        }
        text
    }

    /// Includes the source's public headers and then `header`, and goes on with `code`.
    pub fn headers_followed_by(&self, header: &str, code: &str) -> Result<String> {
        let mut text = self.renamed_symbols();
        text.extend(self.source.headers.iter().map(|path| format!("#include \"{path}\"\n")));
        let rest = stubs::callbacks_of(code, self.source)? + code;
        Ok(text + &unshadowed(&format!("\"{header}\""), &rest))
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
        let renamed = self.source.library_names.iter().filter(|defined| defined.has_body);
        for name in self.source.inline_functions.iter().chain(renamed.map(|defined| &defined.name))
        {
            declarations += &format!("extern __typeof__({name}) {name};\n");
        }
        for (name, stand_in) in &self.redirected {
            declarations += &format!("KPATH_REDIRECT({name}, {stand_in});\n");
        }
        if !declarations.is_empty() {
            declarations.insert(0, '\n');
        }
        let rest = declarations + &stubs::definitions(self.source)? + code;
        Ok(text + &unshadowed(&format!("\"{up}{header}\""), &rest))
    }
}

/// Includes the runner's `header`, and goes on with `code`, after the user's own files.
fn unshadowed(header: &str, code: &str) -> String {
    let mut text = macros::undefine_names(code);
    if !text.is_empty() {
        text.insert_str(0, "\n/* No macro may hide a name that is used below. */\n");
    }
    format!("{text}\n#include {header}\n{code}")
}
