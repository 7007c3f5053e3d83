//! Compiler flags: which of the build's and the user's are honoured, and what kpath adds.
//!
//! A [`command_line`] is split into flags. To [`adopt`] them is to ask of each its [`effect`], to
//! resolve its [`paths`], and to allow for a [`cross`] compiler and for what the [`host`] can do.
//! Whatever is not honoured is among the [`differences`]. A header may need a macro for its
//! [`implementation`].

mod adopt;
mod command_line;
mod cross;
mod differences;
mod effect;
mod host;
mod implementation;
mod paths;

use std::path::{Path, PathBuf};

use anyhow::Result;

pub use self::adopt::{Adopted, Adopter, Compilation, check_runnable};
use self::command_line::CommandWord;
pub use self::differences::{BuildDifference, Differences};
use crate::model::source::Source;

/// Lets clang accept what older compilers only warned about.
pub const LENIENT: [&str; 5] = [
    "-Wno-implicit-function-declaration",
    "-Wno-implicit-int",
    "-Wno-int-conversion",
    "-Wno-incompatible-pointer-types",
    "-Wno-return-mismatch",
];

/// Comes before each other flag that kpath adds, which is how [`given`] knows them.
const REDEFINES: &str = "-Wno-builtin-macro-redefined";

/// The flags of a stored source, with those that the user now gives in `directory`.
pub fn with_user_flags(source: &Source, words: &[String], directory: &Path) -> Result<Adopted> {
    let mut adopter = Adopter::default();
    adopter.add_user_flags(&given(source), directory)?;
    adopter.add_user_flags(words, directory)?;
    adopter.adopt(&Compilation::default(), &|_| false)
}

/// The headers and their folders that some flags name, as they are written. `directory` is where the
/// flags were given.
pub fn header_paths(words: &[String], directory: &Path) -> Vec<PathBuf> {
    let path = |argument| match argument {
        CommandWord::Flag(flag) if paths::is_about_headers(&flag) => flag.value.map(PathBuf::from),
        _ => None,
    };
    command_line::parse(words, directory).into_iter().filter_map(path).collect()
}

/// Adds what the text itself calls for: a header's implementation macro, and fixed values for
/// the macros that differ from build to build.
pub fn adapt_to_text(source: &mut Source, text: &str) {
    let with_flags = [&source.flags.join(" "), text].concat();
    fix_varying_macros(source, &with_flags);
    if source.path.ends_with(".h") {
        let mut names = implementation::macros(text);
        names.retain(|name| !is_given(source, name));
        source.defines.extend(names);
    }
}

/// Gives a fixed value to each macro in `text` that differs from build to build.
pub fn fix_varying_macros(source: &mut Source, text: &str) {
    let file = Path::new(&source.path)
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .replace(['"', '\\'], "_");
    for (name, value) in [
        ("__FILE__", &*file),
        ("__BASE_FILE__", &*file),
        ("__DATE__", "Jan  1 1970"),
        ("__TIME__", "00:00:00"),
        ("__TIMESTAMP__", "Thu Jan  1 00:00:00 1970"),
    ] {
        if text.contains(name) && !is_given(source, name) {
            add_own(source, format!("-D{name}=\"{value}\""));
        }
    }
}

/// Adds a flag that the user did not give, unless it is there. Returns whether it was not.
pub fn add_own(source: &mut Source, flag: String) -> bool {
    let is_new = !source.flags.contains(&flag);
    let lenient = source.flags.ends_with(&LENIENT.map(str::to_owned));
    let at = source.flags.len() - if lenient { LENIENT.len() } else { 0 };
    source.flags.splice(at..at, [REDEFINES.to_owned(), flag].into_iter().filter(|_| is_new));
    is_new
}

/// Whether a flag defines or undefines a macro.
pub fn is_given(source: &Source, name: &str) -> bool {
    let mut set = source.flags.iter().filter_map(|f| f.strip_prefix("-D").or(f.strip_prefix("-U")));
    set.any(|definition| definition.split('=').next() == Some(name))
}

/// The flags of a source as they were given, without those that kpath added.
pub fn given(source: &Source) -> Vec<String> {
    let mut flags = source.flags.clone();
    if flags.ends_with(&LENIENT.map(str::to_owned)) {
        flags.truncate(flags.len() - LENIENT.len());
    }
    while matches!(&flags[..], [.., quiet, _] if quiet == REDEFINES) {
        flags.truncate(flags.len() - 2);
    }
    flags
}

/// The given flags that do not depend on where the checkout lies. What the paths among them lead to
/// shows in the source's digest.
pub fn portable(source: &Source) -> Vec<String> {
    given(source).into_iter().filter(|flag| !flag.starts_with('/')).collect()
}

/// The arguments with which clang and libclang read a source.
pub fn for_clang(source: &Source) -> Vec<String> {
    let mut arguments = vec!["-x".to_owned(), "c".to_owned(), "-w".to_owned()];
    arguments.extend(source.flags.iter().cloned());
    arguments.extend(source.defines.iter().map(|name| format!("-D{name}=")));
    arguments
        .extend(source.prelude.iter().flat_map(|header| ["-include".to_owned(), header.clone()]));
    arguments
}

#[cfg(test)]
mod tests {
    use super::*;

    fn words(line: &str) -> Vec<String> {
        line.split(' ').map(str::to_owned).collect()
    }

    #[test]
    fn only_a_header_has_its_implementation_switched_on() {
        let text =
            "#ifndef GUARD_IMPL\n#ifdef LIB_IMPLEMENTATION\n# if defined(LIB_IMPLEMENTATION)";
        let defines = |path: &str, flags: &str| {
            let mut source = Source { path: path.into(), flags: words(flags), ..Source::default() };
            adapt_to_text(&mut source, text);
            source.defines
        };
        assert_eq!(defines("/lib.h", "-DX"), ["LIB_IMPLEMENTATION"]);
        assert!(defines("/lib.h", "-DLIB_IMPLEMENTATION").is_empty());
        assert!(defines("/lib.h", "-ULIB_IMPLEMENTATION").is_empty());
        assert!(defines("/lib.c", "-DX").is_empty());
    }

    #[test]
    fn what_kpath_adds_can_be_taken_off_again() {
        let flags = words("-I /inc -DX");
        let mut source =
            Source { path: "/a/b.c".into(), flags: flags.clone(), ..Source::default() };
        adapt_to_text(&mut source, "__FILE__ __TIME__");
        assert!(source.flags.contains(&r#"-D__FILE__="b.c""#.to_owned()));
        source.flags.extend(LENIENT.map(str::to_owned));
        assert_eq!(given(&source), flags);
        assert_eq!(portable(&source), ["-I", "-DX"]);
    }
}
