//! One source file, parsed.

#![allow(non_upper_case_globals)]

mod renumbering;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use anyhow::Result;
use clang_sys::*;
use indexmap::IndexMap;

pub use self::renumbering::Renumbering;
use super::devices::{self, Device};
use super::files::SourceFile;
use super::libclang::{Cursor, FilePosition, SyntaxTree};
pub use super::signature::{Function, Visibility};
use super::symbol_uses::{self, SymbolUses};
use super::text::Text;
use super::toolchain::Toolchain;
use super::types::TypeTable;
use super::volatile::is_registers;
use super::{annotation, casts, flags, header, parse, signature};
use crate::contract::expr::Macros;
use crate::model::ctype::{CType, TypeId, Variable};
use crate::model::source::{Digest, Source, digest};

/// The length given to `extern int table[];` where nothing defines it. Any byte can index it.
const UNKNOWN_ARRAY_LEN: u64 = 256;

pub struct Unit {
    pub source: Source,
    pub text: Text,
    /// Of the file and of each header that is not the system's, by its bare name.
    pub contents: Vec<Digest>,
    /// The first header that it includes and that is not the system's, as the compiler found it.
    pub first_header: Option<String>,
    /// Those defined outside system headers.
    pub functions: Vec<Function>,
    /// One for each of them.
    pub renumberings: Vec<Renumbering>,
    /// Functions that are used here and defined elsewhere, or nowhere, by symbol.
    pub imports: BTreeMap<String, Import>,
    pub globals: Vec<Global>,
    pub macros: Macros,
    /// Those of functions, in the headers that are not the system's.
    pub declarations: Vec<Declaration>,
    /// Public functions of other units that work on the same types, with the types that they have here.
    pub peers: Vec<Function>,
    /// Those that its public headers do not name, and the records that they do not define.
    pub hidden_types: BTreeSet<TypeId>,
    /// Those whose addresses its globals start with.
    pub devices: Vec<Device>,
    /// It has a statement of assembly, or some outside any function.
    pub has_assembly: bool,
    pub(super) symbols: SymbolUses,
    /// Those of the structs that have plain members too.
    pub volatile_members: BTreeSet<(TypeId, String)>,
    /// See [`Self::leads_to_registers`].
    types_of_devices: BTreeSet<TypeId>,
    canonical: HashMap<String, String>,
}

pub struct Declaration {
    pub name: String,
    /// Its path, as the compiler found it.
    pub header: String,
    /// See [`header::linkage_of`].
    pub linkage: String,
    /// Only for one that another unit may define.
    pub ty: Option<TypeId>,
    pub is_public: bool,
}

/// A function that a unit uses and does not define.
#[derive(Clone, Debug)]
pub struct Import {
    pub name: String,
    pub ty: TypeId,
    pub never_returns: bool,
    pub is_pure: bool,
}

#[derive(Clone, Debug)]
pub struct Global {
    pub variable: Variable,
    pub constant: bool,
    pub defined: bool,
    /// It is all volatile numbers, and no buffer of bytes.
    pub is_registers: bool,
    pub external: bool,
    pub used: bool,
    /// It is declared outside any function, so a test can name it.
    pub visible: bool,
    /// A user of the library can name it too.
    pub public: bool,
}

