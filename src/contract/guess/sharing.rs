//! Which pointers lead into one array, and which may be the same.

use super::{Accesses, Guesser, Neighbour, Setting, Size, TEXT_IN_BUFFER};
use crate::contract::expr::{Binary, Expr};
use crate::contract::tree::binary;
use crate::contract::usage::Holder;
use crate::contract::{names, place};
use crate::model::ctype::Kind;

impl Guesser<'_> {
    /// Pointers that are compared with each other, or that are named as a start and an end, point
    /// into one array. The first that is no end has the array, and the others lie in it.
    pub(super) fn size_in_shared_array(&self, setting: &Setting<'_>) -> Option<Size> {
        let (pointer, types) = (setting.pointer(), self.subject.types);
        let pointee = self.pointee(pointer);
        let is_record = matches!(pointee.kind, Kind::Record { .. });
        if !pointee.is_number() && !is_record {
            return None;
        }
        let mut holders = self.evidence.group_of(&pointer.holder);
        if holders.len() == 1 {
            let pairs = setting.neighbours.windows(2);
            let named = pairs.filter(|pair| {
                pair.iter().any(|n| n.holder == pointer.holder)
                    && names::is_end(&pair[1].name)
                    && pair.iter().all(|n| self.evidence.of(&n.holder).uses.matters())
            });
            holders.extend(named.flatten().map(|neighbour| neighbour.holder.clone()));
        }
        let mut group = self.params_and_members(setting);
        group.retain(|other| {
            let element = self.pointee(other);
            holders.contains(&other.holder)
                && types[other.ty].is_pointer()
                && (&element.kind, element.size) == (&pointee.kind, pointee.size)
        });
        let owner =
            group.iter().find(|other| !names::is_end(&other.name)).filter(|_| group.len() > 1)?;
        let is_single = |other: &Neighbour| {
            let Accesses { clues, is_array, .. } = self.accesses(other);
            !is_array && !clues.uses.string && (clues.uses.read || clues.uses.written)
        };
        let has_end = group.iter().any(|other| names::is_end(&other.name));
        // Pointers to records are as often the nodes of a list, so it takes more to see an array.
        let is_range = group.iter().any(|other| self.evidence.of(&other.holder).uses.walked);
        if (!has_end && group.iter().all(is_single)) || (is_record && !is_range) {
            return None;
        }
        let uses = self.evidence.of(&pointer.holder).uses;
        let of_owner = self.evidence.of(&owner.holder).uses;
        let is_text = (of_owner.ends_at_zero && pointee.kind == Kind::Char)
            || ((of_owner.string || of_owner.runs_to_zero) && pointee.size == 1);
        let is_slice =
            is_text && group.len() == 2 && self.is_constant(owner) && !self.is_stated(&owner.place);
        match owner.place == pointer.place {
            _ if group.iter().all(|other| other.place != pointer.place) => None,
            true if has_end && is_text => Some(Size::String),
            true if has_end => Some(Size::Elements(place::len_of(&pointer.place))),
            true if !group.iter().any(|other| self.evidence.of(&other.holder).uses.string) => {
                // It may only mark the start, while the others move.
                let is_mark = is_range
                    && !self.accesses(pointer).is_array
                    && self.length_by_name(setting).is_none();
                is_mark.then(|| Size::Elements(place::len_of(&pointer.place)))
            }
            // The others lie near its end, so a large buffer would keep them far from its text.
            true if uses.appended => Some(Size::Buffer(Expr::Int(2 * TEXT_IN_BUFFER))),
            true => Some(Size::String),
            false if names::is_end(&pointer.name) && is_slice => {
                Some(Size::EndInText(owner.place.clone()))
            }
            false if names::is_end(&pointer.name) => Some(Size::EndOf(owner.place.clone())),
            false => Some(Size::Inside(owner.place.clone())),
        }
    }

    /// A loop from one pointer until it equals the next, both inside the array of `start`, needs
    /// them in that order.
    pub(super) fn order_in_shared_array(
        &self,
        setting: &Setting<'_>,
        start: &Expr,
    ) -> Option<Expr> {
        let (pointer, earlier) =
            (setting.pointer(), setting.neighbours[..setting.position].last()?);
        let is_inside = self.size_in_shared_array(&setting.of_neighbour(setting.position - 1))
            == Some(Size::Inside(start.clone()));
        let [ours, theirs] = [pointer, earlier].map(|each| place::len_of(&each.place));
        (is_inside && self.evidence.are_equated(&pointer.holder, &earlier.holder))
            .then(|| binary(Binary::LessEqual, ours, theirs))
    }

    /// The parameters, each followed by the members that it points to, with each member once: as
    /// the pointer's own record has it, or else as the first does. If the pointer is not among
    /// them, its neighbours.
    fn params_and_members(&self, setting: &Setting<'_>) -> Vec<Neighbour> {
        let mut candidates: Vec<Neighbour> = Vec::new();
        for param in Neighbour::params(self.subject) {
            let record = place::element(&param.place, 0);
            let fields =
                self.subject.types.element(param.ty).map(|to| self.subject.types.members(to));
            // A cursor that is passed by its address.
            let to = self
                .subject
                .types
                .element(param.ty)
                .filter(|&to| self.subject.types[to].is_pointer());
            let cursor = to.map(|ty| Neighbour {
                place: record.clone(),
                name: param.name.clone(),
                ty,
                holder: Holder::Element(Box::new(param.holder.clone())),
            });
            candidates.extend([param].into_iter().chain(cursor));
            for field in
                fields.into_iter().flatten().filter(|f| self.subject.types[f.ty].is_pointer())
            {
                let member = Neighbour::member(&record, &field);
                match candidates.iter().position(|known| known.holder == member.holder) {
                    None => candidates.push(member),
                    Some(at) if setting.neighbours.iter().any(|n| n.place == member.place) => {
                        candidates[at] = member
                    }
                    Some(_) => {}
                }
            }
        }
        if candidates.iter().any(|other| other.place == setting.pointer().place) {
            candidates
        } else {
            setting.neighbours.to_vec()
        }
    }

    /// The pointer that this one is tested for equality with, if they can be the same: an earlier
    /// neighbour or, for a member, a parameter. `size` is this one's.
    pub(super) fn same_as(&self, setting: &Setting<'_>, size: &Size) -> Option<Expr> {
        let (pointer, types) = (setting.pointer(), self.subject.types);
        let params = Neighbour::params(self.subject);
        let earlier = (0..setting.position).map(|position| setting.of_neighbour(position));
        let outer = (0..params.len())
            .filter(|_| matches!(pointer.holder, Holder::Field(_)))
            .map(|position| Setting { neighbours: &params, position, dimensions: &[] });
        let is_twin = |other: &Setting<'_>| {
            let (twin, ours) = (other.pointer(), self.pointee(pointer));
            let is_alike = match (types.element(twin.ty), types.element(pointer.ty)) {
                (Some(a), Some(b)) if matches!(ours.kind, Kind::Record { .. }) => {
                    types.is_same_record(a, b)
                }
                (Some(a), _) => (&types[a].kind, types[a].size) == (&ours.kind, ours.size),
                _ => false,
            };
            // A list that is followed to a null pointer must not lead back to its start.
            let would_circle = place::root(&pointer.place) == Some(&twin.name)
                && self.evidence.of(&pointer.holder).uses.null_tested;
            self.evidence.are_equated(&pointer.holder, &twin.holder)
                && types[twin.ty].is_pointer()
                && is_alike
                && !would_circle
                && !self.is_stated(&twin.place)
                && self.size(other, &mut Vec::new()) == *size
                && self.same_as(other, size).is_none()
        };
        earlier.chain(outer).find(is_twin).map(|twin| twin.pointer().place.clone())
    }

    /// The parameter that a pointer is tested for equality with.
    pub fn equated_parameter(&self, pointer: &Neighbour) -> Option<Neighbour> {
        let mut params = Neighbour::params(self.subject).into_iter();
        params.find(|param| self.evidence.are_equated(&pointer.holder, &param.holder))
    }
}
