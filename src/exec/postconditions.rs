//! Checks the `ensures` clauses of the function under test on the memory of a run.

use std::ops::Range;

use kpath_runtime::Runtime;
use kpath_runtime::arena::{Arena, Object};
use kpath_runtime::layout::Owner;

use super::frame::Frame;
use super::numbers;
use super::target::Target;
use crate::contract::expr::{Binary, Quantifier, Unary};
use crate::contract::postcondition::Term;
use crate::contract::tree::calculate;
use crate::input::domain::Number::{self, Real, Whole};
use crate::input::plan::Layout;
use crate::model::cost;
use crate::model::value::Value;

/// A clause that takes more terms than this to evaluate is not judged on that run.
const MOST_TERMS: u64 = 1_000_000;

pub struct PostconditionChecker<'a> {
    target: &'a Target<'a>,
    /// The parameters and then the result, which lie in no object.
    frame: Vec<Range<u64>>,
    /// The objects that could change, as they were before the call: each with the start of its bytes.
    old_objects: Vec<(Object, usize)>,
    old_bytes: Vec<u8>,
}

struct Evaluation<'a> {
    checker: &'a PostconditionChecker<'a>,
    arena: &'a Arena,
    bound: Vec<i128>,
    terms: u64,
}

impl<'a> PostconditionChecker<'a> {
    pub fn new(target: &'a Target<'a>, frame: &Frame) -> Self {
        let types =
            target.function.params.iter().map(|it| it.variable.ty).chain([target.function.returns]);
        let starts = frame.arguments.iter().chain([&frame.result]);
        let frame = starts.zip(types).map(|(&start, ty)| start..start + target.types()[ty].size);
        PostconditionChecker {
            target,
            frame: frame.collect(),
            old_objects: Vec::new(),
            old_bytes: Vec::new(),
        }
    }

    /// Comes just before the call.
    pub fn keep_old(&mut self, runtime: &Runtime) {
        self.old_objects.clear();
        self.old_bytes.clear();
        if self.target.postconditions.clauses.iter().any(|clause| clause.has_old) {
            let can_change =
                |it: &Object| matches!(it.owner, Owner::Input | Owner::Heap | Owner::Global);
            for object in runtime.arena().objects().filter(can_change) {
                self.old_objects.push((object, self.old_bytes.len()));
                self.old_bytes.extend(runtime.arena().bytes(object.start, object.size));
                runtime.charge(cost::place_object(object.size));
            }
        }
    }

    /// The first clause that is false. One that reads outside any object, or divides by zero, is not.
    pub fn violated(&self, runtime: &Runtime) -> Option<usize> {
        self.target.postconditions.clauses.iter().position(|clause| {
            let mut evaluation =
                Evaluation { checker: self, arena: runtime.arena(), bound: Vec::new(), terms: 0 };
            let holds = evaluation.truth(&clause.term);
            runtime.charge(cost::TERM * evaluation.terms);
            holds == Some(false)
        })
    }
}

impl<'a> Evaluation<'a> {
    fn truth(&mut self, term: &Term) -> Option<bool> {
        Some(self.value(term)?.real() != 0.0)
    }

    fn whole(&mut self, term: &Term) -> Option<i128> {
        if let Whole(n) = self.value(term)? { Some(n) } else { None }
    }

