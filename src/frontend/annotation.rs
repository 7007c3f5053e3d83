//! The ACSL comments before a function, and the macros and predicates that they use.

use std::collections::HashMap;

use clang_sys::{CXCursor_EnumConstantDecl, CXCursor_TypedefDecl, CXType_Bool, CXType_LongDouble};

use super::libclang::{Cursor, SyntaxTree};
use super::text::readable;
use crate::contract::expr::{Macro, Macros};
use crate::contract::{definitions_in, identifiers};

/// The `/*@ … */` and `//@` comments that stand directly before a declaration, in order.
pub fn before(declaration: Cursor<'_>) -> String {
    let start = declaration.start().in_file();
    let mut rest = &start.content[..start.offset];
    // Attributes and empty macros on the declaration's first line are not part of its extent.
    let prefix = rest.iter().rev().take_while(|b| b.is_ascii_alphanumeric() || b" \t_".contains(b));
    rest = &rest[..rest.len() - prefix.count()];
    let mut found = Vec::new();
    while let Some(start) = start_of_last_comment(rest.trim_ascii_end()) {
        let comment = &rest.trim_ascii_end()[start..];
        if comment.get(2) == Some(&b'@') {
            found.push(readable(comment).replace('\r', "\n"));
        }
        rest = &rest[..start];
    }
    found.reverse();
    found.join("\n")
}

fn start_of_last_comment(text: &[u8]) -> Option<usize> {
    if let Some(inside) = text.strip_suffix(b"*/") {
        // The comment opens at the first `/*` after the end of the one before.
        let floor = inside.windows(2).rposition(|pair| pair == b"*/").map_or(0, |i| i + 2);
        let opens = |i: &usize| inside[*i..].starts_with(b"/*");
        let begins_line = |i: &usize| line_before(inside, *i).trim_ascii().is_empty();
        let candidates = || (floor..inside.len()).filter(opens);
        return candidates().find(begins_line).or_else(|| candidates().next_back());
    }
    let line = line_before(text, text.len()).trim_ascii_start();
    line.starts_with(b"//").then(|| text.len() - line.len())
}

fn line_before(text: &[u8], end: usize) -> &[u8] {
    text[..end].rsplit(|&byte| byte == b'\n' || byte == b'\r').next().unwrap_or_default()
}

/// The predicates and logic functions of a file and of its headers, but for the system's.
fn predicates(tree: &SyntaxTree) -> Vec<(String, String)> {
    let mut found = Vec::new();
    for file in tree.user_files().iter().filter(|file| file.content.contains(&b'@')) {
        let mut live = file.content.to_vec();
        for skipped in tree.skipped(file) {
            live.get_mut(skipped).unwrap_or_default().fill(b' ');
        }
        found.extend(definitions_in(&comments(&readable(&live).replace('\r', "\n"))));
    }
    found
}

/// The comments of C text, each on lines of its own.
fn comments(mut text: &str) -> String {
    let mut found = String::new();
    while let Some(start) = text.find(['/', '"', '\'']) {
        text = &text[start..];
        let through = |end: &str| text[2..].find(end).map_or(text.len(), |at| 2 + at + end.len());
        let len = match text.as_bytes() {
            [b'/', b'*', ..] => through("*/"),
            [b'/', b'/', ..] => through("\n"),
            [b'/', ..] => 1,
            literal => literal_len(literal),
        };
        if text.starts_with('/') && len > 1 {
            found.extend([&text[..len], "\n"]);
        }
        text = &text[len..];
    }
    found
}

/// Of the string or character constant at the start. One that is not closed ends with its line.
fn literal_len(text: &[u8]) -> usize {
    let mut at = 1;
    while at < text.len() && text[at] != text[0] && text[at] != b'\n' {
        at += if text[at] == b'\\' { 2 } else { 1 };
    }
    text.len().min(at + 1)
}

