//! Names for files and variables that collide with nothing, and the names in C expressions.

use std::collections::{HashMap, HashSet};

use crate::model::ctype::Kind;
use crate::model::expression::{Local, mentioned, substituted};
use crate::model::source::Source;

/// Leaves room for a prefix, a number and an extension within the 255 bytes of a file's name.
const LONGEST_STEM: usize = 200;

/// `text` with only letters, digits and underscores.
pub fn identifier(text: &str) -> String {
    text.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect()
}

/// `wanted`, with a number after it if it is not free.
pub fn unused(wanted: &str, is_free: impl Fn(&str) -> bool) -> String {
    let mut name = wanted.to_owned();
    let mut number = 1;
    while !is_free(&name) {
        number += 1;
        name = format!("{wanted}_{number}");
    }
    name
}

/// A part of a file's name, unlike those in `taken` even where case is ignored.
pub fn claim_stem(wanted: &str, taken: &mut HashSet<String>) -> String {
    let safe = |c: char| if c.is_ascii_alphanumeric() || c == '-' { c } else { '_' };
    let wanted: String = wanted.chars().map(safe).take(LONGEST_STEM).collect();
    let stem = unused(&wanted, |name| !taken.contains(&name.to_lowercase()));
    taken.insert(stem.to_lowercase());
    stem
}

/// The local variable that a test has for each parameter of one call, and for `return`.
pub type Locals = HashMap<String, Local>;

/// `code`, an expression over parameters, in terms of their local variables.
pub fn rename(code: &str, locals: &Locals) -> String {
    substituted(code, |name| locals.get(name).cloned())
}

/// Hands out names for the local variables of one test.
pub struct Names<'a> {
    pub reserved: &'a HashSet<String>,
    pub taken: HashSet<String>,
}

impl Names<'_> {
    pub fn claim(&mut self, wanted: &str) -> String {
        let name =
            unused(wanted, |name| !self.taken.contains(name) && !self.reserved.contains(name));
        self.taken.insert(name.clone());
        name
    }
}

/// The names that no local variable of a test may have: typedefs and enumerators.
pub fn reserved(source: &Source) -> HashSet<String> {
    let mut names = HashSet::new();
    for ty in &source.types.0 {
        names.extend(mentioned(&ty.spelling).map(str::to_owned));
        if let Kind::Enum { enumerators, .. } = &ty.kind {
            names.extend(enumerators.iter().map(|(name, _)| name.clone()));
        }
    }
    names
}
