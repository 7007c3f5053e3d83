//! Stand-ins for the functions and data that a source uses, and the values that a test gives them.

use anyhow::{Context, Result, bail};

use super::layout::Code;
use super::names::identifier;
use super::objects::Objects;
use crate::model::ctype::{CType, Kind, Types};
use crate::model::source::{Source, Stub, StubRole};
use crate::model::value::Value;

/// Functions that `-D_FILE_OFFSET_BITS=64` among the user's flags would rename.
const LARGE_FILE: &str = "creat fallocate fcntl fopen freopen fstat fstatat ftruncate lockf lseek \
    lstat mkostemp mkstemp mkstemps mmap open openat pread pwrite readdir stat tmpfile truncate";
/// Functions that `--coverage` would rename.
const PROFILED: &str = "fork execl execle execlp execv execve execvp";

/// The C name of the function that a test means by `name`.
pub fn function_name(source: &Source, name: &str) -> String {
    match source.stubs.iter().find(|stub| stub.name == name) {
        Some(stub) if stub.role == StubRole::Callback => stand_in(stub),
        _ => name.to_owned(),
    }
}

fn stand_in(stub: &Stub) -> String {
    format!("kpath_stub_{}", identifier(&stub.name))
}

/// The source's stubs and missing data. They have names of their own, which the assembler ties to
/// the real ones, so it does not matter how the source declares those, or whether it does.
pub fn definitions(source: &Source) -> Result<String> {
    let mut text = String::new();
    for data in &source.undefined_data {
        let ty = &source.types[data.ty];
        let name = format!("kpath_data_{}", data.name);
        let declaration = match ty.size {
            0 => format!("char {name}[256]"),
            _ => ty.declare(&name),
        };
        text += &format!("\nKPATH_STUB {declaration} KPATH_ALIGNED;\n");
        text += &format!("KPATH_PROVIDE({}, {name});\n", data.name);
    }
    for stub in &source.stubs {
        text += &format!("\n{}", definition(stub, &source.types)?);
        let tie = match stub.role {
            StubRole::Undefined => "KPATH_PROVIDE",
            StubRole::Library => "KPATH_REDIRECT",
            StubRole::Callback => continue,
        };
        for symbol in symbols(stub) {
            text += &format!("{tie}({symbol}, {});\n", stand_in(stub));
        }
    }
    Ok(text)
}

/// Every name under which a call of the stub may reach the assembler.
fn symbols(stub: &Stub) -> Vec<String> {
    let name = &stub.name;
    let mut symbols = vec![stub.symbol.clone()];
    if stub.role == StubRole::Library {
        let among = |names: &str| names.split(' ').any(|listed| listed == name);
        symbols.push(name.clone());
        symbols.extend(among(LARGE_FILE).then(|| format!("{name}64")));
        symbols.extend(among(PROFILED).then(|| format!("__gcov_{name}")));
    }
    symbols.sort();
    symbols.dedup();
    symbols
}

fn definition(stub: &Stub, types: &Types) -> Result<String> {
    let Kind::Function { returns, params, variadic } = &types[stub.ty].kind else {
        bail!("the stub `{}` is not a function", stub.name);
    };
    let declare = |(index, &ty)| Code::atom(types[ty].declare(&format!("kpath_{}", index + 1)));
    let mut parameters: Vec<_> = params.iter().enumerate().map(declare).collect();
    if parameters.is_empty() {
        parameters.push(Code::atom("void"));
    } else if *variadic {
        parameters.push(Code::atom("..."));
    }
    let returns = &types[*returns];
    let head = Code::call(&format!("KPATH_STUB {}", returns.declare(&stand_in(stub))), parameters);
    let next = |slot: usize, to: &str, object: &str| {
        format!("    kpath_next(\"{}\", {slot}, {to}, sizeof {object});\n", identifier(&stub.name))
    };
    let mut body: String = (stub.stores.iter())
        .map(|&slot| next(slot, &format!("kpath_{slot}"), &format!("*kpath_{slot}")))
        .collect();
    if stub.never_returns {
        body += "    kpath_exit(0);\n";
    } else if returns.kind != Kind::Void {
        body = format!("    {};\n{body}", returns.declare("kpath_result"));
        body += &next(0, "&kpath_result", "kpath_result");
        body += "    return kpath_result;\n";
    }
    Ok(format!("{}{{\n{body}}}\n", head.lines(0)))
}

/// The statement that queues `values` for the stub with the input key `key`, if there is one.
pub fn queue(key: &str, values: &Value, own: &Objects, linked: &[&Source]) -> Result<Option<Code>> {
    let (owner, stub, slot) = (std::iter::once(own.source).chain(linked.iter().copied()))
        .flat_map(|source| source.stubs.iter().map(move |stub| (source, stub)))
        .find_map(|(source, stub)| {
            let slot = std::iter::once(&0).chain(&stub.stores).find(|&&slot| stub.key(slot) == key);
            Some((source, stub, *slot?))
        })
        .context("it is not a parameter, a global or a stub")?;
    let (Value::List(values), Kind::Function { returns, params, .. }) =
        (values, &owner.types[stub.ty].kind)
    else {
        bail!("a stub takes a list of values");
    };
    let id = match slot {
        0 => Some(*returns),
        _ => params.get(slot - 1).and_then(|&pointer| owner.types.element(pointer)),
    };
    let id = id.context("the stub has no such pointer parameter")?;
    if values.is_empty() || (slot == 0 && owner.types[id].kind == Kind::Void) {
        return Ok(None);
    }

    let plain_types;
    let mut types = own.types;
    if !std::ptr::eq(owner, own.source) {
        plain_types = Types(owner.types.0.iter().map(without_declarations).collect());
        types = &plain_types;
    }
    let mut objects = Objects { types, fixups: Vec::new(), ..*own };
    let values = values.iter().map(|value| objects.initializer(id, value, None));
    let name = identifier(&stub.name);
    let spelling = if types[id].kind == Kind::Void { "unsigned char" } else { &types[id].spelling };
    let open = match slot {
        0 => format!("KPATH_RETURNS({name}, {spelling}, "),
        _ => format!("KPATH_STORES({name}, {slot}, {spelling}, "),
    };
    Ok(Some(Code::list(open, values.collect::<Result<_>>()?, ")")))
}

/// A type with the same layout that can be named without the declarations of its source.
fn without_declarations(ty: &CType) -> CType {
    let integer = |signed: bool| {
        let width = match ty.size {
            1 => "char",
            2 => "short",
            4 => "int",
            8 => "long",
            _ => "__int128",
        };
        let sign = if signed { "signed" } else { "unsigned" };
        (format!("{sign} {width}"), Kind::Int { signed })
    };
    let respelled = |spelling: &str| (spelling.to_owned(), ty.kind.clone());
    let (spelling, kind) = match (&ty.kind, ty.size) {
        (Kind::Char, _) => respelled("char"),
        (Kind::Float, 4) => respelled("float"),
        (Kind::Float, 8) => respelled("double"),
        (Kind::Float, _) => respelled("long double"),
        (Kind::Pointer { .. }, _) => respelled("void *"),
        _ if ty.is_integer() => integer(ty.is_signed()),
        _ => respelled(&ty.spelling),
    };
    CType { cast: false, spelling, size: ty.size, kind }
}
