//! Finds the members of a shared struct, such as zlib's `z_stream`, that are the caller's to set.

use super::conduct::UnitInProject;
use super::names;
use super::signatures::StateSignature;
use crate::contract::names::{belongs_to, is_length};
use crate::contract::usage::{Buffer, Holder};
use crate::model::ctype::{Field, Kind, TypeId};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct CallerMembers {
    /// Pointers with their lengths, which are set before each call that uses them.
    pub buffers: Vec<Buffer>,
    /// Numbers that the library only reads. They too are set before each call that uses them.
    pub settings: Vec<String>,
    /// Pointers to functions and to devices, which are set before the struct is initialised.
    pub hooks: Vec<String>,
}

impl CallerMembers {
    pub fn names(&self) -> impl Iterator<Item = &String> {
        let buffers = self.buffers.iter().flat_map(|buffer| [&buffer.pointer, &buffer.length]);
        buffers.chain(&self.settings).chain(&self.hooks)
    }
}

pub fn of_caller(
    sources: &UnitInProject<'_>,
    record: TypeId,
    makers: &[&StateSignature<'_>],
) -> CallerMembers {
    let (unit, types) = (sources.unit(), &sources.unit().source.types);
    let mut fields = types.members(record);
    fields.retain(|field| field.bit_width.is_none());
    let pointee = |field: &Field| types.element(field.ty).filter(|_| types[field.ty].is_pointer());
    // The library keeps what is its own behind one pointer, so the rest is meant for the caller.
    let has_private_part = fields.iter().any(|field| {
        let is_made = makers.iter().any(|maker| maker.conduct.stores(&field.name));
        let is_private = |to: TypeId| {
            matches!(types[to].kind, Kind::Void | Kind::Opaque | Kind::Record { .. })
                || unit.hidden_types.contains(&to)
        };
        is_made && pointee(field).is_some_and(is_private)
    });
    let stores = |name: &String| {
        let all = sources.bodies().flat_map(|body| &body.stored);
        Vec::from_iter(all.filter(|(_, member)| member == name).map(|(origin, _)| &origin.holder))
    };
    let is_set_by_library = |name: &String| {
        let is_new = |holder: &&Holder| !matches!(holder, Holder::Field(from) if from == name);
        makers.iter().any(|maker| maker.conduct.stores(name))
            || stores(name).iter().any(|holder| matches!(holder, Holder::Result(_)))
            || (!has_private_part && stores(name).iter().any(is_new))
    };
    let mut members = CallerMembers::default();
    for (at, field) in fields.iter().enumerate() {
        let (name, is_used) =
            (&field.name, sources.bodies().any(|it| it.members.contains(&field.name)));
        let is_written = sources.bodies().any(|body| body.written_members.contains(name));
        match pointee(field).map(|to| &types[to]) {
            _ if !is_used => {}
            Some(_) if unit.leads_to_registers(field.ty) && !is_written => {
                members.hooks.push(name.clone())
            }
            Some(to) if matches!(to.kind, Kind::Function { .. }) => {
                let is_read = makers.iter().any(|it| it.conduct.mentioned_members().contains(name));
                let is_given = stores(name).iter().any(|holder| matches!(holder, Holder::Param(_)));
                members.hooks.extend(
                    (is_read && !is_given && (has_private_part || !is_written))
                        .then(|| name.clone()),
                );
            }
            Some(to) if to.is_number() && !is_set_by_library(name) => {
                let lengths =
                    || fields.iter().filter(|it| types[it.ty].is_integer() && is_length(&it.name));
                let next = lengths().find(|it| fields.get(at + 1) == Some(*it));
                let length = lengths().find(|it| belongs_to(&it.name, name)).or(next);
                let is_const = matches!(types[field.ty].kind, Kind::Pointer { to_const: true, .. });
                members.buffers.extend(length.map(|length| Buffer {
                    pointer: name.clone(),
                    length: length.name.clone(),
                    is_output: !is_const && names::is_output(name),
                }));
            }
            None if types[field.ty].is_number() && !is_written && !is_length(name) => {
                members.settings.push(name.clone())
            }
            _ => {}
        }
    }
    members
}
