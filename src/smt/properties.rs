//! Terms mean the same to Z3 as to the code that computes and simplifies them.

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::operators::{Binary, Compare, Float, signed};
use super::query::Query;
use super::terms::{Range, Terms, Value};
use super::z3::{Answer, Method, Z3};

const EDGES: [i128; 9] = [0, 1, -1, 2, 7, 127, -128, 255, i64::MIN as i128];

fn ask(z3: &mut Z3, terms: &mut Terms, all: &[Value], method: Method) -> Answer {
    let ids = Vec::from_iter(all.iter().map(|&it| terms.id(it)));
    z3.ask(&Query::of(&terms.nodes, &ids), method, 5_000_000).0
}

/// A term of the variables, and its value from the same operators on their bits alone.
fn term(terms: &mut Terms, variables: &[Value], depth: u32, random: &mut Random) -> [Value; 2] {
    use Binary::*;
    if depth == 0 {
        let variable = *variables.choose(random).unwrap();
        let constant = variable.like(*EDGES.choose(random).unwrap() as u128);
        let leaf = if random.random_ratio(1, 3) { constant } else { variable };
        return [leaf, leaf.like(leaf.bits)];
    }
    let [a, b] = [(); 2].map(|()| term(terms, variables, random.random_range(0..depth), random));
    let (kind, by_sign) = (random.random_range(0..8), random.random());
    let shifts = [ShiftLeft, ShiftRight, SignedShiftRight, And, Or, Xor];
    let sums = [Add, Subtract, Multiply, Divide, SignedDivide, Remainder, SignedRemainder];
    let operator = *[&shifts[..], &sums, &[Add, Subtract]].concat().choose(random).unwrap();
    let relation = *[Compare::Equal, Compare::Less, Compare::SignedLess].choose(random).unwrap();
    let (width, low) =
        (*[1, 5, 8, 32, 64].choose(random).unwrap(), random.random_range(0..a[0].width));
    [0, 1].map(|side| {
        let (a, b) = (a[side], terms.resize(b[side], a[side].width, by_sign));
        match kind {
            0 => terms.resize(a, width, by_sign),
            1 => terms.extract(a, low, width.min(a.width - low)),
            2 => terms.compare(relation, a, b),
            3 if a.width <= 32 => terms.concat(a, b),
            4 => {
                let test = terms.compare(relation, b, a);
                terms.select(test, a, b)
            }
            _ => terms.binary(operator, a, b),
        }
    })
}

#[test]
fn a_simplified_term_has_the_value_of_the_plain_computation_in_z3_too() {
    let (mut z3, random) = (Z3::new().unwrap(), &mut Random::seed_from_u64(1));
    for _ in 0..1_500 {
        let mut terms = Terms::default();
        let ranges = [(8, Range::full(8)), (32, Range { lo: -3, hi: 300 }), (64, Range::full(64))];
        let (mut variables, mut facts) = (Vec::new(), Vec::new());
        for (number, (width, range)) in (0..).zip(ranges) {
            let edge = EDGES.choose(random).unwrap().clamp(&range.lo, &range.hi);
            let value =
                if random.random() { *edge } else { random.random_range(range.lo..=range.hi) };
            let variable = terms.variable(number, Value::known(value as u128, width), range);
            facts.push(terms.equal(variable, variable.like(variable.bits)));
            variables.push(variable);
        }
        let [built, plain] = term(&mut terms, &variables, 4, random);
        let Range { lo, hi } = terms.range(built);
        assert_eq!(built.bits, plain.bits);
        assert!((lo..=hi).contains(&plain.signed()));
        let agrees = terms.equal(built, plain);
        facts.push(terms.not(agrees));
        assert_eq!(ask(&mut z3, &mut terms, &facts, Method::General), Answer::Unsatisfiable);
    }
}

#[test]
fn a_byte_is_divided_by_a_circuit_of_its_own_size() {
    let terms = &mut Terms::default();
    let byte = terms.variable(0, Value::known(203, 8), Range::full(8));
    let promoted = terms.resize(byte, 32, false);
    let rest = terms.binary(Binary::SignedRemainder, promoted, promoted.like(5));
    let is_three = terms.equal(rest, rest.like(3));
    let goal = terms.id(is_three);
    assert!(is_three.bits == 1 && Query::of(&terms.nodes, &[goal]).gates < 32 * 32);
}

