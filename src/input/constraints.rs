//! A plan as formulas: its slots are variables, and its contract is constraints on them.
//!
//! Every input that meets the contract satisfies the constraints. The reverse need not hold: what cannot be
//! said is left out. That never refutes what is possible, and each model is mended before it is run.

use super::domain::{Domain, Number};
use super::plan::{Array, IndexRange, Plan, Pointee, RootKind, Shape, Tag, VariableBound};
use super::term::Term;
use super::walk::Input;
use crate::contract::expr::{Binary, Builtin};
use crate::contract::formula::{Formulas, Quantity};
use crate::contract::relation::Side;
use crate::smt::exact::constant;
use crate::smt::operators::{self, Float, signed};
use crate::smt::terms::{Range, Terms, Value};

/// Of a longer array, only the start is constrained. The same holds for the cases of a quantifier.
const MOST_ELEMENTS: usize = 128;
/// Nested quantifiers multiply their cases. With more terms than this, no further clause is added.
const MOST_TERMS: u64 = 100_000;

/// The width and the range of a slot's variable, and whether that is extended by its sign.
fn form(domain: &Domain) -> (u32, Range, bool) {
    let range = match (domain, domain.ends()) {
        (Domain::Real { single: true, .. }, _) => return (32, Range::full(32), false),
        (Domain::Real { .. }, _) => Range::full(64),
        (_, (lo, hi)) => Range { lo: lo.whole(), hi: hi.whole() },
    };
    match range.width() {
        width @ 2.. if range == (Range { lo: 0, ..Range::full(width) }) => {
            (width - 1, Range::full(width - 1), false)
        }
        width @ ..=64 => (width, range, true),
        _ => (64, Range::full(64), false),
    }
}

impl Plan {
    /// The 64 bits of a slot, as a term of the variable that has its number. It now holds `bits`.
    pub fn variable(&self, slot: usize, bits: u64, terms: &mut Terms) -> Value {
        let domain = self.domain_of(slot);
        let (width, range, by_sign) = form(&domain);
        if domain.is_real() && width == 32 {
            let now = Value::known((f64::from_bits(bits) as f32).to_bits().into(), width);
            let single = terms.variable(slot as u32, now, range);
            return terms.float(Float::Resize, single, single, 64);
        }
        let variable = terms.variable(slot as u32, Value::known(bits.into(), width), range);
        terms.resize(variable, 64, by_sign)
    }

    /// What a slot holds if its variable has these bits.
    pub fn value_of_variable(&self, slot: usize, bits: u64) -> u64 {
        let domain = self.domain_of(slot);
        domain.clamp(match form(&domain) {
            (32, ..) if domain.is_real() => f64::from(f32::from_bits(bits as u32)).to_bits(),
            (width, _, true) => signed(bits.into(), width) as u64,
            _ => bits,
        })
    }

    /// The elements of an array have its domain, which may be narrower than that of their slots.
    fn domain_of(&self, slot: usize) -> Domain {
        let before = &self.arrays[..self.arrays.partition_point(|array| array.first <= slot)];
        let array =
            before.iter().rfind(|it| it.capacity > 0).filter(|it| slot < it.first + it.capacity);
        array.map_or(self.slots[slot].domain, |array| array.domain)
    }

    /// One of the plan's lengths, as a word. The slots now hold `values`.
    pub fn length(&self, length: usize, values: &[u64], terms: &mut Terms) -> Option<Value> {
        let mut encoder = Encoder::new(self, values, terms);
        let length = encoder.length(length)?.whole()?;
        Some(terms.resize(length, 64, true))
    }

    /// The truths that hold of the call under test, and of what all calls share.
    pub fn constraints(&self, terms: &mut Terms) -> Vec<Value> {
        let blank = Input::new(self);
        let mut encoder = Encoder::new(self, &blank.values, terms);
        for (slot, bounds) in &self.leading {
            let value = encoder.slot(*slot);
            for bound in bounds {
                encoder.require(Value::truth(true), |it| it.meets(value?, bound));
            }
        }
        for root in &self.roots {
            let present = match root.kind {
                RootKind::Global { present, .. } => present,
                _ => None,
            };
            let is_live = encoder.unless_zero(present, Value::truth(true));
            encoder.shape(&root.shape, is_live);
        }
        for (_, check) in &self.checks {
            encoder.require(Value::truth(true), |it| it.truth(check));
        }
        encoder.constraints
    }
}

