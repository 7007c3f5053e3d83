//! Stand-ins for the functions and data that a source uses.

mod effects;

use std::collections::HashSet;

use anyhow::{Result, bail};

use super::code::Code;
use super::expectations::report_of_call;
use super::names::identifier;
use crate::model::PAGE;
use crate::model::ctype::{Kind, Types};
use crate::model::expression::mentioned;
use crate::model::library::ERRNO;
use crate::model::source::fill::{Fill, FillNames};
use crate::model::source::{Source, Stub, StubRole};

/// The room for missing data whose size is not known: a guess that holds most records.
const UNKNOWN_DATA_BYTES: usize = 256;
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

/// The source's stubs and missing data. They are defined under `kpath_` names, which the assembler
/// ties to the real ones, so it does not matter how the source declares those, or whether it does.
pub fn definitions(source: &Source) -> Result<String> {
    let mut text = String::new();
    for data in &source.undefined_data {
        let ty = &source.types[data.ty];
        let name = format!("kpath_data_{}", data.name);
        let is_device = source.devices.contains(&data.name);
        let alignment = if is_device { "KPATH_OWN_PAGES" } else { "KPATH_ALIGNED" };
        let declaration = match ty.size {
            size if is_device => format!("char {name}[{}]", size.next_multiple_of(PAGE)),
            0 => format!("char {name}[{UNKNOWN_DATA_BYTES}]"),
            _ => ty.declare(&name),
        };
        text += &format!("\nKPATH_STUB {declaration} {alignment};\n");
        text += &format!("KPATH_PROVIDE({}, {name});\n", provided_as(source, &data.name));
        if let Some(region) = source.regions.iter().find(|region| region.name == data.name) {
            text += &format!("extern {};\n", ty.declare(&region.name));
            for (symbol, offset) in &region.symbols {
                let symbol = if is_linkers(symbol) { renamed(symbol) } else { symbol.clone() };
                text += &format!("KPATH_PROVIDE({symbol}, {name} + {offset});\n");
            }
        }
    }
    if source.stubs.iter().any(|stub| stub.with_effects(&source.types).is_some()) {
        text += effects::DECLARATIONS;
    }
    // The other stubs draw on the queue of `errno` themselves, and assembly calls the runner.
    for stub in source.stubs.iter().filter(|it| it.name != ERRNO && it.role != StubRole::Assembly) {
        text += &format!("\n{}", definition(stub, &source.types)?);
        let macro_name = match stub.role {
            StubRole::Undefined => "KPATH_PROVIDE",
            StubRole::Library => "KPATH_REDIRECT",
            StubRole::Callback | StubRole::Assembly => continue,
        };
        for symbol in symbols(stub) {
            let symbol = provided_as(source, &symbol);
            text += &format!("{macro_name}({symbol}, {});\n", stand_in(stub));
        }
    }
    Ok(text)
}

/// The callbacks that `code` passes, for a file that links the source and has its other stubs from there.
pub fn callbacks_of(code: &str, source: &Source) -> Result<String> {
    let names: HashSet<&str> = mentioned(code).collect();
    let is_passed =
        |stub: &&Stub| stub.role == StubRole::Callback && names.contains(&*stand_in(stub));
    let passed = source.stubs.iter().filter(is_passed);
    passed.map(|stub| Ok(format!("\n{}", definition(stub, &source.types)?))).collect()
}

/// A weak symbol stays undefined, and `KPATH_PRESENT` finds its stand-in under another name.
fn provided_as(source: &Source, symbol: &str) -> String {
    let prefix = if source.weak.iter().any(|weak| weak == symbol) { "kpath_weak_" } else { "" };
    format!("{prefix}{symbol}")
}

/// Whether the host's linker or start-up code defines a symbol too, whatever the program does.
pub fn is_linkers(symbol: &str) -> bool {
    ["_edata", "_end", "__bss_start", "__data_start", "_start", "__dso_handle"].contains(&symbol)
}

/// The symbol that the tests give to one of the program's, whose own name the host has too.
pub fn renamed(symbol: &str) -> String {
    format!("kpath_own_{symbol}")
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
    // Parameter 0 stands for the result.
    let next = |parameter: usize, to: &str, object: &str| {
        format!(
            "    kpath_next(\"{}\", {parameter}, {to}, sizeof {object});\n",
            identifier(&stub.name)
        )
    };
    let entry = stub.with_effects(types);
    let store = |nth| next(nth, &format!("kpath_{nth}"), &format!("*kpath_{nth}"));
    let mut body: String = stub.single_stores(types).into_iter().map(store).collect();
    let fill = |fill: &Fill| {
        let call = &format!("kpath_fill(\"{}\", {}, ", identifier(&stub.name), fill.parameter);
        let names = FillNames { parameter: "kpath_", result: "kpath_result", call };
        format!("    {}\n", fill.statement(stub.stride(fill.parameter, types), &names))
    };
    let fills: String = stub.fills.iter().map(fill).collect();
    if let Some(allocator) = &stub.allocator {
        body += &format!("    {}\n", allocator.statement("kpath_", "kpath_"));
    } else if stub.never_returns {
        body += "    kpath_exit(0);\n";
    } else if returns.kind != Kind::Void {
        body = format!("    {};\n{body}", returns.declare("kpath_result"));
        body += &next(0, "&kpath_result", "kpath_result");
        body.extend(entry.map(|entry| effects::statements(entry, &stub.name, &returns.spelling)));
        body += &format!("{fills}    return kpath_result;\n");
    } else {
        body += &fills;
    }
    if stub.is_logged() {
        body.insert_str(0, &report_of_call(stub, params, types));
    }
    Ok(format!("{}{{\n{body}}}\n", head.lines(0)))
}