#[test]
fn an_overflow_is_what_the_checked_arithmetic_of_rust_says() {
    let mut terms = Terms::default();
    for (a, b) in (0..=255u8).step_by(5).flat_map(|a| (0..=255u8).map(move |b| (a, b))) {
        let operands = [a, b].map(|it| Value::known(it.into(), 8));
        let (x, y) = (a as i8, b as i8);
        for (operator, expected) in [
            (Binary::Add, [a.checked_add(b).is_none(), x.checked_add(y).is_none()]),
            (Binary::Subtract, [a.checked_sub(b).is_none(), x.checked_sub(y).is_none()]),
            (Binary::Multiply, [a.checked_mul(b).is_none(), x.checked_mul(y).is_none()]),
        ] {
            let found = [false, true].map(|sign| terms.overflows(operator, operands, sign));
            assert_eq!(found, expected.map(|it| Some(Value::truth(it))), "{operator:?} {a} {b}");
        }
    }
}

#[test]
fn a_model_of_floats_holds_in_rust() {
    let (mut z3, mut terms) = (Z3::new().unwrap(), Terms::default());
    let n = terms.variable(0, Value::known(0, 16), Range::full(16));
    let x = terms.float(Float::FromSigned, n, n, 32);
    let product = terms.float(Float::Multiply, x, x.like(0.3f32.to_bits().into()), 32);
    let cut = terms.float(Float::ToSigned, product, product, 32);
    let wanted = terms.equal(cut, cut.like(-777i32 as u128));
    let Answer::Model(model) = ask(&mut z3, &mut terms, &[wanted], Method::Circuit) else {
        panic!()
    };
    assert_eq!((signed(model[0].into(), 16) as f32 * 0.3) as i32, -777);
}

#[test]
fn a_query_past_its_limit_is_unknown_and_the_next_is_answered() {
    let (mut z3, mut terms) = (Z3::new().unwrap(), Terms::default());
    let [p, q] = [0, 1].map(|number| {
        let factor =
            terms.variable(number, Value::known(2, 32), Range { lo: 2, hi: i32::MAX.into() });
        terms.resize(factor, 64, true)
    });
    let product = terms.binary(Binary::Multiply, p, q);
    let wanted = terms.equal(product, Value::word(1_000_000_007 * 998_244_353));
    let holds = terms.id(wanted);
    let query = Query::of(&terms.nodes, &[holds]);
    assert_eq!(z3.ask(&query, Method::Circuit, 20_000).0, Answer::Unknown);
    let small = [terms.equal(p, Value::word(7)), terms.equal(product, Value::word(49))];
    assert_eq!(ask(&mut z3, &mut terms, &small, Method::Circuit), Answer::Model(vec![7, 7]));
}

#[test]
fn floats_compare_in_z3_as_in_rust() {
    let mut z3 = Z3::new().unwrap();
    let all =
        [f64::NEG_INFINITY, -2.0, -1e-310, -0.0, 0.0, 1.5, f64::INFINITY, f64::NAN, -f64::NAN];
    for (x, y) in all.into_iter().flat_map(|x| all.map(|y| (x, y))) {
        let (mut terms, mut facts) = (Terms::default(), Vec::new());
        let [a, b] = [(0, x), (1, y)].map(|(number, it)| {
            let variable = terms.variable(number, Value::word(it.to_bits()), Range::full(64));
            facts.push(terms.equal(variable, variable.like(variable.bits)));
            variable
        });
        for (operator, holds) in [(Float::Equal, x == y), (Float::Less, x < y)] {
            let result = terms.float(operator, a, b, 1);
            facts.push(terms.equal(result, Value::truth(holds)));
        }
        assert!(
            matches!(ask(&mut z3, &mut terms, &facts, Method::General), Answer::Model(_)),
            "{x} {y}"
        );
    }
}

#[test]
fn a_choice_among_constants_is_compared_without_them() {
    let (mut z3, terms) = (Z3::new().unwrap(), &mut Terms::default());
    let x = terms.variable(0, Value::known(0, 8), Range::full(8));
    let [low, three, seven] = [(Compare::Less, 5), (Compare::Equal, 3), (Compare::Equal, 7)]
        .map(|(relation, constant)| terms.compare(relation, x, x.like(constant)));
    // x == 3 ? 900 : x < 5 ? 901 : x == 7 ? 900 : 902, with a constant on either side.
    let [first, second, third] = [900, 901, 902].map(Value::word);
    let (high, inner) = (terms.not(low), terms.select(seven, first, third));
    let middle = terms.select(high, inner, second);
    let chain = terms.select(three, first, middle);
    for (number, wanted) in [(3, first), (4, second), (7, first), (8, third)] {
        for constant in [first, second, third] {
            let facts = [terms.equal(x, x.like(number)), terms.equal(chain, constant)];
            let ids = facts.map(|it| terms.id(it));
            assert!(!Query::of(&terms.nodes, &ids).text.contains(" 64)"));
            let answer = ask(&mut z3, terms, &facts, Method::General);
            assert_eq!(matches!(answer, Answer::Model(_)), constant == wanted, "{number}");
        }
    }
}
