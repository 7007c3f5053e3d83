//! The structs behind parameters that have both volatile and plain members. Each is an ordinary input,
//! and its volatile members are registers as well.

use super::build::Build;
use crate::contract::evidence::Evidence;
use crate::contract::expr::Expr;
use crate::contract::tree::mentions_member;
use crate::contract::usage::Holder;
use crate::frontend::project::EXTERN_DEVICE_ROOM;
use crate::frontend::unit::{Function, Unit};
use crate::input::plan::{Plan, Pointee, Shape};
use crate::model::ctype::{Field, Kind, TypeId};

/// Their registers are known by addresses from here on, between those of extern and of unnamed devices.
const KNOWN_AS: u64 = 0x6800_0000;

pub struct MixedRecord {
    /// The position and the name of the pointer to it.
    pub parameter: usize,
    pub name: String,
    pub size: u64,
    pub known_as: u64,
    /// One within a struct that is itself a member has a name such as `rx.status`.
    pub registers: Vec<Field>,
}

/// `clauses` are those that the function's contract states.
pub fn of<'a>(
    build: &Build<'_>,
    function: &Function,
    evidence: &Evidence,
    plan: &'a Plan,
    clauses: impl Iterator<Item = &'a Expr>,
) -> Vec<MixedRecord> {
    let (unit, clauses) = (build.unit(), Vec::from_iter(clauses.chain(&plan.guesses)));
    let types = &unit.source.types;
    let of_parameter = |parameter: usize| {
        let pointer = &function.params[parameter].variable;
        let ty = types.element(pointer.ty).filter(|_| !types[pointer.ty].cast)?;
        // A clause would not hold of the values that later reads yield.
        let is_free = |name: &str| !clauses.iter().any(|clause| mentions_member(clause, name));
        let mut registers = registers_in(unit, ty);
        registers.retain(|it| it.name.split('.').all(is_free));
        let is_one_record = matches!(
            plan.roots[parameter].shape,
            Shape::Pointer { pointee: Pointee::Object { id, one: true, .. }, .. }
                if !plan.objects[id].flexible
        );
        // An exported test cannot tell a copy of the struct, or a stub's look at it, from the use of a register.
        let uses = evidence.of(&Holder::Param(parameter)).uses;
        (is_one_record
            && !registers.is_empty()
            && !(uses.used_whole || uses.escapes)
            && types[ty].size <= EXTERN_DEVICE_ROOM
            && !build.api().is_state(unit, ty))
        .then(|| MixedRecord {
            parameter,
            name: pointer.name.clone(),
            size: types[ty].size,
            known_as: KNOWN_AS + parameter as u64 * EXTERN_DEVICE_ROOM,
            registers,
        })
    };
    (0..function.params.len()).filter_map(of_parameter).collect()
}

/// An array is a buffer, and a bit-field may share its word with a plain one.
fn registers_in(unit: &Unit, record: TypeId) -> Vec<Field> {
    let types = &unit.source.types;
    let Kind::Record { union: false, fields } = &types[record].kind else { return Vec::new() };
    let mut registers = Vec::new();
    for field in fields.iter().filter(|it| it.bit_width.is_none() && !it.name.is_empty()) {
        if !unit.volatile_members.contains(&(record, field.name.clone())) {
            registers.extend(registers_in(unit, field.ty).into_iter().map(|inner| Field {
                name: format!("{}.{}", field.name, inner.name),
                bit_offset: field.bit_offset + inner.bit_offset,
                ..inner
            }));
        } else if !matches!(types[field.ty].kind, Kind::Array { .. }) {
            registers.push(field.clone());
        }
    }
    registers
}
