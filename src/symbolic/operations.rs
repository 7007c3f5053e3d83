//! The term of each operation of the code.

use crate::instrument::code::Operation;
use crate::smt::operators::{Binary, Compare, Float};
use crate::smt::terms::{Terms, Value};

/// `width` is that of the result. `None` stands for arithmetic that would need more than 128 bits.
pub fn apply(
    terms: &mut Terms,
    operation: Operation,
    operands: &[Value],
    width: u32,
) -> Option<Value> {
    let (a, b) = (operands[0], *operands.get(1).unwrap_or(&operands[0]));
    let sign = a.like(1 << (a.width - 1));
    Some(match operation {
        Operation::Binary(operator) => terms.binary(operator, a, b),
        Operation::Compare { operator, is_swapped, is_negated, .. } => {
            let (a, b) = if is_swapped { (b, a) } else { (a, b) };
            let holds = terms.compare(operator, a, b);
            terms.binary(Binary::Xor, holds, Value::truth(is_negated))
        }
        Operation::CompareFloats(cases) => compare_floats(terms, cases, a, b),
        Operation::IsOfClass => is_of_class(terms, a, b.bits),
        Operation::Float(operator) => terms.float(operator, a, b, width),
        Operation::NegateFloat => terms.binary(Binary::Xor, a, sign),
        Operation::AbsoluteFloat => terms.and(a, a.like(!sign.bits)),
        Operation::CopySign => {
            let (magnitude, sign) = (terms.and(a, a.like(!sign.bits)), terms.and(b, sign));
            terms.or(magnitude, sign)
        }
        Operation::Resize { by_sign } => terms.resize(a, width, by_sign),
        Operation::Select => terms.select(a, b, operands[2]),
        Operation::Extract(first) => terms.extract(a, first, width),
        Operation::Overflows { operator, is_signed } => {
            overflows(terms, operator, [a, b], is_signed)?
        }
        Operation::Absolute => {
            let is_negative = terms.compare(Compare::SignedLess, a, a.like(0));
            let negated = terms.binary(Binary::Subtract, a.like(0), a);
            terms.select(is_negative, negated, a)
        }
        Operation::Reverse(bits) => {
            let parts =
                Vec::from_iter((0..a.width / bits).map(|nth| terms.extract(a, nth * bits, bits)));
            parts.into_iter().reduce(|high, low| terms.concat(high, low))?
        }
        Operation::CountOnes => {
            let count = (0..a.width).fold(Value::known(0, 8), |count, nth| {
                let bit = terms.extract(a, nth, 1);
                let bit = terms.resize(bit, 8, false);
                terms.binary(Binary::Add, count, bit)
            });
            terms.resize(count, width, false)
        }
        Operation::CountZeros { leading } => {
            (0..a.width).rev().fold(a.like(a.width.into()), |count, zeros| {
                let is_set = terms.extract(a, if leading { a.width - 1 - zeros } else { zeros }, 1);
                terms.select(is_set, a.like(zeros.into()), count)
            })
        }
        Operation::FunnelShift { left } => {
            let all = a.like(a.width.into());
            let by = terms.binary(Binary::Remainder, operands[2], all);
            let rest = terms.binary(Binary::Subtract, all, by);
            let (up, down) = if left { (by, rest) } else { (rest, by) };
            let (high, low) =
                (terms.binary(Binary::ShiftLeft, a, up), terms.binary(Binary::ShiftRight, b, down));
            terms.or(high, low)
        }
    })
}

/// `base + offset`, plus each index times its scale.
pub fn address(terms: &mut Terms, base: Value, offset: u64, indexes: Vec<(Value, u64)>) -> Value {
    let first = terms.binary(Binary::Add, base, Value::word(offset));
    indexes.into_iter().fold(first, |address, (index, scale)| {
        let index = terms.resize(index, 64, true);
        let bytes = terms.binary(Binary::Multiply, index, Value::word(scale));
        terms.binary(Binary::Add, address, bytes)
    })
}

fn overflows(
    terms: &mut Terms,
    operator: Binary,
    operands: [Value; 2],
    is_signed: bool,
) -> Option<Value> {
    terms.overflows(operator, operands, is_signed).or_else(|| {
        // The product of two unsigned words fills 128 bits, with none left for a sign.
        (operands[0].width == 64 && !is_signed).then_some(())?;
        let [a, b] = operands.map(|it| terms.resize(it, 128, false));
        let result = terms.binary(operator, a, b);
        let high = terms.extract(result, 64, 64);
        Some(terms.is_not_zero(high))
    })
}

