//! The shapes of inputs that a function consumes piece by piece: streams, and the results of stubs.

use super::Builder;
use super::arrays::{BYTES_FOR_AN_OBJECT, Elements};
use crate::contract::expr::Expr;
use crate::contract::facts::Extent;
use crate::contract::intervals::Interval;
use crate::contract::place;
use crate::contract::usage::Holder;
use crate::input::domain::Domain;
use crate::input::plan::{Omission, Shape};
use crate::input::specification::{PlanError, Queue, StreamContent};
use crate::model::ctype::{CType, Kind, TypeId};
use crate::model::settings::DEFAULT_MAX_TEXT_LEN;
use crate::model::source::StubRole;
use crate::model::source::fill::Fill;
use crate::model::{library, verifier};

/// The numbers that a stub has ready: two for each element of an array of the default length.
const STUB_NUMBERS: u64 = 16;
/// The same for records and pointers. Every run builds them all, used or not, so they are few.
const STUB_OBJECTS: u64 = 4;
/// The bytes that all the calls of `read` or its like can deliver: a header and a little more.
const STUB_BYTES: u64 = 64;
/// A larger array that a stub is handed is drawn this far: two sectors of a disk.
const LARGEST_FILL: u64 = 1024;

impl Builder<'_> {
    /// Adds the array of bytes that can be read from a stream, and returns its index.
    pub fn stream_content(&mut self, place: &Expr) -> Result<usize, PlanError> {
        let byte =
            CType { cast: false, bits: None, spelling: String::new(), size: 1, kind: Kind::Char };
        let array = Elements {
            place,
            holder: &Holder::Global(String::new()),
            ty: TypeId(0),
            len: place::len_of(place),
            inner: &[],
            extent: Extent {
                string: self.spec.streams == StreamContent::Text,
                ..Extent::default()
            },
            nullable: None,
            object: None,
        };
        self.plan.omissions.insert(Omission::StreamContent);
        let is_blocks = self.spec.streams == StreamContent::Blocks;
        let most = if is_blocks { BYTES_FOR_AN_OBJECT } else { DEFAULT_MAX_TEXT_LEN };
        self.numbers(array, &byte, Vec::new(), most)
    }

    /// The values that a stub hands out.
    pub fn queue(
        &mut self,
        queue: &Queue<'_>,
        place: &Expr,
        holder: Holder,
        nullable: bool,
    ) -> Result<Shape, PlanError> {
        let ty = &queue.types[queue.ty];
        let entry = match &queue.types[queue.stub.ty].kind {
            Kind::Function { params, .. } => {
                let pointers = params.iter().map(|&ty| queue.types[ty].is_pointer());
                library::find_stub(&queue.stub.name, pointers)
            }
            _ => None,
        };
        let usual = match ty.is_number() {
            true if entry.is_some() && ty.kind == Kind::Char => STUB_BYTES,
            true if verifier::is_nondet(&queue.stub.name) => {
                let raised =
                    self.spec.settings.raised_bounds.get(&verifier::length_of(&queue.stub.name));
                raised.copied().unwrap_or(verifier::NONDET_VALUES)
            }
            true => STUB_NUMBERS,
            false => STUB_OBJECTS,
        };
        let count = usual.max(self.spec.settings.max_len.unwrap_or(0));
        let pointee = queue.types.element(queue.ty).map(|pointee| &queue.types[pointee]);
        // A test can write no record of another source, so such a stub has no values.
        let nameable =
            ty.is_number() || pointee.is_some_and(|it| it.is_number() || it.kind == Kind::Stream);
        let len = match queue.stub.fill(queue.parameter) {
            Some(fill) => self.length_of_fill(fill, place, ty.size.max(1)),
            None => Expr::Int(if queue.foreign && !nameable { 0 } else { count.into() }),
        };
        self.depth += 1;
        // Code tests `mmap` for `MAP_FAILED` and not for null, but a null input stands for `MAP_FAILED`.
        let can_fail =
            entry.and_then(|f| f.effect).is_some_and(|e| e.action == library::Action::Maps);
        let (extent, nullable) = (Extent::default(), Some(nullable || can_fail));
        let array = Elements {
            place,
            holder: &holder,
            ty: queue.ty,
            len,
            inner: &[],
            extent,
            nullable,
            object: None,
        };
        let shape = self.elements(queue.types, array);
        self.depth -= 1;
        let shape = shape?;
        if entry.is_some() || queue.stub.role == StubRole::Library {
            let range = entry.and_then(|f| if queue.parameter == 0 { f.results } else { f.stored });
            self.narrow(&shape, range);
        } else if let Some(fill) =
            queue.stub.fills.iter().find(|it| it.amount == Some(queue.parameter))
        {
            // A greater amount would be cut, and only make a test harder to read.
            let most = self.most_of_fill(fill, queue.stub.stride(fill.parameter, queue.types));
            self.narrow(&shape, Some((i64::MIN.into(), most.into())));
        }
        Ok(shape)
    }

    /// What goes into buffers has a length of its own, so that it can grow and shrink as a text does.
    fn length_of_fill(&mut self, fill: &Fill, place: &Expr, stride: u64) -> Expr {
        let len = place::len_of(place);
        self.intervals.set(&len, Interval::new(0, self.most_of_fill(fill, stride).into()));
        len
    }

    /// The elements that all the calls of a stub can put into one of its buffers.
    fn most_of_fill(&self, fill: &Fill, stride: u64) -> u64 {
        let usual = if self.spec.made.is_empty() { STUB_BYTES } else { BYTES_FOR_AN_OBJECT };
        let largest = fill.sizes.last().map_or(0, |&size| size.min(LARGEST_FILL));
        (usual.max(largest) / stride).max(self.spec.settings.max_len.unwrap_or(0))
    }

    /// Keeps numbers within a `range`, and members within what the C library's manual allows.
    fn narrow(&mut self, shape: &Shape, range: Option<(i128, i128)>) {
        let narrowed = |of_type: Domain| match (of_type, range) {
            (Domain::Real { single: false, .. }, Some((lo, hi))) => Some(Domain::Real {
                lo: lo as f64,
                hi: (hi as f64).next_down(),
                single: false,
                nan: false,
            }),
            (Domain::Real { .. }, _) | (_, None) => None,
            (_, Some((lo, hi))) => of_type.within(lo, hi),
        };
        match shape {
            Shape::Numbers(array) => {
                let array = &mut self.plan.arrays[*array];
                array.domain = narrowed(array.layout.domain()).unwrap_or(array.domain);
            }
            Shape::Number { slot, layout, .. } => {
                let slot = &mut self.plan.slots[*slot];
                slot.domain = narrowed(layout.domain()).unwrap_or(slot.domain);
            }
            Shape::Items { items, .. } => items.iter().for_each(|item| self.narrow(item, None)),
            Shape::Record(members) => {
                for member in members {
                    self.narrow(&member.shape, library::range_of_member(&member.name));
                }
            }
            _ => {}
        }
    }
}