    /// From an address to the end of its object.
    fn rest(&self, address: u64, is_old: bool) -> Option<&'a [u8]> {
        let PostconditionChecker { frame, old_objects, old_bytes, .. } = self.checker;
        let within = |it: &Object| (it.start..it.start + it.size).contains(&address);
        if let Some(variable) = frame.iter().find(|it| it.contains(&address)) {
            return Some(self.arena.bytes(address, variable.end - address));
        }
        if let Some((it, at)) = old_objects.iter().filter(|_| is_old).find(|(it, _)| within(it)) {
            return Some(&old_bytes[at + (address - it.start) as usize..at + it.size as usize]);
        }
        let object = self.arena.object_at(address).filter(within).filter(|it| match it.owner {
            Owner::Freed | Owner::Returned => false,
            owner => !is_old || owner == Owner::Constant,
        })?;
        Some(self.arena.bytes(address, object.start + object.size - address))
    }

    fn value(&mut self, term: &Term) -> Option<Number> {
        self.terms += 1;
        let (target, frame) = (self.checker.target, &self.checker.frame);
        Some(match term {
            _ if self.terms > MOST_TERMS => return None,
            Term::Int(n) => Whole(*n),
            Term::Real(x) => Real(*x),
            Term::Bound(at) => Whole(self.bound[*at]),
            Term::Param(at) => Whole(frame[*at].start.into()),
            Term::Result => Whole(frame.last()?.start.into()),
            Term::Global(at) => Whole(target.postconditions.addresses[*at].into()),
            Term::Load { address, ty, field, is_old } => {
                let (address, ty) = (self.whole(address)?.try_into().ok()?, &target.types()[*ty]);
                let layout = match field.as_ref().and_then(|field| Layout::of_bit_field(field, ty))
                {
                    _ if ty.is_pointer() => Layout::Int { size: 8, signed: false },
                    layout => layout.unwrap_or_else(|| Layout::of(ty)),
                };
                match numbers::read(
                    self.rest(address, *is_old)?.get(..layout.size() as usize)?,
                    layout,
                ) {
                    Value::Int(n) => Whole(n),
                    Value::Float(x) => Real(x),
                    _ => return None,
                }
            }
            Term::Unary(operator, operand) => match (operator, self.value(operand)?) {
                (Unary::Not, value) => Whole((value.real() == 0.0).into()),
                (Unary::Negate, Whole(n)) => Whole(n.checked_neg()?),
                (Unary::Complement, Whole(n)) => Whole(!n),
                (_, Real(x)) => Real(-x),
            },
            Term::Cast(to, operand) => match self.value(operand)? {
                value if to.is_floating() => Real(to.round(value.real())),
                Whole(n) => Whole(to.wrap(n)),
                Real(x) => Whole(to.cut(Some(x).filter(|x| x.is_finite())?)),
            },
            Term::Binary(operator, operands) => self.binary(*operator, operands)?,
            Term::Choice(parts) => {
                let chosen = if self.truth(&parts[0])? { 1 } else { 2 };
                self.value(&parts[chosen])?
            }
            Term::Quantified(quantifier, parts) => {
                let (decides, mut found) = (*quantifier == Quantifier::Exists, false);
                for value in self.whole(&parts[0])?..=self.whole(&parts[1])? {
                    self.bound.push(value);
                    found = self.truth(&parts[2])? == decides;
                    self.bound.pop();
                    if found {
                        break;
                    }
                }
                Whole((found == decides).into())
            }
            Term::Valid { range, is_old } => {
                let (address, size) =
                    (self.whole(&range[0])?.try_into().ok()?, self.whole(&range[1])?);
                // Of a stream, or of the C library's own memory, nothing is known.
                let is_known = address == 0 || self.arena.object_at(address).is_some();
                let room = self.rest(address, *is_old).map(<[u8]>::len).or(is_known.then_some(0));
                Whole((size <= 0 || size <= room? as i128).into())
            }
            Term::Length { string, is_old } => {
                let address = self.whole(string)?.try_into().ok()?;
                Whole(self.rest(address, *is_old)?.iter().position(|&byte| byte == 0)? as i128)
            }
        })
    }

    fn binary(&mut self, operator: Binary, [left, right]: &[Term; 2]) -> Option<Number> {
        use Binary::*;
        let truth = match operator {
            And => self.truth(left)? && self.truth(right)?,
            Or => self.truth(left)? || self.truth(right)?,
            Implies => !self.truth(left)? || self.truth(right)?,
            Equivalent => self.truth(left)? == self.truth(right)?,
            _ => {
                let (a, b) = (self.value(left)?, self.value(right)?);
                let order = match (a, b) {
                    (Whole(a), Whole(b)) => Some(a.cmp(&b)),
                    _ => a.real().partial_cmp(&b.real()),
                };
                match (operator, a, b) {
                    (Less, ..) => order.is_some_and(|it| it.is_lt()),
                    (LessEqual, ..) => order.is_some_and(|it| it.is_le()),
                    (Greater, ..) => order.is_some_and(|it| it.is_gt()),
                    (GreaterEqual, ..) => order.is_some_and(|it| it.is_ge()),
                    (Equal, ..) => order.is_some_and(|it| it.is_eq()),
                    (NotEqual, ..) => order.is_none_or(|it| it.is_ne()),
                    (_, Whole(a), Whole(b)) => return calculate(operator, a, b).map(Whole),
                    (Add, ..) => return Some(Real(a.real() + b.real())),
                    (Subtract, ..) => return Some(Real(a.real() - b.real())),
                    (Multiply, ..) => return Some(Real(a.real() * b.real())),
                    _ => return (b.real() != 0.0).then(|| Real(a.real() / b.real())),
                }
            }
        };
        Some(Whole(truth.into()))
    }
}