struct Encoder<'a> {
    plan: &'a Plan,
    terms: &'a mut Terms,
    constraints: Vec<Value>,
    /// The values of the quantified variables, outermost first.
    bound: Vec<i128>,
    /// What the slots hold now.
    values: &'a [u64],
    /// The count of built terms at which it gives up.
    last_term: u64,
}

impl<'a> Encoder<'a> {
    fn new(plan: &'a Plan, values: &'a [u64], terms: &'a mut Terms) -> Self {
        let last_term = terms.built + MOST_TERMS;
        Encoder { plan, terms, constraints: Vec::new(), bound: Vec::new(), values, last_term }
    }

    fn has_room(&self) -> bool {
        self.terms.built < self.last_term
    }

    fn length(&mut self, length: usize) -> Option<Quantity> {
        let length = self.value(&self.plan.lengths[length])?;
        self.terms.extreme(Binary::Greater, length, Quantity::Whole(constant(0)))
    }

    fn require(&mut self, is_live: Value, holds: impl FnOnce(&mut Self) -> Option<Value>) {
        self.bound.clear();
        if let Some(holds) = self.has_room().then(|| holds(self)).flatten() {
            let constraint = self.terms.implies(is_live, holds);
            self.constraints.extend(constraint.term.map(|_| constraint));
        }
    }

    fn slot(&mut self, slot: usize) -> Option<Quantity> {
        let domain = self.plan.domain_of(slot);
        let bits = self.plan.variable(slot, self.values[slot], self.terms);
        match domain {
            Domain::Real { .. } => Some(Quantity::Real(bits)),
            _ => self.terms.whole(bits, domain.ends().0.whole() < 0).map(Quantity::Whole),
        }
    }

    /// `is_live`, and the slot is not zero if there is one.
    fn unless_zero(&mut self, slot: Option<usize>, is_live: Value) -> Value {
        let Some(value) = slot.and_then(|slot| self.slot(slot)) else { return is_live };
        let is_set = self.terms.truth_of(value);
        self.terms.and(is_live, is_set)
    }

    fn compare(&mut self, operator: Binary, a: Quantity, b: Quantity) -> Option<Value> {
        let result = self.terms.operate(operator, a, b)?;
        Some(self.terms.truth_of(result))
    }

    fn is(&mut self, value: Quantity, operator: Binary, number: i128) -> Option<Value> {
        self.compare(operator, value, Quantity::Whole(constant(number)))
    }

    /// The range of a variable has only the ends of a domain of integers.
    fn within_domain(&mut self, slot: usize) -> Option<Value> {
        let (value, domain) = (self.slot(slot)?, self.plan.domain_of(slot));
        let [lo, hi] = <[Number; 2]>::from(domain.ends()).map(quantity);
        match domain {
            Domain::Real { nan: true, .. } => None,
            Domain::OneOf(values) => values.iter().try_fold(Value::truth(false), |any, &it| {
                let is_it = self.is(value, Binary::Equal, it.into())?;
                Some(self.terms.or(any, is_it))
            }),
            _ => {
                let above = self.compare(Binary::GreaterEqual, value, lo)?;
                let below = self.compare(Binary::LessEqual, value, hi)?;
                Some(self.terms.and(above, below))
            }
        }
    }

    fn meets(&mut self, value: Quantity, bound: &VariableBound) -> Option<Value> {
        let operator = match (bound.side, bound.strict) {
            (Side::Lower, true) => Binary::Greater,
            (Side::Lower, false) => Binary::GreaterEqual,
            (Side::Upper, true) => Binary::Less,
            (Side::Upper, false) => Binary::LessEqual,
        };
        let limit = self.value(&bound.value)?;
        self.compare(operator, value, limit)
    }

