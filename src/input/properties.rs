//! What must hold of every input, for one call and for sequences of calls.
//!
//! An input is judged only by its described values, with predicates that know nothing of plans.

mod cases;

use std::collections::HashSet;
use std::sync::LazyLock;

use proptest::collection::vec;
use proptest::prelude::{ProptestConfig, Strategy, any, proptest};
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use rand::RngExt;

use self::cases::Case;
use super::domain::{Domain, Number};
use super::draw::{Biased, Dictionary, Numbered, Uniform, count_all};
use super::mutate::Mutator;
use super::parse::parse_sequence;
use super::plan::Plan;
use super::random::{self, Random};
use super::rearrange::Rearranger;
use super::shrink::shrink;
use super::testing::{described, earlier_calls};
use super::walk::{Input, Keep};
use crate::model::value::{Value, Values, describe};

static CASES: LazyLock<Vec<Case>> = LazyLock::new(cases::all);

/// Some calls, the last of which is under test, and a source of their inputs.
struct Calls<'a> {
    cases: &'a [&'a Case],
    plan: Plan,
    dictionary: Dictionary,
    random: Random,
    /// It is used again and again, as in a search, so its dead slots hold earlier values.
    input: Input,
}

#[derive(Clone, Copy, Debug)]
enum Draw {
    Uniform,
    Biased,
}

impl<'a> Calls<'a> {
    fn new(cases: &'a [&'a Case], seed: u64) -> Self {
        let (tested, before) = cases.split_last().unwrap();
        let before: Vec<_> = before.iter().map(|case| &case.function).collect();
        let plan = tested.function.plan_after(&before);
        let wholes = [-1, 0, 7, 255, 1 << 40].map(Number::Whole);
        let dictionary = Dictionary {
            numbers: wholes.into_iter().chain([Number::Real(0.25)]).collect(),
            bytes: vec![0, b'b', 0xff],
            words: vec![b"GET\0".to_vec(), b"a\0\xffb".to_vec()],
            ..Dictionary::default()
        };
        Calls { cases, input: Input::new(&plan), plan, dictionary, random: random::stream(seed, 0) }
    }

    /// Whether the input is accepted.
    fn draw(&mut self, draw: Draw) -> bool {
        let Calls { plan, dictionary, random, input, .. } = self;
        match draw {
            Draw::Uniform => input.choose(plan, &mut Uniform(random)),
            Draw::Biased => input.choose(plan, &mut Biased::new(random, dictionary)),
        }
    }

    fn accepted(&mut self) -> Input {
        let draw = if self.random.random() { Draw::Uniform } else { Draw::Biased };
        assert!((0..10_000).any(|_| self.draw(draw)), "{:?} has no input", self.cases);
        self.input.clone()
    }

    /// The inputs of each call, in order.
    fn values(&self, input: &Input) -> Vec<Values> {
        let mut values =
            Vec::from_iter(earlier_calls(&self.plan, input).into_iter().map(|it| it.values));
        values.push(described(&self.plan, input));
        values
    }

    fn assert_contracts(&self, input: &Input) {
        let values = self.values(input);
        let called = earlier_calls(&self.plan, input).into_iter().map(|call| call.operation);
        for (case, values) in
            called.chain([self.cases.len() - 1]).map(|at| self.cases[at]).zip(values)
        {
            assert!(
                (case.holds)(&values),
                "{case:?} among {:?}: {}",
                self.cases,
                describe(&values)
            );
        }
    }

    /// Checks those of so many draws that are accepted, and counts them.
    fn check_draws(&mut self, draw: Draw, count: usize) -> usize {
        let check = |_: &usize| {
            let accepted = self.draw(draw);
            if accepted {
                self.assert_contracts(&self.input);
            }
            accepted
        };
        (0..count).filter(check).count()
    }

    /// Checks a chain of mutations, and counts those that are accepted and change something.
    fn check_mutations(&mut self, count: usize) -> usize {
        let (donor, mut base) = (self.accepted(), self.accepted());
        let mut changed = 0;
        for _ in 0..count {
            let Calls { plan, dictionary, random, input, .. } = self;
            input.copy_live_from(&base);
            match plan.calls.as_ref().filter(|_| random.random()) {
                Some(calls) => Rearranger { plan, calls, dictionary, random }.change(input, &donor),
                None => Mutator { plan, dictionary, random }.havoc(input, &donor),
            }
            if input.choose(plan, &mut Keep) {
                self.assert_contracts(&self.input);
                changed += usize::from(self.input.packed() != base.packed());
                base.copy_live_from(&self.input);
            }
        }
        changed
    }

    /// Checks every numbered input, and counts the distinct ones.
    fn check_numbered(&mut self) -> usize {
        let mut distinct = HashSet::new();
        for number in 0..count_all(&self.plan, 1 << 20).expect("the domain is small") {
            if self.input.choose(&self.plan, &mut Numbered { plan: &self.plan, number }) {
                self.assert_contracts(&self.input);
                distinct.insert(format!("{:?}", self.values(&self.input)));
            }
        }
        distinct.len()
    }
}

/// Any case, after up to two others.
fn sequences() -> impl Strategy<Value = Vec<&'static Case>> {
    let earlier: Vec<_> = CASES.iter().filter(|case| case.function.has_only_parameters()).collect();
    let before = vec(select(earlier), 0..=2);
    (before, select(Vec::from_iter(CASES.iter())))
        .prop_map(|(before, tested)| before.into_iter().chain([tested]).collect())
}