impl Unit {
    /// `clauses` are those given outside the source, whose macros are looked up too. A unit that
    /// `is_alone` in its project has no use for the types of functions that it does not call.
    pub fn parse(
        toolchain: &Toolchain,
        file: &SourceFile,
        clauses: &[String],
        is_alone: bool,
    ) -> Result<Unit> {
        // An error names the file as the user did.
        let mut text = Text::read(&file.path).or_else(|_| Text::read(file.name.as_ref()))?;
        let mut source = Source {
            file: file.name.clone(),
            path: file.path.to_string_lossy().into_owned(),
            encoding: text.converted_from.map(str::to_owned),
            flags: file.flags.clone(),
            ..Source::default()
        };
        flags::adapt_to_text(&mut source, &text.normalised());
        let tree = parse::repeatably(toolchain, &mut source, &mut text)?;
        let mut reader = Reader { is_alone, ..Reader::default() };
        reader.read(tree.root());
        let contents: Vec<Digest> = tree.user_files().iter().map(digest_of).collect();
        source.digest =
            digest(contents.iter().map(|content| &*content.digest).collect::<String>().as_bytes());
        let mut headers = tree.user_files().into_iter().map(|file| file.file());
        let first_header = headers.find(|path| *path != source.path);
        Ok(Unit { contents, first_header, ..reader.finish(&tree, source, text, clauses) })
    }

    pub fn function(&self, name: &str) -> Option<&Function> {
        self.functions.iter().find(|function| function.name == name)
    }

    /// Whether it has variables that only its functions can change.
    pub fn has_static_state(&self) -> bool {
        self.functions.iter().any(|function| function.usage.has_static)
            || self.globals.iter().any(|it| it.defined && !it.constant && !it.public)
    }

    /// One of its functions, or of its peers.
    pub fn callable(&self, name: &str) -> Option<&Function> {
        self.functions.iter().chain(&self.peers).find(|function| function.name == name)
    }

    /// Whether a type is a record of registers, or a pointer to one or to a volatile number.
    pub fn leads_to_registers(&self, id: TypeId) -> bool {
        let types = &self.source.types;
        let record =
            types.element(id).filter(|&to| types[id].is_pointer() && !types[to].is_pointer());
        [id].iter().chain(&record).any(|id| self.types_of_devices.contains(id))
    }

    /// Whether the source gives a record of this type a fixed address.
    pub fn names_device_of(&self, record: TypeId) -> bool {
        let mut devices = self.functions.iter().flat_map(|it| &it.devices).chain(&self.devices);
        devices.any(|device| self.source.types.is_same_record(device.ty, record))
    }

    /// A name for a record that is the same in every unit, whatever its typedefs.
    pub fn canonical_name<'a>(&'a self, record: &'a CType) -> &'a str {
        self.canonical.get(&record.spelling).unwrap_or(&record.spelling)
    }

    /// The functions that are tested unless some are named: those of the file itself or, if it only
    /// includes other files, the functions of those.
    pub fn own_functions(&self) -> Vec<&Function> {
        let in_file: Vec<_> =
            self.functions.iter().filter(|f| f.path == self.source.path).collect();
        if in_file.is_empty() { self.functions.iter().collect() } else { in_file }
    }
}

fn digest_of(file: &FilePosition<'_>) -> Digest {
    let text = Text::plain(file.content.to_vec()).normalised();
    let of = file.file().rsplit('/').next().unwrap_or_default().to_owned();
    Digest { of, digest: digest(text.as_bytes()) }
}

/// Gathers the declarations of a syntax tree.
#[derive(Default)]
struct Reader<'t> {
    is_alone: bool,
    table: TypeTable,
    prototypes: Vec<Cursor<'t>>,
    /// All the declarations of each function, by its identity.
    declarations: HashMap<usize, Vec<Cursor<'t>>>,
    definitions: Vec<Cursor<'t>>,
    /// Macros and typedefs.
    macros: Vec<Cursor<'t>>,
    /// Enumerations, and structs since they may hold one.
    enumerations: Vec<Cursor<'t>>,
    imports: BTreeMap<String, Import>,
    globals: IndexMap<String, Global>,
    devices: Vec<Device>,
    has_assembly: bool,
    /// The globals, whose initialisers may name a linker's symbols.
    variables: Vec<Cursor<'t>>,
}

