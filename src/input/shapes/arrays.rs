//! The shapes of arrays, inside a record or behind a pointer, and their lengths.

use super::numbers::role_of;
use super::{Builder, Lvalue};
use crate::contract::expr::{Binary, Builtin, Expr};
use crate::contract::facts::Extent;
use crate::contract::guess::{Neighbour, Setting};
use crate::contract::intervals::Interval;
use crate::contract::place;
use crate::contract::relation::Side;
use crate::contract::subject::Brackets;
use crate::contract::usage::Holder;
use crate::input::domain::Domain;
use crate::input::plan::{Array, Layout, Omission, Shape, Slot, SlotRole};
use crate::input::specification::PlanError;
use crate::model::ctype::{CType, Kind, TypeId, Types};
use crate::model::settings::{DEFAULT_MAX_LEN, DEFAULT_MAX_TEXT_LEN};

/// Of an array inside a record or a global, only so many numbers are drawn, since each costs time
/// in every run. A table with an entry for each byte still fits.
const INLINE_NUMBERS: u64 = 256;
/// The same for records and pointers, each of which may have many slots.
const INLINE_RECORDS: u64 = 16;
/// An array up to this long that only `strncmp` and its like read may be full, as a magic number is.
const LONGEST_TAG: u64 = 16;
/// The default bound on a buffer that goes into an object, or comes out of one. Streams work in blocks,
/// and take their fast ways only with room for one: a little more than a byte can count.
pub(super) const BYTES_FOR_AN_OBJECT: u64 = 300;
/// A greater bound on a length, as in `m + n <= UINT_MAX`, is there to rule out an overflow. It does
/// not ask for arrays so long, and `--max-len` applies as if there were none.
const GREATEST_MEANT_LEN: u64 = 1 << 24;

/// The elements of an array.
pub(super) struct Elements<'a> {
    /// The array, or the pointer to it.
    pub place: &'a Expr,
    pub holder: &'a Holder,
    /// The type of one element.
    pub ty: TypeId,
    pub len: Expr,
    /// The lengths of the dimensions below the outermost, where the type does not have them.
    pub inner: &'a [Brackets],
    pub extent: Extent,
    /// Whether elements that are pointers may be null. `None` leaves that to how they are used.
    pub nullable: Option<bool>,
    /// The id of its object, if that holds a single record.
    pub object: Option<usize>,
}

impl<'a> Elements<'a> {
    /// The elements of an array that lies where it is declared, and not behind a pointer.
    fn inline(array: &'a Neighbour, ty: TypeId, len: Expr, extent: Extent) -> Self {
        let (place, holder) = (&array.place, &array.holder);
        Elements { place, holder, ty, len, inner: &[], extent, nullable: None, object: None }
    }
}

/// The upper bound `most`. If the known lower bound is greater, that bound plus `most`.
fn with_room_above(known: Interval, most: u64) -> u64 {
    let least = if known.lo > most.into() { known.lo } else { 0 };
    u64::try_from(least).unwrap_or(u64::MAX).saturating_add(most)
}