fn compare_floats(terms: &mut Terms, cases: u8, a: Value, b: Value) -> Value {
    const UNORDERED: u8 = 8;
    let is_negated = cases & UNORDERED != 0;
    let (cases, mut holds) = (if is_negated { !cases } else { cases }, Value::truth(false));
    for (bit, operator, a, b) in
        [(1, Float::Equal, a, b), (2, Float::Less, b, a), (4, Float::Less, a, b)]
    {
        if cases & bit != 0 {
            let case = terms.float(operator, a, b, 1);
            holds = terms.or(holds, case);
        }
    }
    terms.binary(Binary::Xor, holds, Value::truth(is_negated))
}

/// Both kinds of NaN are told by its first bit in `classes`. From bit 2 on, the classes rise from
/// negative infinity to positive.
fn is_of_class(terms: &mut Terms, a: Value, classes: u128) -> Value {
    let least_normal: u128 = 1 << if a.width == 32 { 23 } else { 52 };
    let (sign, mut holds) = (1 << (a.width - 1), Value::truth(false));
    let infinity = sign - least_normal;
    let magnitudes =
        [(0, 0), (1, least_normal - 1), (least_normal, infinity - 1), (infinity, infinity)];
    let signed =
        (0..).zip(magnitudes).flat_map(|(nth, it)| [(5 - nth, sign, it), (6 + nth, 0, it)]);
    let not_numbers = [sign, 0].map(|sign| (0, sign, (infinity + 1, infinity + least_normal - 1)));
    for (_, sign, (lo, hi)) in signed.chain(not_numbers).filter(|(bit, ..)| classes >> bit & 1 == 1)
    {
        let above = terms.binary(Binary::Subtract, a, a.like(sign + lo));
        let is_within = terms.compare(Compare::Less, above, a.like(hi - lo + 1));
        holds = terms.or(holds, is_within);
    }
    holds
}

#[cfg(test)]
mod tests {
    use super::*;

    fn result(operation: Operation, operands: &[u32], width: u32) -> u32 {
        let operands = Vec::from_iter(operands.iter().map(|&it| Value::known(it.into(), 32)));
        apply(&mut Terms::default(), operation, &operands, width).unwrap().bits as u32
    }

    #[test]
    fn operations_on_bits_give_what_rust_does() {
        for x in [0u32, 1, 0x8000_0000, 0x1234_5678, 0xf0ff_0100, u32::MAX] {
            let of = |operation| result(operation, &[x, x, 37], 32);
            assert_eq!(of(Operation::Reverse(8)), x.swap_bytes());
            assert_eq!(of(Operation::Reverse(1)), x.reverse_bits());
            assert_eq!(of(Operation::CountOnes), x.count_ones());
            assert_eq!(of(Operation::CountZeros { leading: true }), x.leading_zeros());
            assert_eq!(of(Operation::CountZeros { leading: false }), x.trailing_zeros());
            assert_eq!(of(Operation::FunnelShift { left: true }), x.rotate_left(37));
            assert_eq!(of(Operation::FunnelShift { left: false }), x.rotate_right(37));
            assert_eq!(of(Operation::Absolute), (x as i32).unsigned_abs());
        }
    }

    #[test]
    fn floats_are_compared_and_classified_as_in_rust() {
        let all = [f32::NEG_INFINITY, -1.5, -1e-40, -0.0, 0.0, 1e-40, 1.5, f32::INFINITY];
        for (class, x) in (2..).zip(all).chain([(0, f32::NAN)]) {
            let is_of = |bit: u32| result(Operation::IsOfClass, &[x.to_bits(), 1 << bit], 1) == 1;
            assert_eq!(Vec::from_iter((0..10).filter(|&bit| is_of(bit))), [class], "{x}");
            for (cases, y) in (0..16).flat_map(|cases| all.map(|y| (cases, y))) {
                let case =
                    x.partial_cmp(&y).map_or(8, |order| [4, 1, 2][(order as i8 + 1) as usize]);
                let holds = result(Operation::CompareFloats(cases), &[x.to_bits(), y.to_bits()], 1);
                assert_eq!(holds == 1, cases & case != 0, "{x} {cases} {y}");
            }
        }
    }
}