/// The directions that an imagined function takes. It looks at up to `reads` of the numbers in its
/// input, and tests each for its sign, for a threshold, and against the one before it.
fn path(calls: &[Values], reads: usize, threshold: f64) -> Vec<bool> {
    fn gather(value: &Value, numbers: &mut Vec<f64>) {
        match value {
            Value::Int(n) => numbers.push(*n as f64),
            Value::Float(x) => numbers.push(*x),
            Value::Text(bytes) | Value::Stream(bytes) => {
                numbers.extend(bytes.iter().map(|&byte| f64::from(byte)))
            }
            Value::List(items) => items.iter().for_each(|item| gather(item, numbers)),
            Value::Fields(fields) => fields.values().for_each(|field| gather(field, numbers)),
            pointer => numbers.push((*pointer != Value::Null).into()),
        }
    }
    let mut numbers = vec![0.0];
    calls.iter().flat_map(Values::values).for_each(|value| gather(value, &mut numbers));
    let tests = |pair: &[f64]| [pair[1] < 0.0, pair[1] > threshold, pair[0] < pair[1]];
    numbers.windows(2).take(reads).flat_map(tests).collect()
}

#[test]
fn a_fair_share_of_draws_is_accepted_and_those_meet_the_contract() {
    for case in CASES.iter() {
        for draw in [Draw::Uniform, Draw::Biased] {
            let accepted = Calls::new(&[case], 1).check_draws(draw, 1_000);
            assert!(accepted >= 100, "{case:?}: {accepted} of 1000 {draw:?} draws");
        }
    }
}

#[test]
fn a_fair_share_of_mutations_gives_a_new_input_that_meets_the_contract() {
    for case in CASES.iter() {
        let changed = Calls::new(&[case], 1).check_mutations(2_000);
        assert!(changed >= 200, "{case:?}: {changed} of 2000 mutations");
    }
}

#[test]
fn numbering_makes_every_input_of_a_small_domain() {
    for case in CASES.iter().filter(|case| case.inputs.is_some()) {
        assert_eq!(Some(Calls::new(&[case], 0).check_numbered()), case.inputs, "{case:?}");
    }
}

#[test]
fn numbering_makes_every_combination_of_the_inputs_of_two_calls() {
    let names = ["an alias before its array", "a short word", "some element", "nullable pointers"];
    let cases = names.map(|name| CASES.iter().find(|case| case.name == name).unwrap());
    for pair in cases.iter().flat_map(|&first| cases.map(|second| [first, second])) {
        let [earlier, tested] = pair.map(|case| case.inputs.unwrap());
        let mut calls = Calls::new(&pair, 0);
        // The earlier call is made once, or left out.
        let position = &calls.plan.calls.as_ref().unwrap().positions[0];
        for slot in [position.times, position.counting] {
            calls.plan.slots[slot].domain = Domain::up_to(0);
        }
        assert_eq!(calls.check_numbered(), (earlier + 1) * tested, "{pair:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn each_call_keeps_its_contract_when_drawn(cases in sequences(), seed in any::<u64>()) {
        let mut calls = Calls::new(&cases, seed);
        calls.check_draws(Draw::Uniform, 20);
        calls.check_draws(Draw::Biased, 40);
    }

    #[test]
    fn each_call_keeps_its_contract_when_mutated(cases in sequences(), seed in any::<u64>()) {
        Calls::new(&cases, seed).check_mutations(100);
    }

    #[test]
    fn shrinking_keeps_the_path_and_tries_only_inputs_that_meet_the_contract(
        cases in sequences(),
        seed in any::<u64>(),
        reads in 0..12usize,
        threshold in select(&[2.0, 100.0, 1e6][..]),
        mut runs_left in select(&[3u32, 300][..]),
    ) {
        let mut calls = Calls::new(&cases, seed);
        let input = calls.accepted();
        let path_of = |input: &Input| path(&calls.values(input), reads, threshold);
        let wanted = path_of(&input);
        let small = shrink(&calls.plan, input, &mut |trial| {
            calls.assert_contracts(trial);
            runs_left = runs_left.checked_sub(1)?;
            Some(path_of(trial) == wanted)
        });
        calls.assert_contracts(&small);
        assert_eq!(path_of(&small), wanted);
    }

    #[test]
    fn packing_round_trips(cases in sequences(), seed in any::<u64>()) {
        let mut calls = Calls::new(&cases, seed);
        let (mut reused, input) = (calls.accepted(), calls.accepted());
        assert!(reused.unpack(&calls.plan, &input.packed()));
        for again in [reused, Input::unpacked(&calls.plan, &input.packed())] {
            assert_eq!(calls.values(&again), calls.values(&input));
            assert_eq!(again.packed(), input.packed());
        }
    }

    #[test]
    fn json_round_trips(cases in sequences(), seed in any::<u64>()) {
        let mut calls = Calls::new(&cases, seed);
        let input = calls.accepted();
        let text = serde_json::to_string(&calls.values(&input)).unwrap();
        let read: Vec<Values> = serde_json::from_str(&text).unwrap();
        let (tested, before) = read.split_last().unwrap();
        let mut given = earlier_calls(&calls.plan, &input);
        given.iter_mut().zip(before).for_each(|(call, values)| call.values = values.clone());
        let again = parse_sequence(&calls.plan, &given, tested).unwrap();
        assert_eq!(earlier_calls(&calls.plan, &again), given);
        assert_eq!(calls.values(&again), calls.values(&input));
        assert!(again.meets(&calls.plan), "{text}");
    }
}
