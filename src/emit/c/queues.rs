//! The values that a test queues for a stub to hand out.

use anyhow::{Context, Result, bail};

use super::code::Code;
use super::names::{Locals, identifier, rename};
use super::number::without_declarations;
use super::objects::ValueWriter;
use crate::model::ctype::{Kind, Types};
use crate::model::sequence::Register;
use crate::model::source::Source;
use crate::model::value::Value;

/// The statement that queues `values` for the stub with the input key `key`. `None` if there is
/// nothing to queue. The stub may belong to one of the `linked` sources.
pub fn statement(
    key: &str,
    values: &Value,
    objects: &ValueWriter,
    linked: &[&Source],
) -> Result<Option<Code>> {
    let (owner, stub, parameter) = (std::iter::once(objects.source).chain(linked.iter().copied()))
        .flat_map(|source| source.stubs.iter().map(move |stub| (source, stub)))
        .find_map(|(source, stub)| {
            let parameter = std::iter::once(&0)
                .chain(&stub.stores)
                .find(|&&parameter| stub.key(parameter) == key);
            Some((source, stub, *parameter?))
        })
        .context("it is not a parameter, a global or a stub")?;
    let (Value::List(values), Kind::Function { returns, params, .. }) =
        (values, &owner.types[stub.ty].kind)
    else {
        bail!("a stub takes a list of values");
    };
    let id = match parameter {
        0 => Some(*returns),
        _ => params.get(parameter - 1).and_then(|&pointer| owner.types.element(pointer)),
    };
    let id = id.context("the stub has no such pointer parameter")?;
    if values.is_empty() || (parameter == 0 && owner.types[id].kind == Kind::Void) {
        return Ok(None);
    }

    // The test does not include a linked source, so it cannot use that source's type names.
    let plain_types;
    let mut types = objects.types;
    if !std::ptr::eq(owner, objects.source) {
        plain_types = Types(owner.types.0.iter().map(without_declarations).collect());
        types = &plain_types;
    }
    let name = identifier(&stub.name);
    if stub.fill(parameter).is_some() && types[id].size <= 1 {
        return Ok(Some(bytes(&name, parameter, values)));
    }
    let mut objects = ValueWriter { types, fixups: Vec::new(), ..*objects };
    let values = values.iter().map(|value| objects.initializer(id, value, None));
    let spelling = &types[id].spelling;
    let open = match parameter {
        0 => format!("KPATH_RETURNS({name}, {spelling}, "),
        _ => format!("KPATH_STORES({name}, {parameter}, {spelling}, "),
    };
    Ok(Some(Code::list(open, values.collect::<Result<_>>()?, ")")))
}

/// The statement that queues the bytes with which a stub fills buffers: as text if most of them are.
fn bytes(stub: &str, parameter: usize, values: &[Value]) -> Code {
    let byte = |value: &Value| if let Value::Int(n) = value { *n as u8 } else { 0 };
    let bytes = Vec::from_iter(values.iter().map(byte));
    let legible = bytes.iter().filter(|it| it.is_ascii_graphic() || it.is_ascii_whitespace());
    if bytes.len() > 1 && 4 * legible.count() >= 3 * bytes.len() {
        return Code::string(&bytes)
            .between(&format!("KPATH_STORES_TEXT({stub}, {parameter}, "), ")");
    }
    let numbers = bytes.iter().map(|byte| Code::atom(format!("{byte:#04x}"))).collect();
    Code::list(format!("KPATH_STORES({stub}, {parameter}, unsigned char, "), numbers, ")")
}

/// The statement that says how many bytes successive calls store in the buffer with the input key `key`.
pub fn sizes(key: &str, sizes: &[u64], sources: &[&Source]) -> Result<Code> {
    let stubs = sources.iter().flat_map(|source| &source.stubs);
    let mut fills = stubs.flat_map(|stub| stub.fills.iter().map(move |it| (stub, it.parameter)));
    let (stub, parameter) = (fills.find(|(stub, parameter)| stub.key(*parameter) == key))
        .with_context(|| format!("`{key}` is no buffer of a stub"))?;
    let open = format!("KPATH_SIZES({}, {parameter}, ", identifier(&stub.name));
    Ok(Code::list(open, sizes.iter().map(|size| Code::atom(size.to_string())).collect(), ")"))
}

/// The statements that put a register at its address, and queue what its reads yield.
pub fn register(register: &Register, locals: &Locals) -> Vec<Code> {
    let Register { name, symbol, parameter, address, size, .. } = register;
    let symbol = symbol.as_ref().map(|symbol| format!("KPATH_ADDRESS_OF({symbol})"));
    let record = parameter.as_ref().map(|it| format!("(kpath_size){}", rename(it, locals)));
    let address = match symbol.or(record) {
        Some(start) if *address == 0 => start,
        Some(start) => format!("{start} + {address}"),
        None => format!("{address:#x}"),
    };
    let parts = [name.clone(), address, size.to_string()].map(Code::atom);
    [Code::call("KPATH_REGISTER", parts.into())].into_iter().chain(reads(register)).collect()
}

/// `None` if the register is given no values.
pub fn reads(Register { name, reads, .. }: &Register) -> Option<Code> {
    let values = Vec::from_iter(reads.iter().map(|value| Code::atom(format!("{value:#x}"))));
    (!reads.is_empty()).then(|| Code::list(format!("KPATH_READS({name}, "), values, ")"))
}
