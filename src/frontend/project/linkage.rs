//! Which of a unit's names are weak, or aliases. libclang does not tell, so clang is asked.

use std::collections::BTreeSet;

use anyhow::Result;

use crate::frontend::clang;
use crate::frontend::toolchain::Toolchain;
use crate::frontend::unit::Unit;

#[derive(Debug, Default, PartialEq)]
pub struct Linkage {
    /// Definitions that yield to another, and references that need none.
    pub weak: BTreeSet<String>,
    /// Names that are defined as further names of something, which the syntax tree shows as undefined.
    pub aliases: BTreeSet<String>,
    pub thread_local: BTreeSet<String>,
    /// The sections that it puts variables in.
    pub sections: BTreeSet<String>,
}

impl Linkage {
    pub fn of(toolchain: &Toolchain, unit: &Unit, with_sections: bool) -> Result<Linkage> {
        let output = |flags: &[&str]| -> Result<String> {
            let bytes = clang::invoke(toolchain, &unit.source, &unit.text, flags, ("", ""))?;
            Ok(String::from_utf8_lossy(&bytes).into_owned())
        };
        // Preprocessing is much cheaper than compiling, and rules out nearly every source.
        let text = output(&["-E", "-P"])?;
        let mut words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
        let matters =
            |word: &str| ["weak", "alias"].contains(&word) || (with_sections && word == "section");
        if words.any(|word| matters(word.trim_matches('_')))
            || unit.source.flags.iter().any(|flag| flag == "-fcommon")
        {
            return Ok(Linkage::from_ir(&output(&["-S", "-emit-llvm"])?));
        }
        Ok(Linkage::default())
    }

    /// Reads lines such as `define weak i32 @f(…)` and `@v = extern_weak global i32`.
    fn from_ir(ir: &str) -> Linkage {
        let mut linkage = Linkage::default();
        for line in ir.lines() {
            let Some((before, after)) = line.split_once('@') else { continue };
            let (name, rest) = after.split_once(['(', ' ']).unwrap_or((after, ""));
            let keywords = match before.split(' ').next() {
                Some("define" | "declare") => before,
                _ if before.is_empty() => rest.split(['"', '@']).next().unwrap_or_default(),
                _ => continue,
            };
            let has = |wanted: &[&str]| keywords.split(' ').any(|word| wanted.contains(&word));
            let name = name.trim_matches('"').trim_start_matches("\\01");
            if has(&["weak", "extern_weak", "common"]) {
                linkage.weak.insert(name.to_owned());
            }
            let section =
                line.rsplit_once(", section \"").and_then(|(_, rest)| rest.split('"').next());
            linkage.sections.extend(section.filter(|_| before.is_empty()).map(str::to_owned));
            if keywords.contains(" thread_local") {
                linkage.thread_local.insert(name.to_owned());
            }
            if has(&["alias"]) && !has(&["internal"]) {
                linkage.aliases.insert(name.to_owned());
            }
        }
        linkage
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::testing::project;

    #[test]
    fn every_spelling_of_weak_is_seen_and_text_is_not() {
        let code = "#define WEAK __attribute__((__weak__))
            #pragma weak by_pragma
            WEAK int datum = 1; extern WEAK int missing; const char text[] = \"a weak alias \";
            void by_pragma(void); void strong(void) {}
            WEAK int defined(void) { by_pragma(); return missing; }
            void other(void) __attribute__((weak, alias(\"strong\")));";
        let (project, _folder) = project(&[("a.c", code)]);
        let linkage = Linkage::of(&project.toolchain, &project.units[0], false).unwrap();
        assert_eq!(
            Vec::from_iter(linkage.weak),
            ["by_pragma", "datum", "defined", "missing", "other"]
        );
        assert_eq!(Vec::from_iter(linkage.aliases), ["other"]);
    }
}
