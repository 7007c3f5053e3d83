//! The shapes of structs and unions: which of their members are drawn.

use super::{Ancestor, Builder, Lvalue};
use crate::contract::expr::Expr;
use crate::contract::guess::Neighbour;
use crate::contract::guess::unions::{Variant, tagging};
use crate::contract::names;
use crate::input::domain::Domain;
use crate::input::plan::{Layout, Member, Shape, SlotRole, Tag};
use crate::input::specification::PlanError;
use crate::model::ctype::{Kind, TypeId, Types};

/// A record with no more numbers than this has them all drawn, whether the function names them or
/// not, since it may copy or compare the whole. More would bury those that matter in a test.
const SMALL_RECORD: usize = 8;

impl Builder<'_> {
    /// `object` is the id of the object that holds only this record, if there is one.
    pub(super) fn record(
        &mut self,
        types: &Types,
        ty: TypeId,
        place: &Expr,
        object: Option<usize>,
    ) -> Result<Shape, PlanError> {
        let members = types.members(ty);
        let neighbours: Vec<_> =
            members.iter().map(|member| Neighbour::member(place, member)).collect();
        let numbers = members.iter().filter(|member| types[member.ty].is_number()).count();
        self.ancestors.push(Ancestor { ty, object });
        let shape = self.fields(types, ty, &neighbours, numbers <= SMALL_RECORD);
        self.ancestors.pop();
        shape
    }

    /// Members that get no shape are zero. `neighbours` has those of anonymous members too.
    fn fields(
        &mut self,
        types: &Types,
        ty: TypeId,
        neighbours: &[Neighbour],
        is_small: bool,
    ) -> Result<Shape, PlanError> {
        let Kind::Record { union, fields } = &types[ty].kind else { return Ok(Shape::Zero) };
        let is_named = |this: &Self, name: &String| {
            this.spec.evidence.members.contains(name) || this.facts.members.contains(name)
        };
        // The code would misread a member of a union that it does not use.
        let is_picked = *union && types.members(ty).iter().any(|field| is_named(self, &field.name));
        let mut members = Vec::new();
        for field in fields {
            let named = is_named(self, &field.name);
            let member_type = &types[field.ty];
            let is_plain =
                member_type.is_number() || matches!(member_type.kind, Kind::Record { .. });
            // A length is needed for the sake of its array, whether the function names it or not.
            let is_length = member_type.is_integer() && names::is_length(&field.name);
            let shape = match neighbours.iter().position(|neighbour| neighbour.name == field.name) {
                // An anonymous struct or union.
                None if is_picked
                    && !types.members(field.ty).iter().any(|f| is_named(self, &f.name)) =>
                {
                    continue;
                }
                None => self.fields(types, field.ty, neighbours, is_small)?,
                Some(_) if is_picked && !named => continue,
                Some(_) if self.spec.links.contains(&field.ty) => continue,
                Some(_) if !(named || (is_small && is_plain) || is_length) => {
                    self.assumed.zero_members.insert(field.name.clone());
                    continue;
                }
                Some(position) => match Layout::of_bit_field(field, member_type) {
                    Some(layout) => self.number(&neighbours[position].place, member_type, layout),
                    None => self.shape(types, &Lvalue::among(neighbours, position, &[]))?,
                },
            };
            members.push(Member { name: field.name.clone(), offset: field.bit_offset / 8, shape });
        }
        if !union {
            self.tie_unions_to_tags(&mut members, neighbours);
        }
        if !union || members.len() < 2 {
            return Ok(Shape::Record(members));
        }
        let choice = self.slot(Domain::up_to(members.len() as u64 - 1), SlotRole::Choice);
        Ok(Shape::Union { choice, members, tag: None })
    }

    /// Has each union among a struct's members follow the number that the code tests before using it.
    fn tie_unions_to_tags(&mut self, members: &mut [Member], neighbours: &[Neighbour]) {
        let number = |member: &Member| match member.shape {
            Shape::Number {
                slot,
                layout: Layout::Int { .. } | Layout::Bits { .. },
                high: None,
            } => Some((member.name.clone(), slot)),
            _ => None,
        };
        let numbers: Vec<_> = members.iter().filter_map(number).collect();
        for member in members {
            let Shape::Union { members, tag, .. } = &mut member.shape else { continue };
            let variants: Vec<_> = members.iter().map(variant).collect();
            // A clause on a number in the union may be about a member that the tag would rule out.
            let is_stated = |v: &Variant| {
                !v.has_pointer && v.names.iter().any(|n| self.facts.members.contains(n))
            };
            let tagged = numbers.iter().find_map(|(name, slot)| {
                let place = &neighbours.iter().find(|neighbour| neighbour.name == *name)?.place;
                Some((name, place, *slot, tagging(self.spec.evidence, name, &variants)?))
            });
            let Some((name, place, slot, tagging)) =
                tagged.filter(|_| !variants.iter().any(is_stated))
            else {
                continue;
            };
            let by_value = tagging.by_value.iter().map(|&(value, at)| (value as u64, at as u64));
            *tag = Some(Tag {
                slot,
                by_value: by_value.collect(),
                otherwise: tagging.otherwise as u64,
            });
            self.assumed.tags.insert(name.clone());
            self.tags.push(place.clone());
        }
    }
}

fn variant(member: &Member) -> Variant {
    fn has_pointer(shape: &Shape) -> bool {
        match shape {
            Shape::Pointer { .. } => true,
            Shape::Record(members) | Shape::Union { members, .. } => {
                members.iter().any(|member| has_pointer(&member.shape))
            }
            Shape::Items { items, .. } => items.iter().any(has_pointer),
            Shape::Zero | Shape::Number { .. } | Shape::Numbers(_) => false,
        }
    }
    let names = match &member.shape {
        Shape::Record(inner) if member.name.is_empty() => {
            inner.iter().map(|m| m.name.clone()).collect()
        }
        _ => vec![member.name.clone()],
    };
    Variant { names, has_pointer: has_pointer(&member.shape) }
}