impl Builder<'_> {
    /// An array, or the two parts of a complex number, that lies in a record or is a global.
    pub(super) fn inline_array(
        &mut self,
        types: &Types,
        lvalue: &Lvalue<'_>,
    ) -> Result<Shape, PlanError> {
        let array = lvalue.variable();
        let (of, declared) = match types[array.ty].kind {
            Kind::Array { of, len: Some(len @ 1..) } => (of, len),
            Kind::Array { of, .. } => return self.flexible_member(types, lvalue, of),
            Kind::Complex { of } => (of, 2),
            _ => return Ok(Shape::Zero),
        };
        let mut innermost = of;
        while let Kind::Array { of, .. } = types[innermost].kind {
            innermost = of;
        }
        if types[innermost].kind == Kind::Unsupported {
            return Ok(Shape::Zero);
        }
        let most = if types[innermost].is_number() { INLINE_NUMBERS } else { INLINE_RECORDS };
        let row = (types[of].size / types[innermost].size.max(1)).max(1);
        let drawn = declared.min((most / row).max(1).max(self.spec.settings.max_len.unwrap_or(0)));
        if drawn < declared {
            self.plan.omissions.insert(Omission::LongArray);
            self.shortened.push(format!("`{}` ({drawn} of {declared})", array.place));
        }
        let mut extent = self.facts.extent(&array.place);
        let uses = self.spec.evidence.of(&array.holder).uses;
        let is_tag = declared <= LONGEST_TAG && (1..=declared).contains(&uses.characters_read);
        if types[of].kind == Kind::Char
            && declared > 1
            && !extent.string
            && ((uses.string && !is_tag) || uses.ends_at_zero)
        {
            extent.string = true;
            self.assumed.terminated.insert(array.name.clone());
        }
        let mut len = Expr::Int(drawn.into());
        if extent.string {
            len = place::len_of(&array.place);
            self.bound_inline_string(&len, declared - 1);
        }
        self.elements(types, Elements::inline(array, of, len, extent))
    }

    /// A string in an array with `room` for so many characters is no longer than other strings,
    /// unless a clause says so.
    fn bound_inline_string(&mut self, len: &Expr, room: u64) {
        let known = self.intervals.of(len);
        let usual = with_room_above(
            known,
            self.spec.settings.max_len.unwrap_or(0).max(DEFAULT_MAX_TEXT_LEN),
        );
        let is_open = usual < room && known.hi > GREATEST_MEANT_LEN.into();
        let most = if is_open { self.open_bound(len, usual).min(room) } else { room };
        if most < room {
            self.assumed.note_bound(len, Side::Upper, most.into());
        }
        self.intervals.set(len, known.meet(Interval::new(0, most.into())));
    }

    /// A flexible array member has elements only if its record is alone in an object, since only
    /// then is there room behind the record.
    fn flexible_member(
        &mut self,
        types: &Types,
        lvalue: &Lvalue<'_>,
        of: TypeId,
    ) -> Result<Shape, PlanError> {
        let member = lvalue.variable();
        let is_last = lvalue.position + 1 == lvalue.neighbours.len();
        let Some(object) =
            self.ancestors.last().and_then(|record| record.object).filter(|_| is_last)
        else {
            return Ok(Shape::Zero);
        };
        let evidence = self.spec.evidence;
        let setting =
            Setting { neighbours: lvalue.neighbours, position: lvalue.position, dimensions: &[] };
        if self.facts.extent(&member.place).len.is_none() {
            let clauses = self.guesser().flexible_extent(&setting);
            clauses.into_iter().for_each(|clause| self.guess(clause));
        }
        let mut extent = self.facts.extent(&member.place);
        extent.string |= types[of].kind == Kind::Char && evidence.of(&member.holder).uses.string;
        let len = extent.len.clone().unwrap_or_else(|| place::len_of(&member.place));
        self.plan.objects[object].flexible = true;
        self.elements(types, Elements::inline(member, of, len, extent))
    }

    pub(super) fn elements(
        &mut self,
        types: &Types,
        array: Elements<'_>,
    ) -> Result<Shape, PlanError> {
        let (mut innermost, mut inner) = (array.ty, Vec::new());
        while let Kind::Array { of, len } = types[innermost].kind {
            inner.push(match (len, array.inner.get(inner.len())) {
                (Some(len), _) => Expr::Int(len.into()),
                (None, Some(Brackets::Variable(len))) => len.clone(),
                _ => {
                    return Err(PlanError::Unsupported(format!(
                        "the rows of `{}` have no known length",
                        array.place
                    )));
                }
            });
            innermost = of;
        }
        let element = &types[innermost];
        let is_bytes =
            element.kind == Kind::Void || (element.size == 1 && element.kind != Kind::Bool);
        // Each factor would get the bound, and the call be too large to come before others.
        let is_product = matches!(&array.len, Expr::Binary(Binary::Multiply, a, b)
            if !matches!(**a, Expr::Int(_)) && !matches!(**b, Expr::Int(_)));
        let default_most = match is_bytes && inner.is_empty() {
            true if !(self.spec.made.is_empty() || array.extent.string || is_product) => {
                BYTES_FOR_AN_OBJECT
            }
            true => DEFAULT_MAX_TEXT_LEN,
            false => DEFAULT_MAX_LEN,
        };
        // A single number has a slot of its own, so that a length can depend on it.
        let single = array.len == Expr::Int(1)
            && inner.is_empty()
            && !array.extent.string
            && element.kind != Kind::Void;
        let fits_a_slot = element.kind == Kind::Float || element.size <= 8;
        if element.kind == Kind::Void || (element.is_number() && fits_a_slot && !single) {
            return self.numbers(array, element, inner, default_most).map(Shape::Numbers);
        }
        let stride = types[array.ty].size;
        if stride == 0 {
            return Err(PlanError::Unsupported(format!(
                "the elements of `{}` have no fixed size",
                array.place
            )));
        }
        let (len, capacity) = self.length(array.len.clone(), default_most);
        self.note_nested_length();
        self.check_room(array.place, capacity)?;
        let outer_copies = self.copies;
        self.copies = self.copies.saturating_mul(capacity.max(1));
        let holder = Holder::Element(Box::new(array.holder.clone()));
        let mut items = Vec::new();
        for index in 0..capacity {
            let place = place::element(array.place, index.into());
            items.push(if matches!(types[array.ty].kind, Kind::Record { .. }) {
                self.record(types, array.ty, &place, array.object)?
            } else {
                let holder =
                    if matches!(array.holder, Holder::Result(_)) { array.holder } else { &holder }
                        .clone();
                let only = [Neighbour { place, name: String::new(), ty: array.ty, holder }];
                self.shape(
                    types,
                    &Lvalue { nullable: array.nullable, ..Lvalue::among(&only, 0, &[]) },
                )?
            });
        }
        self.copies = outer_copies;
        Ok(Shape::Items { len, stride, items })
    }

    /// Adds an array of numbers to the plan, and returns its index. `inner` has the lengths of its
    /// further dimensions, and `most` bounds each length where the contract does not.
    pub(super) fn numbers(
        &mut self,
        array: Elements<'_>,
        element: &CType,
        inner: Vec<Expr>,
        most: u64,
    ) -> Result<usize, PlanError> {
        let (mut lens, mut capacity) = (Vec::new(), 1u64);
        let has_rows = !inner.is_empty();
        for len in [array.len].into_iter().chain(inner) {
            let (id, greatest) = self.length(len, most);
            if has_rows {
                self.note_nested_length();
            }
            lens.push(id);
            capacity = capacity.saturating_mul(greatest);
        }
        self.check_room(array.place, capacity)?;
        let uses = self.spec.evidence.of(array.holder).uses;
        let layout = Layout::of(element);
        let (first, capacity, text) =
            (self.plan.slots.len(), capacity as usize, array.extent.string);
        let unconstrained = array.extent.order.is_none() && array.extent.element_bounds.is_empty();
        let is_param = matches!(array.holder, Holder::Param(_));
        let output =
            uses.written && !uses.read && !uses.escapes && !text && unconstrained && is_param;
        let domain = self.domain_of(element, layout, Interval::ALL);
        let role = if text { SlotRole::Character } else { role_of(element) };
        self.plan.slots.resize(first + capacity, Slot { domain, role, is_leading: false });
        // Binding fills these in.
        let (length_slot, order, bounds) = (None, None, Vec::new());
        self.plan.arrays.push(Array {
            first,
            capacity,
            layout,
            domain,
            lens,
            text,
            output,
            length_slot,
            order,
            bounds,
        });
        self.array_facts.push((array.place.clone(), array.extent));
        Ok(self.plan.arrays.len() - 1)
    }

    /// Adds a length to the plan, and bounds the numbers that it is made of where the contract does
    /// not. Returns its index among the plan's lengths, and its greatest value.
    pub(super) fn length(&mut self, len: Expr, default_most: u64) -> (usize, u64) {
        let most = self.spec.sizing.size.or(self.spec.settings.max_len).unwrap_or(default_most);
        let len = place::rewrite(&len, &|part| match part {
            Expr::Call(Builtin::Len, of) => {
                self.facts.extent(&of[0]).len.filter(|stated| stated != part)
            }
            _ => None,
        });
        for atom in place::atoms(&len) {
            let mut known = self.intervals.of(atom);
            if known.hi > GREATEST_MEANT_LEN.max(self.spec.settings.limits.max_input).into() {
                known.hi = Interval::ALL.hi;
            }
            let usual = with_room_above(known, most);
            let bound = if known.has_upper() { usual } else { self.open_bound(atom, usual) };
            let given = known.or(Interval::new(0, bound.into()));
            self.intervals.set(atom, given);
            if given.hi != known.hi {
                self.assumed.note_bound(atom, Side::Upper, given.hi);
            }
            if given.lo != known.lo {
                self.assumed.note_bound(atom, Side::Lower, given.lo);
            }
            // A `len(a)` that no variable holds needs a slot, which binding narrows to the
            // interval.
            if matches!(atom, Expr::Call(..))
                && !self.atoms.iter().rev().any(|(known, _)| known == atom)
            {
                let slot = self.slot(Domain::up_to(u32::MAX.into()), SlotRole::Length);
                self.atoms.push((atom.clone(), slot));
            }
        }
        let greatest = self.intervals.of(&len).hi.clamp(0, u64::MAX.into()) as u64;
        let room = if place::atoms(&len).is_empty() { 0 } else { self.spec.sizing.room };
        self.lengths.push(len);
        (self.first.length + self.lengths.len() - 1, greatest.max(room))
    }

    /// Fails if so many more slots would break `--max-input`.
    fn check_room(&self, place: &Expr, count: u64) -> Result<(), PlanError> {
        let most = self.spec.settings.limits.max_input;
        if count.saturating_add(self.plan.slots.len() as u64) <= most {
            return Ok(());
        }
        Err(PlanError::Unsupported(format!(
            "with `{place}` an input can have more than {most} numbers; bound its length with --require, or raise --max-input"
        )))
    }
}