impl<'t> Reader<'t> {
    fn read(&mut self, root: Cursor<'t>) {
        // The functions and variables whose bodies and initialisers are still to be searched for names.
        let mut referrers = Vec::new();
        for node in root.children() {
            let in_user_code = || !node.location().in_system_header();
            match node.kind() {
                CXCursor_MacroDefinition | CXCursor_TypedefDecl => self.macros.push(node),
                CXCursor_EnumDecl | CXCursor_StructDecl => self.enumerations.push(node),
                CXCursor_FunctionDecl if in_user_code() => {
                    self.declarations.entry(node.identity()).or_default().push(node);
                    if node.is_definition() {
                        self.definitions.push(node);
                        referrers.push(node);
                    } else {
                        self.prototypes.push(node);
                    }
                }
                CXCursor_VarDecl if in_user_code() => {
                    self.global(node).visible = true;
                    self.devices.extend(devices::below(node, &mut self.table));
                    self.variables.push(node);
                    referrers.push(node);
                }
                CXCursor_UnexposedDecl => {
                    self.has_assembly |= in_user_code() && !node.children().is_empty()
                }
                _ => {}
            }
        }
        let mut followed = HashSet::new();
        while let Some(referrer) = referrers.pop() {
            let nodes = referrer.descendants();
            self.has_assembly |= nodes.iter().any(|node| node.kind() == CXCursor_AsmStmt);
            let uses = nodes.into_iter().filter(|node| node.kind() == CXCursor_DeclRefExpr);
            for used in uses.filter_map(Cursor::referenced) {
                if !followed.insert(used.identity()) {
                    continue;
                }
                match (used.kind(), used.definition()) {
                    // What an inline function of a system header calls may need a stub too.
                    (CXCursor_FunctionDecl, Some(inline)) => {
                        referrers.extend(inline.location().in_system_header().then_some(inline));
                    }
                    (CXCursor_FunctionDecl, None) => self.import(used),
                    (CXCursor_VarDecl, _) if used.linkage() > CXLinkage_NoLinkage => {
                        let global = self.global(used);
                        global.used = true;
                        global.visible |= used.location().in_system_header();
                    }
                    _ => {}
                }
            }
        }
    }

    fn import(&mut self, function: Cursor<'t>) {
        let name = function.name();
        if ["__builtin_", "__sync_", "__atomic_", "__c11_"].iter().any(|p| name.starts_with(p)) {
            return;
        }
        // libclang has no query for this. The letters are those that `noreturn` and `_Noreturn` share.
        let says_noreturn = |text: &[u8]| text.windows(7).any(|word| word == b"oreturn");
        let import = Import {
            ty: self.table.add(function.ty(), &name),
            never_returns: says_noreturn(function.ty().spelling().as_bytes())
                || function.children().iter().any(|child| says_noreturn(child.text())),
            is_pure: (function.children().iter())
                .any(|child| matches!(child.kind(), CXCursor_PureAttr | CXCursor_ConstAttr)),
            name,
        };
        self.imports.insert(function.symbol(), import);
    }

    fn global(&mut self, declaration: Cursor<'t>) -> &mut Global {
        let name = declaration.name();
        let ty = self.table.add(declaration.ty(), &name);
        let global = self.globals.entry(name.clone()).or_insert_with(|| Global {
            variable: Variable { name, ty, declared_len: None },
            constant: declaration.ty().is_const(),
            defined: false,
            is_registers: is_registers(declaration.ty())
                && !(declaration.ty().is_array() && declaration.ty().element().size() == 1),
            external: declaration.linkage() == CXLinkage_External,
            used: false,
            visible: false,
            public: false,
        });
        global.defined |= declaration.is_definition() || !declaration.is_declared_extern();
        if self.table.types[ty].size > 0 {
            global.variable.ty = ty;
        }
        global
    }

