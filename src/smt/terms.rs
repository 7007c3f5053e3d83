//! Builds terms, each with the value that it had when it was last built. Equal terms are stored once.

use super::operators::{Binary, Compare, Float, mask, signed};
pub use super::range::Range;
use rustc_hash::FxHashMap;

/// A term, by its position among the [`Node`]s.
pub type Id = u32;

/// From 1 to 128 bits. A truth has one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Value {
    /// What it is on the present input.
    pub bits: u128,
    pub width: u32,
    /// Missing if it is the same on every input.
    pub term: Option<Id>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Constant(u128),
    Variable(u32),
    /// Something that is not modelled, of which only the present value is known. Its number tells it from
    /// others that are equal now, but need not always be.
    Opaque(u128, u32),
    Binary(Binary, Id, Id),
    Compare(Compare, Id, Id),
    /// An operator with one operand has it twice.
    Float(Float, Id, Id),
    /// The bits from a position upwards.
    Extract(Id, u32),
    ZeroExtend(Id),
    SignExtend(Id),
    /// The high part comes first.
    Concat(Id, Id),
    Select(Id, Id, Id),
}

#[derive(Clone, Copy, Debug)]
pub struct Node {
    pub op: Op,
    pub width: u32,
    pub range: Range,
    /// Nothing in it is [`Op::Opaque`].
    pub is_exact: bool,
}

#[derive(Default)]
pub struct Terms {
    pub nodes: Vec<Node>,
    /// The present value of each node.
    bits: Vec<u128>,
    ids: FxHashMap<(Op, u32), Id>,
    /// How often a term was built, anew or again.
    pub built: u64,
}

impl Op {
    pub fn operands(self) -> impl Iterator<Item = Id> {
        let (all, count) = match self {
            Op::Constant(_) | Op::Variable(_) | Op::Opaque(..) => ([0; 3], 0),
            Op::Extract(a, _) | Op::ZeroExtend(a) | Op::SignExtend(a) => ([a; 3], 1),
            Op::Binary(_, a, b) | Op::Compare(_, a, b) | Op::Float(_, a, b) | Op::Concat(a, b) => {
                ([a, b, b], 2)
            }
            Op::Select(test, yes, no) => ([test, yes, no], 3),
        };
        all.into_iter().take(count)
    }
}

impl Value {
    pub fn known(bits: u128, width: u32) -> Value {
        Value { bits: bits & mask(width), width, term: None }
    }

    pub fn word(bits: u64) -> Value {
        Value::known(bits.into(), 64)
    }

    pub fn truth(holds: bool) -> Value {
        Value::known(holds.into(), 1)
    }

    /// Another constant of the same width.
    pub fn like(self, bits: u128) -> Value {
        Value::known(bits, self.width)
    }

    /// Whether it has these bits on every input.
    pub fn is(self, bits: u128) -> bool {
        self.term.is_none() && self.bits == bits
    }

    pub fn signed(self) -> i128 {
        signed(self.bits, self.width)
    }
}

/// Looking at terms.
impl Terms {
    pub fn value(&self, id: Id) -> Value {
        let Node { op, width, .. } = self.nodes[id as usize];
        let term = (!matches!(op, Op::Constant(_))).then_some(id);
        Value { bits: self.bits[id as usize], width, term }
    }

    pub fn op(&self, value: Value) -> Op {
        value.term.map_or(Op::Constant(value.bits), |id| self.nodes[id as usize].op)
    }

    pub fn range(&self, value: Value) -> Range {
        value.term.map_or(Range::only(value.bits, value.width), |id| self.nodes[id as usize].range)
    }

    pub fn is_exact(&self, value: Value) -> bool {
        value.term.is_none_or(|id| self.nodes[id as usize].is_exact)
    }
}

/// Making terms.
impl Terms {
    pub fn id(&mut self, value: Value) -> Id {
        let range = Range::only(value.bits, value.width);
        value.term.unwrap_or_else(|| self.store(Op::Constant(value.bits), value, range))
    }

    fn store(&mut self, op: Op, Value { bits, width, .. }: Value, range: Range) -> Id {
        let next = self.nodes.len() as Id;
        let id = *self.ids.entry((op, width)).or_insert(next);
        if id == next {
            let is_exact = !matches!(op, Op::Opaque(..))
                && op.operands().all(|it| self.nodes[it as usize].is_exact);
            self.nodes.push(Node { op, width, range, is_exact });
            self.bits.push(bits);
        }
        self.bits[id as usize] = bits;
        self.built += 1;
        id
    }

    fn make(&mut self, op: Op, now: Value, range: Range) -> Value {
        match range.lo == range.hi {
            true => now.like(range.lo as u128),
            false => Value { term: Some(self.store(op, now, range)), ..now },
        }
    }

    /// Every query holds it within its range.
    pub fn variable(&mut self, number: u32, now: Value, range: Range) -> Value {
        self.make(Op::Variable(number), now, range)
    }

