//! What a build must do for the exported tests, whichever tool does it.

use super::included::IncludedSource;

/// The filter through which a source for another processor is compiled.
pub const HOST_FILTER: &str = "kpath_host";

#[derive(Default)]
pub struct Recipe {
    pub programs: Vec<Program>,
    /// The files through which programs link a source.
    pub wrappers: Vec<CFile>,
    pub copies: Vec<SourceCopy>,
    /// The runner's files, without `.c`.
    pub support: Vec<&'static str>,
    /// The paths of the libraries of `--link`.
    pub libraries: Vec<String>,
    pub has_c23: bool,
}

/// What a program is for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    Tests,
    /// Tests that name private parts. If they cannot be built, the other tests run all the same.
    PrivateTests,
    Cmocka,
    Unity,
    Finding,
}

pub struct CFile {
    /// Without `.c`.
    pub name: String,
    pub flags: Vec<String>,
    pub is_foreign: bool,
}

pub struct Program {
    pub file: CFile,
    pub purpose: Purpose,
    pub link_flags: Vec<&'static str>,
    /// The names of the wrappers that it links.
    pub linked: Vec<String>,
}

/// A source that cannot be included where it lies.
pub struct SourceCopy {
    pub from: String,
    pub to: String,
    pub encoding: Option<String>,
}

impl CFile {
    fn of(name: &str, included: &IncludedSource) -> CFile {
        CFile {
            name: name.to_owned(),
            flags: included.flags(),
            is_foreign: included.source.is_foreign,
        }
    }
}

impl Program {
    /// Its path from the output folder, when make builds it.
    pub fn path(&self) -> String {
        let folder = if self.purpose == Purpose::Finding { "build/findings" } else { "build" };
        format!("{folder}/{}", self.file.name)
    }
}

pub fn wrapper_name(included: &IncludedSource) -> String {
    format!("link_{}", included.stem)
}

impl Recipe {
    /// Adds the program made of `<name>.c`, which includes `included` or, if it is `public`, links it.
    /// Returns its path.
    pub fn add_program(
        &mut self,
        name: &str,
        purpose: Purpose,
        included: &IncludedSource,
        public: bool,
        sources: &[IncludedSource],
    ) -> String {
        let wrap = (included.source.has_main && !public).then_some("-Wl,--wrap=main");
        let link_flags =
            wrap.into_iter().chain((purpose == Purpose::Cmocka).then_some("-lcmocka")).collect();
        let linked = public
            .then_some(included)
            .into_iter()
            .chain(included.links.iter().map(|&at| &sources[at]));
        let program = Program {
            file: CFile::of(name, included),
            purpose,
            link_flags,
            linked: linked.map(wrapper_name).collect(),
        };
        let path = program.path();
        self.programs.push(program);
        path
    }

    pub fn add_wrapper(&mut self, included: &IncludedSource) {
        self.wrappers.push(CFile::of(&wrapper_name(included), included));
    }

    /// Notes what a source needs before any file can include it.
    pub fn add_source(&mut self, included: &IncludedSource) {
        let (from, encoding) = (included.source.path.clone(), included.source.encoding.clone());
        self.copies.extend(included.copy_path().map(|to| SourceCopy { from, to, encoding }));
        self.has_c23 |= included.source.is_c23();
    }

    pub fn has(&self, purpose: Purpose) -> bool {
        self.programs.iter().any(|program| program.purpose == purpose)
    }

    pub fn needs_filter(&self) -> bool {
        self.programs
            .iter()
            .map(|program| &program.file)
            .chain(&self.wrappers)
            .any(|it| it.is_foreign)
    }
}
