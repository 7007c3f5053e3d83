//! What it takes to compile tests against one source file.

pub mod assembly;
pub mod fill;
pub mod macros;

use serde::{Deserialize, Serialize};

use self::fill::Fill;
use super::ctype::{Kind, TypeId, Types, Variable};
use super::library::{self, ERRNO, Function};
use super::verifier::VerifierFunction;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Source {
    /// As the user named it.
    pub file: String,
    /// Absolute.
    pub path: String,
    /// Where compilers cannot read the file as it is, the name that `iconv` has for its encoding.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
    /// Compiler flags that the file needs, with absolute paths. Both gcc and clang take them.
    pub flags: Vec<String>,
    /// Macros to define before the file is included, such as a header's implementation macro.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub defines: Vec<String>,
    /// Standard headers that the file relies on without including them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub prelude: Vec<String>,
    /// The other sources whose definitions it needs, directly or not, by index.
    pub links: Vec<usize>,
    /// The public headers that it includes, with absolute paths. Without any, tests include the file.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub headers: Vec<String>,
    pub has_main: bool,
    /// C99 `inline` definitions, which have no body in the object file until declared `extern`.
    pub inline_functions: Vec<String>,
    /// The names of the C library that it defines, or uses and finds in a source that it links.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub library_names: Vec<LibraryName>,
    pub stubs: Vec<Stub>,
    /// Data that is declared here and defined nowhere. An array of unknown length is given one.
    pub undefined_data: Vec<Variable>,
    /// The symbols of those stubs and data that are weak. They are null unless a test has them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub weak: Vec<String>,
    /// The names of those data that are the registers of a device.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub devices: Vec<String>,
    /// Those of the data that lie between symbols of the linker.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub regions: Vec<Region>,
    /// It has assembly, or other words, that only its own compiler takes. Its tests are built through a filter.
    #[serde(default, rename = "foreign", skip_serializing_if = "std::ops::Not::not")]
    pub is_foreign: bool,
    /// Headers of its own compiler, which are read as empty.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub empty_headers: Vec<String>,
    pub types: Types,
    /// A digest of its text and of its headers, apart from the system's headers.
    #[serde(default)]
    pub digest: String,
}

/// The memory between some symbols that a linker script would define.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Region {
    /// That of the array which stands for it among the undefined data.
    pub name: String,
    /// Each with its offset in bytes.
    pub symbols: Vec<(String, u64)>,
}

/// A function or variable of the program with a name that the C library has too, such as `memset`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LibraryName {
    pub name: String,
    /// It is a function that this source defines.
    pub has_body: bool,
}

/// The flag of a source that may use any address for any type.
pub const ANY_ALIGNMENT: &str = "-fno-sanitize=alignment";

impl Source {
    pub fn checks_alignment(&self) -> bool {
        !self.flags.iter().any(|flag| flag == ANY_ALIGNMENT)
    }

    /// Whether it is compiled as C23, of which older compilers lack parts.
    pub fn is_c23(&self) -> bool {
        let standard = self.flags.iter().rev().find_map(|flag| flag.strip_prefix("-std="));
        standard.is_some_and(|it| it.ends_with("2x") || it.ends_with("23"))
    }

    /// Whether it has anything that format 1 of a report has no words for.
    pub fn is_firmware(&self) -> bool {
        self.is_foreign
            || !(self.devices.is_empty()
                && self.regions.is_empty()
                && self.empty_headers.is_empty())
            || self.stubs.iter().any(|stub| !stub.fills.is_empty())
            || self.stubs.iter().any(|it| it.allocator.is_some() && it.role != StubRole::Callback)
    }

    /// The flags that keep a compiler from taking the program's functions for those of the C library.
    pub fn no_builtin_flags(&self) -> impl Iterator<Item = String> {
        self.library_names.iter().map(|defined| format!("-fno-builtin-{}", defined.name))
    }
}

/// Tells whether something has changed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Digest {
    pub of: String,
    pub digest: String,
}

pub fn digest(bytes: &[u8]) -> String {
    format!("{:032x}", xxhash_rust::xxh3::xxh3_128(bytes))
}

/// Of all that the value shows when it is debugged, so it must hold no hash table.
pub fn digest_of(value: impl std::fmt::Debug) -> String {
    digest(format!("{value:?}").as_bytes())
}

