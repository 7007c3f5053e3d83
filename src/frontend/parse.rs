//! Finds the flags with which clang accepts a source.

use anyhow::Result;

use super::libclang::{self, Location, SyntaxTree};
use super::text::Text;
use super::toolchain::Toolchain;
use super::{clang, dialect, flags};
use crate::model::source::Source;

/// What a header may rely on its includer for.
const PRELUDE: [&str; 5] = ["stddef.h", "stdint.h", "stdio.h", "stdlib.h", "string.h"];
/// The spelling of C23 that older compilers take too.
const C23: &str = "-std=gnu2x";
/// An error can hide others, but not for long.
const MOST_ADAPTATIONS: usize = 8;

/// Parses again if a header turns out to use a macro such as `__DATE__`, which then needs a flag.
/// `source` and `text` are given the flags and the patches that worked.
pub fn repeatably(
    toolchain: &Toolchain,
    source: &mut Source,
    text: &mut Text,
) -> Result<SyntaxTree> {
    let tree = leniently(toolchain, source, text)?;
    let given = source.flags.len();
    // What `assert` prints is in no test, and should name the file that it is in.
    let is_assert = |start: &Location<'_>| {
        start.in_system_header() && start.in_file().file().ends_with("/assert.h")
    };
    for header in tree.starts().into_iter().filter(|it| !is_assert(it)).map(Location::in_file) {
        flags::fix_varying_macros(source, &String::from_utf8_lossy(header.content));
    }
    if source.flags.len() == given { Ok(tree) } else { leniently(toolchain, source, text) }
}

/// Tries the file as it is, or as a vendor's dialect; a header then with the standard headers before it;
/// then as C23; and last as older compilers took it.
fn leniently(toolchain: &Toolchain, source: &mut Source, text: &mut Text) -> Result<SyntaxTree> {
    libclang::load(&toolchain.libclang)?;
    for _ in 0..MOST_ADAPTATIONS {
        match parse(toolchain, source, text) {
            Some(tree) if !tree.has_errors() => return Ok(tree),
            Some(tree) if dialect::adapt(&tree, source, text) => {}
            Some(_) => break,
            None => return Err(clang::diagnose(toolchain, source, text)),
        }
    }
    let (mut newer, mut older) = (source.clone(), source.clone());
    let has_standard = source.flags.iter().any(|flag| flag.starts_with("-std=") || flag == "-ansi");
    let newer = (!has_standard && flags::add_own(&mut newer, C23.to_owned())).then_some(newer);
    older.flags.extend(flags::LENIENT.map(str::to_owned));
    let with_prelude = (source.path.ends_with(".h"))
        .then(|| Source { prelude: PRELUDE.map(str::to_owned).into(), ..source.clone() });
    for attempt in [with_prelude, newer, Some(older)].into_iter().flatten() {
        if let Some(tree) = parse(toolchain, &attempt, text).filter(|tree| !tree.has_errors()) {
            *source = attempt;
            return Ok(tree);
        }
    }
    Err(clang::diagnose(toolchain, source, text))
}

fn parse(toolchain: &Toolchain, source: &Source, text: &Text) -> Option<SyntaxTree> {
    let mut arguments = flags::for_clang(source);
    arguments.push("-ferror-limit=0".to_owned());
    arguments
        .extend(toolchain.resource_folder().map(|it| format!("-resource-dir={}", it.display())));
    SyntaxTree::parse(&source.path, &text.contents(&source.path), &arguments).ok()
}
