//! Keeps a source's macros out of the C that kpath writes after it.

use std::collections::BTreeSet;

/// The keywords in the C that kpath writes. Programs do define some of them, as in `#define int long`.
const KEYWORDS: &str = "char const default do double enum extern float for if int long return \
    short signed sizeof static struct typedef union unsigned void volatile while";
/// kpath's C needs `NULL` and `bool` as macros. `defined` cannot be one, nor be undefined.
const KEPT: [&str; 3] = ["NULL", "bool", "defined"];

/// The `#undef`s after which `code` means what it says. Its names come from the syntax tree, where
/// macros are expanded already, or are kpath's own. Any of them may be a macro by the end of the
/// source, and under other flags than kpath saw. Keywords are left to [`undefine_keywords`].
pub fn undefine_names(code: &str) -> String {
    let is_prefixed = |name: &str| ["__", "kpath_", "KPATH_"].iter().any(|p| name.starts_with(p));
    let may_be_macro = |name: &&str| {
        !is_prefixed(name) && !KEPT.contains(name) && !KEYWORDS.split(' ').any(|word| word == *name)
    };
    undefine(names(code).into_iter().filter(may_be_macro))
}

pub fn undefine_keywords() -> String {
    undefine(KEYWORDS.split(' '))
}

fn undefine<'a>(names: impl Iterator<Item = &'a str>) -> String {
    names.map(|name| format!("#undef {name}\n")).collect()
}

/// The identifiers outside comments and literals.
fn names(code: &str) -> BTreeSet<&str> {
    let is_word = |c: char| c.is_alphanumeric() || c == '_' || c == '$';
    let end_of = |text: &str, goes_on: &dyn Fn(char) -> bool| {
        text.find(|c| !goes_on(c)).unwrap_or(text.len())
    };
    let (mut names, mut rest) = (BTreeSet::new(), code);
    while let Some(first) = rest.chars().next() {
        let len = match first {
            '/' if rest.starts_with("/*") => rest.find("*/").map_or(rest.len(), |end| end + 2),
            '"' | '\'' => literal_len(rest.as_bytes()),
            '0'..='9' => end_of(rest, &|c| is_word(c) || c == '.'),
            _ if is_word(first) => {
                let len = end_of(rest, &is_word);
                names.insert(&rest[..len]);
                len
            }
            _ => first.len_utf8(),
        };
        rest = &rest[len..];
    }
    names
}

/// The length of the string or character literal with which `text` starts, quotes included.
fn literal_len(text: &[u8]) -> usize {
    let mut at = 1;
    while at < text.len() && text[at] != text[0] {
        at += if text[at] == b'\\' { 2 } else { 1 };
    }
    text.len().min(at + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_names_that_a_macro_could_hide_are_undefined() {
        let code = r#"/* it's a */ int b = defined('"', "c\" d", 1.e5f, NULL, kpath_e, b->é);"#;
        assert_eq!(undefine_names(code), "#undef b\n#undef é\n");
    }

    #[test]
    fn the_header_of_the_tests_undefines_the_keywords() {
        let header = include_str!("../../emit/c/support/kpath_test.h");
        assert!(header.contains(&undefine_keywords()));
    }
}