    fn shape(&mut self, shape: &Shape, is_live: Value) {
        match shape {
            Shape::Zero => {}
            Shape::Number { slot, .. } => {
                self.require(Value::truth(true), |it| it.within_domain(*slot))
            }
            Shape::Numbers(array) => self.array(&self.plan.arrays[*array], is_live),
            Shape::Record(members) => members.iter().for_each(|it| self.shape(&it.shape, is_live)),
            Shape::Union { choice, members, tag } => {
                tag.iter().for_each(|tag| self.require(is_live, |it| it.follows(*choice, tag)));
                for (position, member) in (0..).zip(members) {
                    let is_chosen =
                        self.slot(*choice).and_then(|it| self.is(it, Binary::Equal, position));
                    self.part(&member.shape, is_live, is_chosen);
                }
            }
            Shape::Items { len, items, .. } => {
                for (position, item) in (0..).zip(items) {
                    let len = self.value(&self.plan.lengths[*len]);
                    let is_there = len.and_then(|len| self.is(len, Binary::Greater, position));
                    self.part(item, is_live, is_there);
                }
            }
            Shape::Pointer { present, pointee } => {
                let mut is_live = self.unless_zero(*present, is_live);
                if let Pointee::Either { choice, .. } = pointee {
                    let is_same = self.unless_zero(Some(*choice), Value::truth(true));
                    is_live = self.terms.select(is_same, Value::truth(false), is_live);
                }
                if let Pointee::Object { shape, .. } = pointee.separate() {
                    self.shape(shape, is_live);
                }
            }
        }
    }

    fn part(&mut self, shape: &Shape, is_live: Value, is_there: Option<Value>) {
        if let Some(is_there) = is_there {
            let is_live = self.terms.and(is_live, is_there);
            self.shape(shape, is_live);
        }
    }

    fn follows(&mut self, choice: usize, tag: &Tag) -> Option<Value> {
        let bits = self.plan.variable(tag.slot, self.values[tag.slot], self.terms);
        let mut member = Value::word(tag.otherwise);
        for &(value, position) in tag.by_value.iter().rev() {
            let is_it = self.terms.equal(bits, Value::word(value));
            member = self.terms.select(is_it, Value::word(position), member);
        }
        let choice = self.slot(choice)?;
        self.compare(Binary::Equal, choice, Quantity::Whole(member))
    }

    fn count(&mut self, array: &Array) -> Option<Quantity> {
        array.lens.iter().try_fold(Quantity::Whole(constant(1)), |count, &len| {
            let len = self.length(len)?;
            self.terms.operate(Binary::Multiply, count, len)
        })
    }

    fn array(&mut self, array: &Array, is_live: Value) {
        let Some(count) = self.count(array) else { return };
        self.require(is_live, |it| it.is(count, Binary::LessEqual, array.capacity as i128));
        for index in (0..array.capacity.min(MOST_ELEMENTS)).filter(|_| !array.output) {
            let (slot, at) = (array.first + index, index as i128);
            let Some(element) = self.slot(slot) else { return };
            // An element that is not live is free, so it may as well be of the right kind.
            self.require(Value::truth(true), |it| it.within_domain(slot));
            if array.text {
                self.require(Value::truth(true), |it| it.is(element, Binary::NotEqual, 0));
            }
            for (range, bound) in &array.bounds {
                self.require(is_live, |it| {
                    let (applies, holds) =
                        (it.spans(range, count, at, at)?, it.meets(element, bound)?);
                    Some(it.terms.implies(applies, holds))
                });
            }
            if let Some(order) = array.order.as_ref().filter(|_| index > 0) {
                self.require(is_live, |it| {
                    let before = it.slot(slot - 1)?;
                    let (low, high) =
                        if order.descending { (element, before) } else { (before, element) };
                    let operator = if order.strict { Binary::Less } else { Binary::LessEqual };
                    let applies = it.spans(&order.range, count, at - 1, at)?;
                    let holds = it.compare(operator, low, high)?;
                    Some(it.terms.implies(applies, holds))
                });
            }
        }
    }

    /// Whether the indexes from `first` to `last` lie in a range, and in an array of `count` elements.
    fn spans(
        &mut self,
        range: &IndexRange,
        count: Quantity,
        first: i128,
        last: i128,
    ) -> Option<Value> {
        let (from, to) =
            (self.value(&range.from)?, range.to.as_ref().map_or(Some(count), |to| self.value(to))?);
        let end = self.terms.extreme(Binary::Less, to, count)?;
        let (starts, ends) =
            (self.is(from, Binary::LessEqual, first)?, self.is(end, Binary::Greater, last)?);
        Some(self.terms.and(starts, ends))
    }

    fn truth(&mut self, term: &Term) -> Option<Value> {
        let value = self.value(term)?;
        Some(self.terms.truth_of(value))
    }

