//! What a header declares when a test includes it.

#![allow(non_upper_case_globals)]

use std::collections::{HashMap, HashSet};

use clang_sys::*;

use super::flags;
use super::libclang::{Cursor, SyntaxTree};
use super::toolchain::Toolchain;
use crate::model::source::Source;

#[derive(Clone, Debug, Default)]
pub struct Header {
    /// Of types, functions and variables, those of the headers that it includes among them.
    pub names: HashSet<String>,
    /// The size of each record that it defines, by its canonical spelling.
    pub records: HashMap<String, u64>,
    /// The [`linkage_of`] each function that it declares and does not define.
    pub functions: HashMap<String, String>,
    /// The paths of the headers that it includes, but for those of the system.
    pub includes: Vec<String>,
    /// The header that must be included before it, if it cannot stand alone.
    pub after: Option<String>,
}

/// Two declarations of a function agree if this does. Macros can make them differ.
pub fn linkage_of(function: Cursor<'_>) -> String {
    format!("{} {}", function.symbol(), function.ty().canonical().spelling())
}

impl Header {
    /// With the flags of a source that includes it. `None` if it does not compile, or is no mere
    /// header.
    pub fn read(
        toolchain: &Toolchain,
        path: &str,
        after: Option<&str>,
        includer: &Source,
    ) -> Option<Header> {
        let mut arguments = flags::for_clang(includer);
        let folder = toolchain.resource_folder();
        arguments.extend(folder.map(|folder| format!("-resource-dir={}", folder.display())));
        let lines = after.into_iter().chain([path]).map(|it| format!("#include \"{it}\"\n"));
        let (name, text) = (format!("{path}.c"), String::from_iter(lines));
        let tree =
            SyntaxTree::parse(&name, &[(name.clone(), text.into_bytes())], &arguments).ok()?;
        let files = tree.user_files();
        let includes = files.iter().map(|file| file.file()).filter(|it| *it != path && *it != name);
        let (includes, after) = (includes.collect(), after.map(str::to_owned));
        let mut header = Header { includes, after, ..Header::default() };
        let mut pending = tree.root().children();
        while let Some(node) = pending.pop() {
            let is_shared = node.linkage() == CXLinkage_External;
            match node.kind() {
                CXCursor_FunctionDecl if node.definition().is_none() => {
                    header.functions.insert(node.name(), linkage_of(node));
                }
                CXCursor_FunctionDecl if is_shared && !node.is_inline() => return None,
                // A test would have a variable of its own, and not the library's.
                CXCursor_VarDecl if !is_shared => continue,
                CXCursor_VarDecl if !node.is_declared_extern() => return None,
                CXCursor_StructDecl | CXCursor_UnionDecl if node.is_definition() => {
                    header.records.insert(node.ty().canonical().spelling(), node.ty().size());
                    pending.extend(node.children());
                }
                CXCursor_MacroDefinition | CXCursor_MacroExpansion => continue,
                _ => {}
            }
            header.names.insert(node.name());
        }
        (!tree.has_errors()).then_some(header)
    }
}
