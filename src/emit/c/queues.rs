//! The values that a test queues for a stub to hand out.

use anyhow::{Context, Result, bail};

use super::code::Code;
use super::names::identifier;
use super::number::without_declarations;
use super::objects::ValueWriter;
use crate::model::ctype::{Kind, Types};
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
    let mut objects = ValueWriter { types, fixups: Vec::new(), ..*objects };
    let values = values.iter().map(|value| objects.initializer(id, value, None));
    let name = identifier(&stub.name);
    let spelling = if types[id].kind == Kind::Void { "unsigned char" } else { &types[id].spelling };
    let open = match parameter {
        0 => format!("KPATH_RETURNS({name}, {spelling}, "),
        _ => format!("KPATH_STORES({name}, {parameter}, {spelling}, "),
    };
    Ok(Some(Code::list(open, values.collect::<Result<_>>()?, ")")))
}