    pub fn opaque(&mut self, number: u32, now: Value) -> Value {
        self.make(Op::Opaque(now.bits, number), now, Range::full(now.width))
    }

    pub fn binary(&mut self, operator: Binary, a: Value, b: Value) -> Value {
        use Binary::*;
        let now = a.like(operator.apply(a.bits, b.bits, a.width));
        let (a, b) = if operator.commutes() && a.term.is_none() { (b, a) } else { (a, b) };
        let ones = mask(a.width);
        match (operator, self.op(a)) {
            _ if a.term.is_none() && b.term.is_none() => return now,
            (Add | Subtract | Or | Xor | ShiftLeft | ShiftRight | SignedShiftRight, _)
                if b.is(0) =>
            {
                return a;
            }
            (Multiply | Divide, _) if b.is(1) => return a,
            (And, _) if b.is(ones) => return a,
            (Or, _) if b.is(ones) => return b,
            (And | Or, _) if a.term == b.term => return a,
            (Subtract | Xor, _) if a.term == b.term => return a.like(0),
            (Xor, Op::Binary(Xor, inner, other)) if self.value(other) == b => {
                return self.value(inner);
            }
            (Add | Subtract, _) if a.width == 64 => return self.sum(operator, a, b),
            (Divide | Remainder, _) if self.range(a).lo < 0 => {}
            (Divide | Remainder | SignedDivide | SignedRemainder, _) if self.range(b).lo > 0 => {
                return self.narrowly(operator, a, b);
            }
            _ => {}
        }
        self.plain(operator, a, b)
    }

    fn plain(&mut self, operator: Binary, a: Value, b: Value) -> Value {
        let now = a.like(operator.apply(a.bits, b.bits, a.width));
        let range = Range::of(operator, self.range(a), self.range(b), a.width);
        let op = Op::Binary(operator, self.id(a), self.id(b));
        self.make(op, now, range)
    }

    /// With no more bits than the operands need. C divides a byte as an `int`, by a circuit many times as large.
    fn narrowly(&mut self, operator: Binary, a: Value, b: Value) -> Value {
        let width = self.range(a).union(self.range(b)).width();
        let (x, y) = (self.extract(a, 0, width), self.extract(b, 0, width));
        let result = self.plain(operator, x, y);
        self.resize(result, a.width, true)
    }

    /// What varies in a word, and the constant that is added to that.
    pub fn split(&self, a: Value) -> (Value, u64) {
        match self.op(a) {
            Op::Constant(bits) => (a.like(0), bits as u64),
            Op::Binary(Binary::Add, rest, last) if self.value(last).term.is_none() => {
                (self.value(rest), self.value(last).bits as u64)
            }
            _ => (a, 0),
        }
    }

    /// The constants of a sum of words go last, so that an address less its object is a plain offset.
    fn sum(&mut self, operator: Binary, a: Value, b: Value) -> Value {
        let ((x, first), (y, second)) = (self.split(a), self.split(b));
        let constant = a.like(operator.apply(first.into(), second.into(), 64));
        let rest = match operator {
            _ if y.is(0) => x,
            Binary::Subtract if x.term == y.term => a.like(0),
            _ => self.plain(operator, x, y),
        };
        match rest.term {
            None => a.like(rest.bits + constant.bits),
            Some(_) if constant.is(0) => rest,
            Some(_) => self.plain(Binary::Add, rest, constant),
        }
    }

    pub fn not(&mut self, a: Value) -> Value {
        self.binary(Binary::Xor, a, a.like(u128::MAX))
    }

    pub fn and(&mut self, a: Value, b: Value) -> Value {
        self.binary(Binary::And, a, b)
    }

    pub fn or(&mut self, a: Value, b: Value) -> Value {
        self.binary(Binary::Or, a, b)
    }

    pub fn implies(&mut self, a: Value, b: Value) -> Value {
        let unmet = self.not(a);
        self.or(unmet, b)
    }

    pub fn equal(&mut self, a: Value, b: Value) -> Value {
        self.compare(Compare::Equal, a, b)
    }

    pub fn is_not_zero(&mut self, a: Value) -> Value {
        let is_zero = self.equal(a, a.like(0));
        self.not(is_zero)
    }

    pub fn compare(&mut self, operator: Compare, a: Value, b: Value) -> Value {
        let now = Value::truth(operator.apply(a.bits, b.bits, a.width));
        if a.term == b.term {
            return now;
        }
        if let Some(holds) = Range::settles(operator, self.range(a), self.range(b), a.width) {
            return Value::truth(holds);
        }
        let is_equality = operator == Compare::Equal;
        let (a, b) = if is_equality && a.term.is_none() { (b, a) } else { (a, b) };
        match self.op(a) {
            _ if !is_equality || b.term.is_some() => {}
            _ if a.width == 1 => return if b.is(1) { a } else { self.not(a) },
            Op::Select(..) => {
                if let Some(is_chosen) = self.is_chosen(a, b) {
                    return is_chosen;
                }
            }
            // The ranges have shown that the constant fits.
            Op::ZeroExtend(inner) | Op::SignExtend(inner) => {
                return self.equal(self.value(inner), self.value(inner).like(b.bits));
            }
            _ => {}
        }
        let op = Op::Compare(operator, self.id(a), self.id(b));
        self.make(op, now, Range::full(1))
    }

