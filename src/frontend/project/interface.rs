//! Tells what is public: which headers are meant for a library's users, and what they declare.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::path::Path;

use indexmap::IndexSet;

use crate::frontend::header::Header;
use crate::frontend::toolchain::Toolchain;
use crate::frontend::unit::{Unit, Visibility};
use crate::model::ctype::{CType, Kind, TypeId};
use crate::model::role::Corrections;

/// A header or a folder whose name has one of these is the library's own business.
const PRIVATE_NAMES: [&str; 4] = ["priv", "private", "internal", "impl"];
/// A header that includes one with so many times as many functions is no second interface.
const FOOTNOTE_RATIO: usize = 8;
/// The words of a type's name that need no declaration.
const KEYWORDS: &str = "_Atomic _Bool _Complex __builtin_va_list __int128 __restrict __typeof__ \
    bool char const double enum float int long restrict short signed struct union unsigned void \
    volatile";

/// Gives each function its visibility, and each unit its public headers and what they hide.
pub fn apply(toolchain: &Toolchain, units: &mut [Unit], corrections: &Corrections) {
    let public = public_headers(toolchain, units);
    for unit in units {
        let declares_own = |path: &&String| {
            let mut declared = unit.declarations.iter().filter(|it| it.header == **path);
            declared.any(|it| unit.function(&it.name).is_some_and(|function| function.external))
        };
        let mut included: Vec<&String> = Vec::new();
        for declaration in &unit.declarations {
            included.extend(Some(&declaration.header).filter(|path| !included.contains(path)));
        }
        let is_library = included.iter().any(declares_own) && !unit.source.path.ends_with(".h");
        included.retain(|path| is_library && public.contains_key(*path));
        let headers: Vec<&Header> = included.iter().map(|path| &public[*path]).collect();
        let absolute = |path: &&String| Path::new(path).canonicalize().unwrap_or(path.into());
        let paths = headers.iter().filter_map(|header| header.after.as_ref()).chain(included);
        let paths = paths.map(|path| absolute(&path).to_string_lossy().into_owned());
        unit.source.headers = Vec::from_iter(IndexSet::<String>::from_iter(paths));
        mark(unit, &headers, corrections);
    }
}

fn mark(unit: &mut Unit, headers: &[&Header], corrections: &Corrections) {
    let is_declared = |name: &str| headers.iter().any(|header| header.names.contains(name));
    for declaration in &mut unit.declarations {
        let agrees =
            |it: &&Header| it.functions.get(&declaration.name) == Some(&declaration.linkage);
        declaration.is_public = headers.iter().any(agrees);
    }
    for function in &mut unit.functions {
        let mut declarations = unit.declarations.iter().filter(|it| it.name == function.name);
        let stated = corrections.get(&function.name).and_then(|correction| correction.public);
        function.visibility = match stated {
            Some(false) => Visibility::Private,
            _ if function.external && declarations.any(|it| it.is_public) => Visibility::InHeader,
            Some(true) => Visibility::Public,
            _ if is_declared(&function.name) => Visibility::Public,
            _ if headers.is_empty() && function.external => Visibility::Public,
            _ => Visibility::Private,
        };
    }
    for global in &mut unit.globals {
        global.public =
            global.external && (headers.is_empty() || is_declared(&global.variable.name));
    }
    let is_hidden = |ty: &CType| {
        let is_known = |word: &str| KEYWORDS.split(' ').any(|it| it == word) || is_declared(word);
        let is_defined = |header: &&Header| {
            header.records.get(unit.canonical_name(ty)).is_some_and(|&size| size == ty.size)
        };
        let words = ty.spelling.split(|c: char| !c.is_alphanumeric() && c != '_');
        !words.filter(|word| word.starts_with(|c: char| !c.is_ascii_digit())).all(is_known)
            || (matches!(ty.kind, Kind::Record { .. })
                && !ty.spelling.contains("__typeof__")
                && !headers.iter().any(is_defined))
    };
    let types = (0..).map(TypeId).zip(&unit.source.types.0).filter(|_| !headers.is_empty());
    unit.hidden_types = types.filter(|(_, ty)| is_hidden(ty)).map(|(id, _)| id).collect();
}