/// A function whose results are inputs.
///
/// Among a test's inputs, `name()` lists what successive calls return, and `name(2)` what they
/// store through their second parameter, if that is not null. Past the end of a list, they yield zero.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stub {
    pub name: String,
    /// The linker's name for it, which a header may have changed: `fopen64` for `fopen`.
    pub symbol: String,
    pub role: StubRole,
    /// A function type.
    #[serde(rename = "type")]
    pub ty: TypeId,
    /// The parameters, from 1, that it stores through.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stores: Vec<usize>,
    /// Those of them that are buffers. A call stores one value through each of the others.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub fills: Vec<Fill>,
    /// A function that must not return ends the run, as `exit(0)` does.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub never_returns: bool,
    /// It is declared `const` or `pure`, so a compiler may drop or merge its calls.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_pure: bool,
    /// An allocator has no values. It returns the memory that it is asked for, or null.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allocator: Option<Allocator>,
}

/// What the parameters of a stub that allocates mean. They count from 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Allocator {
    /// The parameters whose product is the size. With none, it frees.
    pub factors: Vec<usize>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub zeroes: bool,
    /// The parameter that points to the memory to resize.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub old: Option<usize>,
}

impl Allocator {
    /// A statement that calls the C library's allocator, whose name has a `prefix`. A parameter's name is
    /// `parameter` and its number.
    pub fn statement(&self, prefix: &str, parameter: &str) -> String {
        let factors = self.factors.iter().map(|nth| format!(" * {parameter}{nth}"));
        let size = format!("sizeof(char){}", factors.collect::<String>());
        match self.old {
            Some(old) if self.frees() => format!("{prefix}free({parameter}{old});"),
            Some(old) => format!("return {prefix}realloc({parameter}{old}, {size});"),
            None if self.zeroes => format!("return {prefix}calloc(1, {size});"),
            None => format!("return {prefix}malloc({size});"),
        }
    }

    pub fn frees(&self) -> bool {
        self.factors.is_empty()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum StubRole {
    /// Defined nowhere.
    Undefined,
    /// Defined in the C library, but it touches files, processes, the network, time or randomness.
    Library,
    /// Passed where an input is a function pointer. The source does not declare it.
    Callback,
    /// It stands for statements of assembly. Their inputs are its arguments, and each output is a result.
    Assembly,
}

impl Stub {
    /// One that only returns values.
    pub fn new(name: &str, role: StubRole, ty: TypeId) -> Stub {
        Stub {
            name: name.to_owned(),
            symbol: name.to_owned(),
            role,
            ty,
            stores: Vec::new(),
            fills: Vec::new(),
            never_returns: false,
            is_pure: false,
            allocator: None,
        }
    }

    pub fn fill(&self, parameter: usize) -> Option<&Fill> {
        self.fills.iter().find(|fill| fill.parameter == parameter)
    }

    /// The parameters through which each call stores one value.
    pub fn single_stores(&self, types: &Types) -> Vec<usize> {
        // A POSIX call fills its buffer as far as its result says.
        let buffer = self.with_effects(types).and_then(|entry| entry.effect?.buffer);
        let is_single = |&nth: &usize| Some(nth - 1) != buffer && self.fill(nth).is_none();
        self.stores.iter().copied().filter(is_single).collect()
    }

    /// The bytes of one element behind a pointer parameter.
    pub fn stride(&self, parameter: usize, types: &Types) -> u64 {
        let Kind::Function { params, .. } = &types[self.ty].kind else { return 1 };
        types.element(params[parameter - 1]).map_or(1, |element| types[element].size.max(1))
    }

    /// Its entry in the table of the C library, if it does more than hand out values.
    pub fn with_effects(&self, types: &Types) -> Option<&'static Function> {
        let Kind::Function { returns, params, .. } = &types[self.ty].kind else { return None };
        let entry =
            library::find_stub(&self.name, params.iter().map(|&ty| types[ty].is_pointer()))?;
        (entry.has_effects() && types[*returns].kind != Kind::Void && !self.never_returns)
            .then_some(entry)
    }

    /// Whether tests assert its calls.
    pub fn is_logged(&self) -> bool {
        !self.is_pure
            && self.allocator.is_none()
            && self.name != ERRNO
            && VerifierFunction::of(&self.name).is_none()
    }

    pub fn key(&self, parameter: usize) -> String {
        stub_key(&self.name, parameter)
    }
}

/// The key among a test's inputs of a stub's results (`0`), or of what it stores through a parameter.
pub fn stub_key(name: &str, parameter: usize) -> String {
    match parameter {
        0 => format!("{name}()"),
        _ => format!("{name}({parameter})"),
    }
}

/// The text of a file that defines routines.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listing {
    /// As the user named it, or as the compiler found it.
    pub file: String,
    /// Absolute.
    pub path: String,
    /// With `\n` line ends and no byte-order mark.
    pub text: String,
}
