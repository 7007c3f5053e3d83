//! A plan that has only integers and arrays of them, in the terms that a compiled driver needs.

use super::domain::{Domain, Number};
use super::plan::{Array, Layout, Plan, Pointee, RootKind, Shape};
use super::term::Term;
use super::walk::Input;
use crate::contract::expr::Binary;
use crate::model::cost::{self, Work};

/// The parts of a length stay below this, so that no sum or product of a few of them overflows.
const LARGEST_PART: u64 = 1 << 12;
const MOST_PARTS: usize = 5;
/// A network of comparisons for more elements would be slower than an ordinary sort.
const LONGEST_SORTED: usize = 16;

pub struct FlatPlan {
    /// The slots that are drawn first, in this order.
    pub leading: Vec<(usize, Interval)>,
    pub params: Vec<FlatParam>,
}

/// From `lo` to `lo + span`, in wrapping arithmetic.
#[derive(Clone, Copy)]
pub struct Interval {
    pub lo: u64,
    pub span: u64,
}

pub enum FlatParam {
    Leading { slot: usize },
    Number(Interval),
    Array(FlatArray),
}

pub struct FlatArray {
    /// Of each dimension. One that is negative counts as zero.
    pub lens: Vec<Length>,
    pub capacity: usize,
    /// The bytes of one element.
    pub size: u64,
    pub is_signed: bool,
    pub elements: Elements,
}

pub enum Length {
    Constant(i64),
    Slot(usize),
    Sum(Box<Length>, Box<Length>),
    Difference(Box<Length>, Box<Length>),
    Product(Box<Length>, Box<Length>),
}

#[derive(Clone, Copy)]
pub enum Elements {
    /// They all have this value.
    Output(u64),
    Any(Interval),
    /// A zero becomes the `blank`, and a terminator follows.
    Text {
        values: Interval,
        blank: u64,
    },
    Sorted {
        values: Interval,
        is_descending: bool,
    },
}

impl FlatPlan {
    /// `None` if the plan has anything else, or a clause that is met by rejecting inputs.
    pub fn of(plan: &Plan) -> Option<FlatPlan> {
        (plan.calls.is_none() && plan.checks.is_empty()).then_some(())?;
        let leading = plan.leading.iter().map(|(slot, bounds)| {
            Some((*slot, interval(plan.slots[*slot].domain).filter(|_| bounds.is_empty())?))
        });
        let blank = Input::new(plan);
        let params = plan.roots.iter().map(|root| match (&root.kind, &root.shape) {
            (
                RootKind::Param(_),
                &Shape::Number { slot, layout: Layout::Int { size: ..=8, .. }, high: None },
            ) => match plan.slots[slot].is_leading {
                true => Some(FlatParam::Leading { slot }),
                false => interval(plan.slots[slot].domain).map(FlatParam::Number),
            },
            (
                RootKind::Param(_),
                Shape::Pointer { present: None, pointee: Pointee::Object { shape, .. } },
            ) => {
                let Shape::Numbers(array) = **shape else { return None };
                FlatArray::of(plan, &plan.arrays[array], &blank).map(FlatParam::Array)
            }
            _ => None,
        });
        Some(FlatPlan {
            leading: leading.collect::<Option<_>>()?,
            params: params.collect::<Option<_>>()?,
        })
    }

    /// What drawing the numbers costs that are in no array.
    pub fn work_of_numbers(&self) -> Work {
        let others = self.params.iter().filter(|it| matches!(it, FlatParam::Number(_))).count();
        cost::NUMBER * (self.leading.len() + others) as u64
    }
}

impl FlatArray {
    fn of(plan: &Plan, array: &Array, blank: &Input) -> Option<FlatArray> {
        let Layout::Int { size: size @ ..=8, signed } = array.layout else { return None };
        let values = interval(array.domain).filter(|_| array.bounds.is_empty())?;
        let terms = Vec::from_iter(array.lens.iter().map(|&len| &plan.lengths[len]));
        let elements = match (&array.order, array.text, array.output) {
            (None, false, false) => Elements::Any(values),
            (None, false, true) => Elements::Output(*blank.values.get(array.first)?),
            (None, true, false) => {
                Elements::Text { values, blank: array.domain.nearest(Number::Whole(b' '.into())) }
            }
            (Some(order), false, false)
                if !order.strict
                    && array.capacity <= LONGEST_SORTED
                    && order.range.from == Term::whole(0)
                    && order.range.to.as_ref().is_none_or(|to| terms == [to]) =>
            {
                Elements::Sorted { values, is_descending: order.descending }
            }
            _ => return None,
        };
        let mut parts = 0;
        let lens = terms.into_iter().map(|term| length(plan, term, &mut parts));
        Some(FlatArray {
            lens: lens.collect::<Option<_>>()?,
            capacity: array.capacity,
            size: size.into(),
            is_signed: signed,
            elements,
        })
    }

    /// The bytes of its object when it has `len` elements.
    pub fn bytes(&self, len: usize) -> u64 {
        (len + usize::from(matches!(self.elements, Elements::Text { .. }))) as u64 * self.size
    }

    /// What drawing and placing `len` elements costs.
    pub fn work(&self, len: usize) -> Work {
        let drawing = cost::NUMBER * len as u64;
        cost::place_object(self.bytes(len))
            + match self.elements {
                Elements::Output(_) => 0,
                Elements::Any(_) => drawing,
                Elements::Text { .. } => drawing + cost::constrain_array(len, 0, false),
                Elements::Sorted { .. } => drawing + cost::constrain_array(len, 0, true),
            }
    }
}

fn interval(domain: Domain) -> Option<Interval> {
    if let Domain::Whole { lo, span, .. } = domain { Some(Interval { lo, span }) } else { None }
}

/// Adds the numbers and slots that it is made of to `parts`.
fn length(plan: &Plan, term: &Term, parts: &mut usize) -> Option<Length> {
    let is_small = |number: Number| number.whole().unsigned_abs() < LARGEST_PART.into();
    let part = match *term {
        Term::Constant(number @ Number::Whole(value)) if is_small(number) => {
            Length::Constant(value as i64)
        }
        Term::Slot(slot, Domain::Whole { .. }) if plan.slots[slot].is_leading => {
            let (least, most) = plan.slots[slot].domain.ends();
            (is_small(least) && is_small(most)).then_some(Length::Slot(slot))?
        }
        Term::Binary(operator, ref a, ref b) => {
            let (a, b) = (length(plan, a, parts)?.into(), length(plan, b, parts)?.into());
            return match operator {
                Binary::Add => Some(Length::Sum(a, b)),
                Binary::Subtract => Some(Length::Difference(a, b)),
                Binary::Multiply => Some(Length::Product(a, b)),
                _ => None,
            };
        }
        _ => return None,
    };
    *parts += 1;
    (*parts <= MOST_PARTS).then_some(part)
}