/// By their paths, as the compiler found them.
fn public_headers(toolchain: &Toolchain, units: &[Unit]) -> HashMap<String, Header> {
    let defined = units.iter().flat_map(|unit| &unit.functions).filter(|it| it.external);
    let defined: BTreeSet<&String> = defined.map(|function| &function.name).collect();
    let imported = units.iter().flat_map(|unit| unit.imports.values());
    let imported: BTreeSet<&String> = imported.map(|import| &import.name).collect();
    // The functions of the project that each header declares, and a unit that includes it.
    let mut declaring = BTreeMap::<&String, (BTreeSet<&String>, &Unit)>::new();
    for unit in units {
        for declaration in unit.declarations.iter().filter(|it| defined.contains(&it.name)) {
            let entry = declaring.entry(&declaration.header).or_insert((BTreeSet::new(), unit));
            entry.0.insert(&declaration.name);
        }
    }
    let is_for_users = |path: &String| {
        declaring.get(path).is_some_and(|(functions, _)| {
            2 * functions.iter().filter(|name| imported.contains(*name)).count() < functions.len()
        })
    };
    let read = |(&path, (functions, unit)): (&&String, &(BTreeSet<&String>, &Unit))| {
        // Users of a kernel include its settings first, and only then the header of each part.
        let is_for_all = |first: &&String| {
            is_for_users(path)
                && !is_named_private(first)
                && (is_for_users(first) || !declaring.contains_key(first))
        };
        let header = Header::read(toolchain, path, None, &unit.source).or_else(|| {
            let first = unit.first_header.as_ref().filter(is_for_all)?;
            Header::read(toolchain, path, Some(first), &unit.source)
        })?;
        // It adds what the library's files need of each other to what its users get.
        let is_footnote_to = |main: &String| {
            functions.iter().any(|name| imported.contains(*name))
                && declaring[main].0.len() >= FOOTNOTE_RATIO * functions.len()
        };
        let mut mains = header.includes.iter().filter(|main| is_for_users(main));
        let is_internal = mains.any(|main| !is_for_users(path) || is_footnote_to(main));
        (!is_internal).then(|| (path.clone(), header))
    };
    declaring.iter().filter(|(path, _)| !is_named_private(path)).filter_map(read).collect()
}

fn is_named_private(path: &str) -> bool {
    let parts = path.rsplit('/').take(2).flat_map(|part| part.split(['_', '-', '.']));
    let mut words = parts.map(str::to_ascii_lowercase);
    // `#include "..."` has no escapes.
    path.contains(['"', '\\', '\n'])
        || path.contains("??")
        || words.any(|word| PRIVATE_NAMES.contains(&word.as_str()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frontend::testing::project_with_headers;

    const API: &str = "typedef struct box box; struct pair { int a, b; }; extern int shown;
        box *make(struct pair p); int get(box *b); int put(box *b);";
    const SOURCE: &str = "#include \"inner.h\"
        struct box { int n; }; int shown, unshown;
        box *make(struct pair p) { return 0; }
        int get(box *b) { return b->n; }
        int put(box *b) { return 0; }
        int helper(void) { return 1; }
        int stray(void) { return 2; }";

    #[test]
    fn a_header_that_only_serves_the_other_files_is_private() {
        let headers = [("api.h", API), ("inner.h", "#include \"api.h\"\nint helper(void);")];
        let user = ("user.c", "#include \"inner.h\"\nint use(void) { return helper(); }");
        let (project, _folder) = project_with_headers(&[("box.c", SOURCE), user], &headers);
        let unit = &project.units[0];
        let public = unit.functions.iter().filter(|it| it.visibility != Visibility::Private);
        assert_eq!(public.map(|it| &it.name).collect::<Vec<_>>(), ["make", "get", "put"]);
        assert!(matches!(&unit.source.headers[..], [only] if only.ends_with("/api.h")));
        let hidden = unit.hidden_types.iter().map(|&id| &unit.source.types[id].spelling);
        assert_eq!(hidden.collect::<Vec<_>>(), ["box"]);
        assert_eq!(unit.globals.iter().map(|it| it.public).collect::<Vec<_>>(), [true, false]);
        // A file that no header speaks of is a program, all of whose functions can be called.
        assert_eq!(project.units[1].functions[0].visibility, Visibility::Public);
    }

    #[test]
    fn a_header_that_cannot_stand_alone_hides_nothing() {
        let source = "typedef int number;\n#include \"n.h\"\nnumber twice(number n) { return n; }";
        let headers = [("n.h", "number twice(number n);")];
        let (project, _folder) = project_with_headers(&[("n.c", source)], &headers);
        let unit = &project.units[0];
        assert!(unit.source.headers.is_empty() && unit.hidden_types.is_empty());
        assert_eq!(unit.functions[0].visibility, Visibility::Public);
    }

    #[test]
    fn a_header_may_need_the_settings_that_its_source_includes_first() {
        let source = "#include \"os.h\"\n#include \"n.h\"
            number twice(number n) { return n; } int inner(void) { return 0; }";
        let headers = [("os.h", "typedef int number;"), ("n.h", "number twice(number n);")];
        let (project, _folder) = project_with_headers(&[("n.c", source)], &headers);
        let unit = &project.units[0];
        let names = unit.source.headers.iter().filter_map(|path| path.rsplit('/').next());
        assert_eq!(Vec::from_iter(names), ["os.h", "n.h"]);
        let visibilities = Vec::from_iter(unit.functions.iter().map(|it| it.visibility));
        assert_eq!(visibilities, [Visibility::InHeader, Visibility::Private]);
    }

    #[test]
    fn private_names_are_whole_words() {
        assert!(
            ["/x/lib_private.h", "/x/internal/a.h", "/a-impl.h"].map(is_named_private) == [true; 3]
        );
        assert!(
            ["/x/simple.h", "/x/privilege.h", "/private/x/a.h"].map(is_named_private) == [false; 3]
        );
    }
}