/// The macros, enumerators, typedefs of numbers and predicates that the texts use, directly or not.
/// `declarations` are the unit's macros and typedefs.
pub fn macros_for<'a>(
    texts: impl Iterator<Item = &'a str>,
    tree: &SyntaxTree,
    declarations: &[Cursor<'_>],
    enumerations: &[Cursor<'_>],
) -> Macros {
    let mut wanted: Vec<String> = texts.flat_map(identifiers).collect();
    let mut macros = Macros::default();
    if wanted.is_empty() {
        return macros;
    }
    let is_usable = |cursor: &Cursor<'_>| {
        cursor.kind() != CXCursor_TypedefDecl
            || (CXType_Bool..=CXType_LongDouble).contains(&cursor.ty().canonical().kind())
    };
    let mut by_name: HashMap<String, Cursor<'_>> = (enumerations.iter())
        .flat_map(|enumeration| enumeration.descendants())
        .filter(|child| child.kind() == CXCursor_EnumConstantDecl)
        .chain(declarations.iter().copied().filter(is_usable))
        .map(|cursor| (cursor.name(), cursor))
        .collect();
    let mut predicates = predicates(tree);
    while let Some(name) = wanted.pop() {
        for definition in predicates.extract_if(.., |(defined, _)| *defined == name) {
            wanted.extend(identifiers(&definition.1));
            macros.definitions.push(definition);
        }
        if let Some(cursor) = by_name.remove(&name) {
            let definition = read_macro(cursor);
            wanted.extend(identifiers(&definition.body));
            macros.by_name.insert(name, definition);
        }
    }
    macros
}

fn read_macro(cursor: Cursor<'_>) -> Macro {
    if cursor.kind() == CXCursor_TypedefDecl {
        return Macro { params: None, body: cursor.ty().canonical().spelling() };
    }
    if cursor.kind() == CXCursor_EnumConstantDecl {
        return Macro { params: None, body: format!("({})", cursor.enumerator_value()) };
    }
    let tokens = cursor.tokens();
    let after_name = tokens.get(1..).unwrap_or_default();
    match after_name.iter().position(|token| token == ")") {
        Some(close) if cursor.is_function_like_macro() => Macro {
            params: Some(after_name[1..close].iter().filter(|t| *t != ",").cloned().collect()),
            body: after_name[close + 1..].join(" "),
        },
        _ => Macro { params: None, body: after_name.join(" ") },
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::testing::{function, unit};

    #[test]
    fn only_acsl_comments_directly_before_a_function_count() {
        let code = "/*@ requires far; */\nint g;\n/*@ requires a; */\n/* plain */\n//@ requires b;\n\
                static int f(int a, int b) { return a; }";
        assert_eq!(function(code).annotations[0].text, "/*@ requires a; */\n//@ requires b;");
        assert!(function("/*@ requires far; */ int g;\nvoid f(void) {}").annotations.is_empty());
    }

    #[test]
    fn a_prototype_keeps_its_names_for_the_parameters() {
        let code = "//@ requires n > 0;\nint f(int n);\nint f(int count) { return count; }";
        assert_eq!(function(code).annotations[0].params, ["n"]);
    }

    #[test]
    fn the_macros_that_a_clause_needs_are_read_and_no_others() {
        let code = "#define UNUSED 1\n#define ADD(a, b) (a + b + LOW)\nenum { LOW = -2 };\n\
                //@ requires n < ADD(1, 2);\nvoid f(int n) {}";
        let add =
            Macro { params: Some(vec!["a".into(), "b".into()]), body: "( a + b + LOW )".into() };
        let low = Macro { params: None, body: "(-2)".into() };
        assert_eq!(unit(code).macros.by_name, [("ADD".into(), add), ("LOW".into(), low)].into());
    }

    #[test]
    fn predicates_are_found_outside_strings_and_dead_text() {
        let code = r#"const char *s = "/* \" /*@ predicate P = 1; */"; char c = '"';
            #if 0
            //@ predicate P = 2; don't
            #else
            //@ predicate P =
            //@   Q;
            #endif
            /*@ predicate Q = 3; predicate Unused = 4; */ int g;
            //@ requires P;
            void f(void) {}"#;
        let texts = Vec::from_iter(unit(code).macros.definitions.into_iter().map(|(_, text)| text));
        assert_eq!(texts, ["predicate P = Q", "predicate Q = 3"]);
    }
}
