//! The shapes of parameters whose objects the library makes, and of the members that a caller sets.

use super::{Builder, Lvalue};
use crate::contract::facts::Null;
use crate::contract::guess::Neighbour;
use crate::contract::{parse_clauses, place};
use crate::input::domain::Domain;
use crate::input::plan::{Member, Omission, Pointee, Shape, SlotRole};
use crate::input::specification::{PlanError, StateParameter};

impl Builder<'_> {
    pub fn made(&mut self, param: &Neighbour, made: &StateParameter) -> Shape {
        if made.is_new {
            self.plan.omissions.insert(Omission::NewStorage);
            return Shape::Pointer { present: None, pointee: Pointee::Made { which: None } };
        }
        let stated = self.facts.extent(&param.place);
        let nullable = match stated.null {
            Null::Always => return Shape::Pointer { present: None, pointee: Pointee::Null },
            Null::Allowed => true,
            Null::Never => false,
            Null::Unstated if stated.is_stated() => false,
            _ => self.spec.evidence.of(&param.holder).uses.null_tested,
        };
        let present = nullable.then(|| self.slot(Domain::ZERO_OR_ONE, SlotRole::Presence));
        // A call makes two objects at most, as a rule.
        let which = self.slot(Domain::up_to(2 * self.spec.settings.max_calls), SlotRole::Choice);
        Shape::Pointer { present, pointee: Pointee::Made { which: Some(which) } }
    }

    /// The shape of the members that the caller sets behind a parameter. `None` if it sets none.
    pub fn caller_members(
        &mut self,
        param: &Neighbour,
        made: &StateParameter,
    ) -> Result<Option<Shape>, PlanError> {
        let types = self.spec.subject.types;
        let Some(record) = types.element(param.ty) else { return Ok(None) };
        let buffers = made.buffers.iter().flat_map(|buffer| [&buffer.pointer, &buffer.length]);
        let wanted: Vec<&String> = buffers.chain(&made.members).collect();
        let mut fields = types.members(record);
        fields.retain(|field| wanted.contains(&&field.name));
        for buffer in &made.buffers {
            let (name, pointer, length) = (&param.name, &buffer.pointer, &buffer.length);
            let text = format!("\\valid({name}->{pointer} + (0 .. {name}->{length} - 1))");
            for clause in parse_clauses(&text, &Default::default()).into_iter().flatten() {
                self.assume(clause.expr);
            }
        }
        let place = place::element(&param.place, 0);
        let neighbours: Vec<_> =
            fields.iter().map(|field| Neighbour::member(&place, field)).collect();
        let mut members = Vec::new();
        for (position, field) in fields.iter().enumerate() {
            let first_array = self.plan.arrays.len();
            let shape = self.shape(types, &Lvalue::among(&neighbours, position, &[]))?;
            let is_output = made.buffers.iter().any(|it| it.is_output && it.pointer == field.name);
            self.plan.arrays[first_array..].iter_mut().for_each(|array| array.output = is_output);
            members.push(Member { name: field.name.clone(), offset: field.bit_offset / 8, shape });
        }
        Ok((!members.is_empty()).then_some(Shape::Record(members)))
    }
}
