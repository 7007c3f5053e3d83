//! The `ensures` clauses of the function under test, as checks on the terms that a run has left.

use kpath_runtime::layout::Owner;

use super::decisions::{Kind, Result};
use super::state::State;
use crate::contract::expr::{Binary, Quantifier};
use crate::contract::formula::{Formulas, Quantity};
use crate::contract::postcondition::Term;
use crate::exec::stepping::Places;
use crate::input::plan::Layout;
use crate::smt::exact::constant;
use crate::smt::operators::Float;
use crate::smt::terms::Value;

/// A quantifier with more cases than this is not judged.
const MOST_CASES: i128 = 256;

struct Evaluation<'e, 's, 'a> {
    state: &'e mut State<'s, 'a>,
    places: &'e Places,
    bound: Vec<i128>,
}

/// A clause that cannot be said in terms is left to the runs.
pub fn check(state: &mut State<'_, '_>, places: &Places) -> Result {
    let target = state.machine.target;
    for (site, clause) in
        (target.build.program.sites.len() as u32..).zip(&target.postconditions.clauses)
    {
        let holds = Evaluation { state, places, bound: Vec::new() }.truth(&clause.term);
        holds.map_or(Ok(()), |holds| state.require(holds, site))?;
    }
    Ok(())
}

fn whole(number: impl Into<i128>) -> Option<Quantity> {
    Some(Quantity::Whole(constant(number.into())))
}

impl Evaluation<'_, '_, '_> {
    fn truth(&mut self, term: &Term) -> Option<Value> {
        let value = self.value(term)?;
        Some(self.state.terms.truth_of(value))
    }

    fn pinned(&mut self, term: &Term) -> Option<i128> {
        let value = self.value(term)?.whole()?;
        self.state.pin(value);
        Some(value.signed())
    }

    fn value(&mut self, term: &Term) -> Option<Quantity> {
        self.state.record.effort += 1;
        let target = self.state.machine.target;
        match term {
            Term::Int(number) => whole(*number),
            Term::Real(x) => Some(Quantity::real(*x)),
            Term::Bound(at) => whole(self.bound[*at]),
            Term::Param(at) => whole(self.places.arguments[*at]),
            Term::Result => whole(self.places.result),
            Term::Global(at) => whole(target.postconditions.addresses[*at]),
            Term::Load { address, ty, field, is_old } => {
                let ty = &target.types()[*ty];
                let layout = match field.as_ref().and_then(|field| Layout::of_bit_field(field, ty))
                {
                    _ if ty.is_pointer() => Layout::Int { size: 8, signed: false },
                    layout => layout.unwrap_or_else(|| Layout::of(ty)),
                };
                let address = self.pinned(address)?.try_into().ok()?;
                self.load(address, layout, *is_old)
            }
            Term::Unary(operator, operand) => {
                let operand = self.value(operand)?;
                self.state.terms.unary(*operator, operand)
            }
            Term::Cast(to, operand) => {
                let operand = self.value(operand)?;
                self.state.terms.cast(*to, operand)
            }
            Term::Binary(operator, operands) => self.binary(*operator, operands),
            Term::Choice(parts) => {
                let test = self.truth(&parts[0])?;
                let chosen = if self.state.decide(Kind::Hidden, test) { 1 } else { 2 };
                self.value(&parts[chosen])
            }
            Term::Quantified(quantifier, parts) => self.quantified(*quantifier, parts),
            Term::Length { string, is_old: false } => {
                let string = Value::word(self.pinned(string)?.try_into().ok()?);
                self.state.region_at(string.bits as u64)?;
                let length = self.state.length(string, Value::word(u64::MAX)).ok()?;
                self.state.terms.whole(length, false).map(Quantity::Whole)
            }
            Term::Valid { .. } | Term::Length { .. } => None,
        }
    }

    fn load(&mut self, address: u64, layout: Layout, is_old: bool) -> Option<Quantity> {
        let (state, size) = (&mut *self.state, layout.size());
        let is_in_frame =
            |start: &u64| state.region_at(*start).is_none() && address.wrapping_sub(*start) < 64;
        if !self.places.arguments.iter().chain([&self.places.result]).any(is_in_frame) {
            let region = state.region_of(Value::word(address));
            let region = region.filter(|it| !matches!(it.owner, Owner::Freed | Owner::Returned))?;
            let (start, whole) = (Value::word(region.start), state.extent(region).size);
            let fits = state.fits([address, size].map(Value::word), start, whole);
            state.decide(Kind::Hidden, fits).then_some(())?;
        }
        let mut bits = state.load_at(address, size).ok()?;
        let old =
            |state: &State<'_, '_>, at| state.memory.old.as_ref()?.get(&(address + at)).copied();
        if is_old && (0..size).any(|at| old(state, at).is_some()) {
            let bytes = (0..size).map(|at| {
                old(state, at).unwrap_or_else(|| state.terms.extract(bits, 8 * at as u32, 8))
            });
            bits = Vec::from_iter(bytes)
                .into_iter()
                .reduce(|low, high| state.terms.concat(high, low))?;
        }
        match layout {
            Layout::Int { signed, .. } => state.terms.whole(bits, signed).map(Quantity::Whole),
            Layout::Bits { shift, width, signed } => {
                let bits = state.terms.extract(bits, shift.into(), width.into());
                state.terms.whole(bits, signed).map(Quantity::Whole)
            }
            Layout::Float { size: ..=8 } => {
                Some(Quantity::Real(state.terms.float(Float::Resize, bits, bits, 64)))
            }
            Layout::Float { .. } => None,
        }
    }

    fn binary(&mut self, operator: Binary, [left, right]: &[Term; 2]) -> Option<Quantity> {
        let left = self.value(left)?;
        // The right side may have no value where the left one decides.
        if matches!(operator, Binary::And | Binary::Or | Binary::Implies) {
            let (truth, deciding) = (self.state.terms.truth_of(left), operator == Binary::Or);
            let right = if truth.is(deciding.into()) { None } else { self.value(right) };
            let right = right
                .or_else(|| (self.state.decide(Kind::Hidden, truth) == deciding).then_some(left))?;
            return self.state.terms.operate(operator, left, right);
        }
        let right = self.value(right)?;
        if matches!(operator, Binary::Divide | Binary::Remainder) {
            let is_defined = self.state.terms.truth_of(right);
            self.state.decide(Kind::Hidden, is_defined).then_some(())?;
        }
        self.state.terms.operate(operator, left, right)
    }

    fn quantified(
        &mut self,
        quantifier: Quantifier,
        [from, to, body]: &[Term; 3],
    ) -> Option<Quantity> {
        let (from, to) = (self.pinned(from)?, self.pinned(to)?);
        (to.checked_sub(from)? < MOST_CASES).then_some(())?;
        let exists = quantifier == Quantifier::Exists;
        let mut result = whole(!exists)?;
        for case in from..=to {
            self.bound.push(case);
            let holds = self.value(body);
            self.bound.pop();
            result = self.state.terms.operate(
                if exists { Binary::Or } else { Binary::And },
                result,
                holds?,
            )?;
        }
        Some(result)
    }
}