    fn finish(
        mut self,
        tree: &SyntaxTree,
        mut source: Source,
        text: Text,
        clauses: &[String],
    ) -> Unit {
        let (mut functions, mut renumberings) = (Vec::new(), Vec::new());
        for &definition in &self.definitions {
            let declarations = &self.declarations[&definition.identity()];
            let Some(function) = signature::read(definition, declarations, &mut self.table) else {
                continue;
            };
            // A prototype without `inline` makes it an ordinary definition, but for GNU's `extern inline`.
            let is_ordinary = declarations.iter().any(|declaration| !declaration.is_inline())
                && !definition.is_declared_extern();
            if function.external && definition.is_inline() && !is_ordinary {
                source.inline_functions.push(function.name.clone());
            }
            source.has_main |= function.name == "main";
            functions.push(function);
            renumberings.push(Renumbering::of(definition));
        }
        let names_line =
            |file: &FilePosition<'_>| memchr::memmem::find(file.content, b"__LINE__").is_some();
        if !tree.user_files().iter().any(names_line) {
            functions.iter_mut().for_each(|function| function.usage.line_numbers.clear());
        }
        casts::apply(&mut functions, &mut self.table);
        for global in self.globals.values_mut().filter(|global| global.used && !global.defined) {
            let completed = self.table.completed(global.variable.ty, UNKNOWN_ARRAY_LEN);
            if completed != global.variable.ty {
                global.variable.declared_len = Some(UNKNOWN_ARRAY_LEN);
                global.variable.ty = completed;
            }
        }
        let comments = functions.iter().flat_map(|f| &f.annotations).map(|a| a.text.as_str());
        let texts = comments.chain(clauses.iter().map(String::as_str));
        let macros = annotation::macros_for(texts, tree, &self.macros, &self.enumerations);
        let mut declarations = Vec::new();
        for &prototype in &self.prototypes {
            let (name, header) = (prototype.name(), prototype.location().in_file().file());
            if header != source.path {
                let is_elsewhere = !self.is_alone && prototype.definition().is_none();
                let ty = is_elsewhere.then(|| self.table.add(prototype.ty(), &name));
                let linkage = header::linkage_of(prototype);
                declarations.push(Declaration { name, header, linkage, ty, is_public: false });
            }
        }
        let mut symbols = SymbolUses::default();
        if self.globals.values().any(|global| global.used && !global.defined) {
            let is_read = |it: &&Cursor<'_>| {
                functions.iter().any(|f| f.refusal.is_none() && f.name == it.name())
            };
            let roots = self.variables.iter().chain(self.definitions.iter().filter(is_read));
            symbols = symbol_uses::uses(&Vec::from_iter(roots.copied()));
        }
        source.types = self.table.types;
        let (imports, globals) = (self.imports, self.globals.into_values().collect());
        Unit {
            source,
            text,
            contents: Vec::new(),
            first_header: None,
            functions,
            renumberings,
            imports,
            globals,
            macros,
            declarations,
            peers: Vec::new(),
            hidden_types: BTreeSet::new(),
            devices: self.devices,
            has_assembly: self.has_assembly,
            symbols,
            volatile_members: self.table.volatile_members,
            types_of_devices: self.table.of_devices,
            canonical: self.table.canonical,
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::frontend::testing::{project, try_project, unit};

    #[test]
    fn old_code_and_headers_that_rely_on_their_includer_are_accepted() {
        assert!(unit("f(x) { return undeclared(x); }").imports.contains_key("undeclared"));
        let (project, _folder) = project(&[("a.h", "static size_t f(void) { return 0; }")]);
        assert!(project.units[0].source.prelude.contains(&"stddef.h".to_owned()));
    }

    #[test]
    fn a_syntax_error_is_reported_with_its_line() {
        let error =
            try_project(&[("a.c", "\nint f(void) { return 1 }")]).err().unwrap().to_string();
        assert!(error.contains("does not compile") && error.contains("a.c:2:"), "{error}");
    }

    #[test]
    fn threads_can_parse_at_once() {
        std::thread::scope(|scope| {
            for name in ["a", "b", "c", "d"] {
                scope.spawn(move || {
                    assert!(unit(&format!("void {name}(void) {{}}")).function(name).is_some())
                });
            }
        });
    }
}