    /// Where the term has no value, this has any. A clause that holds then holds here too.
    fn value(&mut self, term: &Term) -> Option<Quantity> {
        self.has_room().then_some(())?;
        match term {
            Term::Constant(number) => Some(quantity(*number)),
            Term::Slot(slot, _) => self.slot(*slot),
            Term::Element { first, capacity, indexes, .. } => {
                let mut offset = Quantity::Whole(constant(0));
                for (index, len) in indexes {
                    let (index, len) = (self.value(index)?, self.value(len)?);
                    let rows = self.terms.operate(Binary::Multiply, offset, len)?;
                    offset = self.terms.operate(Binary::Add, rows, index)?;
                }
                self.pick(offset, *capacity, |it, at| it.slot(first + at))
            }
            Term::Select { index, options, .. } => {
                let index = self.value(index)?;
                self.pick(index, options.len(), |it, at| it.value(&options[at]))
            }
            Term::Behind(_, term) => self.value(term),
            Term::Variable(depth) => Some(Quantity::Whole(constant(self.bound[*depth]))),
            Term::Unary(operator, operand) => {
                let operand = self.value(operand)?;
                self.terms.unary(*operator, operand)
            }
            Term::Cast(to, operand) => {
                let operand = self.value(operand)?;
                self.terms.cast(*to, operand)
            }
            Term::Binary(operator, left, right) => {
                let (left, right) = (self.value(left)?, self.value(right)?);
                self.terms.operate(*operator, left, right)
            }
            Term::Choice(test, yes, no) => {
                let (test, yes, no) = (self.truth(test)?, self.value(yes)?, self.value(no)?);
                self.terms.choose(test, yes, no)
            }
            Term::Call(builtin, arguments) => {
                let (a, b) = (self.value(arguments.first()?)?, self.value(arguments.last()?)?);
                self.builtin(*builtin, a, b)
            }
            Term::Quantified { for_all, from, to, body } => {
                self.quantified(*for_all, [from, to], body)
            }
        }
    }

    /// One of `count` options, by an index.
    fn pick(
        &mut self,
        index: Quantity,
        count: usize,
        option: impl Fn(&mut Self, usize) -> Option<Quantity>,
    ) -> Option<Quantity> {
        let Range { lo, hi } = self.terms.range(index.whole()?);
        let last = count.checked_sub(1)? as i128;
        let (lo, hi) = (lo.clamp(0, last), hi.clamp(0, last));
        (hi - lo < MOST_ELEMENTS as i128).then_some(())?;
        let mut chosen = option(self, hi as usize)?;
        for at in lo..hi {
            let (is_it, value) = (self.is(index, Binary::Equal, at)?, option(self, at as usize)?);
            chosen = self.terms.choose(is_it, value, chosen)?;
        }
        Some(chosen)
    }

    fn builtin(&mut self, builtin: Builtin, a: Quantity, b: Quantity) -> Option<Quantity> {
        let difference = |it: &mut Self, from| it.terms.operate(Binary::Subtract, from, a);
        match builtin {
            Builtin::IsNan => self.terms.operate(Binary::NotEqual, a, a),
            Builtin::IsFinite => {
                let nothing = difference(self, a)?;
                self.terms.operate(Binary::Equal, nothing, nothing)
            }
            Builtin::Abs => {
                let negated = difference(self, Quantity::Whole(constant(0)))?;
                self.terms.extreme(Binary::Greater, a, negated)
            }
            Builtin::Min => self.terms.extreme(Binary::Less, a, b),
            Builtin::Max => self.terms.extreme(Binary::Greater, a, b),
            _ => None,
        }
    }

    fn quantified(
        &mut self,
        for_all: bool,
        [from, to]: [&Term; 2],
        body: &Term,
    ) -> Option<Quantity> {
        let (from, to) = (self.value(from)?, self.value(to)?);
        let (lo, hi) = (self.terms.range(from.whole()?).lo, self.terms.range(to.whole()?).hi);
        (hi.checked_sub(lo)? < MOST_ELEMENTS as i128).then_some(())?;
        let mut result = Value::truth(for_all);
        for case in lo..=hi {
            let (starts, ends) =
                (self.is(from, Binary::LessEqual, case)?, self.is(to, Binary::GreaterEqual, case)?);
            let applies = self.terms.and(starts, ends);
            self.bound.push(case);
            let holds = self.truth(body);
            self.bound.pop();
            let holds = self.terms.select(applies, holds?, Value::truth(for_all));
            let join = if for_all { operators::Binary::And } else { operators::Binary::Or };
            result = self.terms.binary(join, result, holds);
        }
        Some(self.terms.number_of(result))
    }
}

fn quantity(number: Number) -> Quantity {
    match number {
        Number::Whole(n) => Quantity::Whole(constant(n)),
        Number::Real(x) => Quantity::real(x),
    }
}
