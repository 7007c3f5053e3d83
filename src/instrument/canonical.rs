//! A digest of all the code and data that a function comes to, in which neither layout nor private names
//! count. Two functions with the same digest compile to the same program.

use std::collections::HashMap;

use anyhow::Result;
use indexmap::IndexSet;
use inkwell::attributes::AttributeLoc::Function;
use inkwell::context::Context;

use super::link::{self, ORIGIN, UNDER_TEST_PREFIX};
use crate::frontend::glue::{STUB_PREFIX, THUNK_PREFIX};
use crate::frontend::project::Project;
use crate::model::source::digest;

/// What runs before any function.
const CONSTRUCTORS: &str = "@llvm.global_ctors";
/// This call's arguments only say where the assertion stands, and how it is spelt.
const FAILED_ASSERTION: &str = "@__assert_fail(";

/// The text of a unit's IR, with that of the units that it links.
pub struct Canonical {
    /// Each type, variable, function and group of attributes by its name with its sigil.
    definitions: HashMap<String, String>,
    assembly: String,
}

impl Canonical {
    pub fn of(project: &Project, unit: usize, bitcode: &[Vec<u8>]) -> Result<Canonical> {
        let context = Context::create();
        let module = link::program(&context, project, unit, bitcode)?;
        module.strip_debug_info();
        // The origin tag has the function's position in its file, which must not change the digest.
        module.get_functions().for_each(|it| it.remove_string_attribute(Function, ORIGIN));
        Ok(Canonical::parse(&String::from_utf8_lossy(module.print_to_string().to_bytes())))
    }

    fn parse(ir: &str) -> Canonical {
        let (mut definitions, mut assembly, mut lines) =
            (HashMap::new(), String::new(), ir.lines());
        while let Some(line) = lines.next() {
            let sigils: &[char] = match line.split(' ').next() {
                Some("define" | "declare") => &['@'],
                Some("attributes") => &['#'],
                Some("module") => {
                    assembly += line;
                    continue;
                }
                _ if line.starts_with(['%', '@']) => &['%', '@'],
                _ => continue,
            };
            let name = tokens(line).find(|token| token.starts_with(sigils)).unwrap_or_default();
            let body = lines.by_ref().take(if line.starts_with("define") { usize::MAX } else { 0 });
            let body: Vec<&str> = body.take_while(|line| *line != "}").collect();
            // What a stub does is an input, however it is numbered.
            let body = body.into_iter().filter(|_| !name.contains(STUB_PREFIX));
            definitions
                .insert(name.to_owned(), body.fold(line.to_owned(), |all, line| all + "\n" + line));
        }
        Canonical { definitions, assembly }
    }

    /// `None` if the function has no code.
    pub fn digest(&self, function: &str) -> Option<String> {
        let root =
            self.definitions.get_key_value(&format!("@{THUNK_PREFIX}{function}"))?.0.as_str();
        let mut met = IndexSet::from([root]);
        met.extend(self.definitions.contains_key(CONSTRUCTORS).then_some(CONSTRUCTORS));
        let (mut text, mut next) = (self.assembly.clone(), 0);
        while let Some(&name) = met.get_index(next) {
            let mut locals = IndexSet::new();
            for line in self.definitions[name].lines() {
                let line = line.split_once(FAILED_ASSERTION).map_or(line, |(start, _)| start);
                let label = line
                    .split_once(':')
                    .filter(|(it, _)| !line.starts_with(' ') && !it.contains(' '));
                if let Some((label, _)) = label {
                    text += &format!("{}:", locals.insert_full(label).0);
                    continue;
                }
                // Metadata and comments end a line.
                for token in tokens(line).take_while(|token| !token.starts_with(['!', ';'])) {
                    match (self.definitions.get(token), token.strip_prefix('%')) {
                        (Some(definition), _) => {
                            text += &format!("@{}", met.insert_full(token).0);
                            text += if is_known_outside(token, definition) { token } else { "" };
                        }
                        (None, Some(local)) => text += &format!("%{}", locals.insert_full(local).0),
                        _ => text += token,
                    }
                }
                text.push('\n');
            }
            next += 1;
        }
        Some(digest(text.as_bytes()))
    }
}

/// Whether a name counts in the digest: it is defined elsewhere, is a stub, or is a variable that a
/// test can set and look at.
fn is_known_outside(name: &str, definition: &str) -> bool {
    let is_of_a_function = name.replace(UNDER_TEST_PREFIX, "").contains('.');
    let is_variable =
        tokens(definition).take_while(|it| *it != "constant").any(|it| it == "global");
    name.starts_with('@')
        && (definition.starts_with("declare")
            || name.contains(STUB_PREFIX)
            || (definition.starts_with('@')
                && (definition.contains("= extern") || (is_variable && !is_of_a_function))))
}

/// Words with their sigils, quoted text, and single other characters.
fn tokens(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let first = text.chars().next()?;
        let start = if "%@#".contains(first) { 1 } else { 0 };
        let is_word = |c: char| c.is_ascii_alphanumeric() || "-$._".contains(c);
        let len = match text[start..].strip_prefix('"') {
            Some(quoted) => start + quoted.find('"').map_or(quoted.len() + 1, |end| end + 2),
            None => start + text[start..].find(|c| !is_word(c)).unwrap_or(text.len() - start),
        };
        let (token, rest) = text.split_at(len.max(first.len_utf8()));
        text = rest;
        Some(token)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::glue::Glue;
    use crate::frontend::{compile, testing};

    fn digest_of_f(code: &str) -> String {
        let (project, _folder) =
            testing::project(&[("a.c", &format!("#include <assert.h>\n{code}"))]);
        let glue = Glue { stub_names: &project.stub_names };
        let bitcode = compile::for_search(&project.toolchain, &project.units[0], &glue).unwrap();
        Canonical::of(&project, 0, &[bitcode]).unwrap().digest("f").unwrap()
    }

    #[test]
    fn only_what_the_program_does_counts() {
        let code = "int total, other; void a(char *), b(char *); struct p { int x, y; };
            static int twice(int n) { static int calls; calls++; return 2 * n; }
            int f(struct p *q) { assert(q); a(\"x;y\"); for (int i = 0; i < 3; i++) total += twice(q->y); return 0; }";
        let renamed = code
            .replace("twice", "dbl")
            .replace("calls", "c")
            .replace("(q", "(r")
            .replace("*q", "*r");
        let same = format!(
            "int unrelated(void) {{ void A(void); A(); return 1; }}\n{}",
            renamed.replace("; ", ";\n")
        );
        let original = digest_of_f(code);
        assert_eq!(digest_of_f(&same), original);
        for (from, to) in [
            ("2 * n", "3 * n"),
            ("x;y", "x;z"),
            ("; a(", "; b("),
            ("total +=", "other +="),
            ("int x, y", "long x; int y"),
        ] {
            assert_ne!(digest_of_f(&code.replace(from, to)), original, "{to}");
        }
    }
}