    /// Whether a chain of choices among constants yields one of them, as a formula of its tests alone. This keeps
    /// the numbers of a `switch`'s branches out of queries. `None` for any other term.
    fn is_chosen(&mut self, mut chain: Value, constant: Value) -> Option<Value> {
        let mut links = Vec::new();
        while let Op::Select(test, yes, no) = self.op(chain) {
            let [test, yes, no] = [test, yes, no].map(|it| self.value(it));
            let (arm, rest) = if yes.term.is_none() { (yes, no) } else { (no, yes) };
            arm.term.is_none().then_some(())?;
            links.push((test, arm == yes, Value::truth(arm == constant)));
            chain = rest;
        }
        let last = chain.term.is_none().then(|| Value::truth(chain == constant))?;
        Some(links.into_iter().rfold(last, |rest, (test, is_yes, arm)| match is_yes {
            true => self.select(test, arm, rest),
            false => self.select(test, rest, arm),
        }))
    }

    pub fn select(&mut self, test: Value, yes: Value, no: Value) -> Value {
        let now = if test.bits == 1 { yes } else { no };
        match (test.term, yes.width) {
            (None, _) => now,
            _ if yes == no => now,
            (_, 1) if yes.is(0) && no.is(1) => self.not(test),
            (_, 1) if no.is(0) => self.and(test, yes),
            (_, 1) if yes.is(1) => self.or(test, no),
            (Some(test), _) => {
                let range = self.range(yes).union(self.range(no));
                let op = Op::Select(test, self.id(yes), self.id(no));
                self.make(op, now, range)
            }
        }
    }

    /// `width` bits, from the bit `low` upwards.
    pub fn extract(&mut self, a: Value, low: u32, width: u32) -> Value {
        let now = Value::known(a.bits >> low, width);
        let Some(id) = a.term else { return now };
        match self.op(a) {
            _ if width == a.width => return a,
            Op::Extract(inner, from) => return self.extract(self.value(inner), from + low, width),
            op @ (Op::ZeroExtend(inner) | Op::SignExtend(inner)) => match self.value(inner) {
                inner if low + width <= inner.width => return self.extract(inner, low, width),
                inner if low == 0 => {
                    return self.resize(inner, width, matches!(op, Op::SignExtend(_)));
                }
                _ => {}
            },
            Op::Concat(high, rest) => match self.value(rest) {
                rest if low + width <= rest.width => return self.extract(rest, low, width),
                rest if low >= rest.width => {
                    return self.extract(self.value(high), low - rest.width, width);
                }
                _ => {}
            },
            _ => {}
        }
        let Range { lo, hi } = self.range(a);
        self.make(Op::Extract(id, low), now, Range { lo: lo >> low, hi: hi >> low }.cut_to(width))
    }

    /// Cuts a number, or extends it by its sign or with zeros.
    pub fn resize(&mut self, a: Value, width: u32, by_sign: bool) -> Value {
        if width <= a.width {
            return self.extract(a, 0, width);
        }
        let now = Value::known(if by_sign { a.signed() as u128 } else { a.bits }, width);
        let (Some(id), range) = (a.term, self.range(a)) else { return now };
        match self.op(a) {
            Op::ZeroExtend(inner) => self.resize(self.value(inner), width, false),
            Op::SignExtend(inner) if by_sign => self.resize(self.value(inner), width, true),
            _ if by_sign => self.make(Op::SignExtend(id), now, range),
            _ => self.make(Op::ZeroExtend(id), now, range.unsigned(a.width)),
        }
    }

    pub fn concat(&mut self, high: Value, low: Value) -> Value {
        let now = Value::known(high.bits << low.width | low.bits, high.width + low.width);
        match (high.term, low.term) {
            (None, None) => now,
            _ if high.is(0) => self.resize(low, now.width, false),
            _ => {
                let op = Op::Concat(self.id(high), self.id(low));
                self.make(op, now, Range::full(now.width))
            }
        }
    }

    /// `width` is that of the result. An operator with one operand is given it twice.
    pub fn float(&mut self, operator: Float, a: Value, b: Value, width: u32) -> Value {
        let now = Value::known(operator.apply(a.bits, b.bits, a.width, width), width);
        match (operator, self.op(a)) {
            _ if a.term.is_none() && b.term.is_none() => now,
            (Float::Resize, _) if a.width == width => a,
            (Float::Resize, Op::Float(Float::Resize, inner, _)) if width < a.width => {
                self.value(inner)
            }
            _ => {
                let op = Op::Float(operator, self.id(a), self.id(b));
                self.make(op, now, Range::full(width))
            }
        }
    }
}
