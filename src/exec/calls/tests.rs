//! Sequences on static state, judged by a model of the code.

use kpath_runtime::outcome::{Fault, Outcome};

use crate::exec::build::Build;
use crate::exec::observe::observe;
use crate::exec::target::{Sizing, Target};
use crate::exec::testing::with_build;
use crate::exec::worker::sandboxed;
use crate::input::draw::Uniform;
use crate::input::random;
use crate::input::walk::Input;
use crate::model::sequence::Call;
use crate::model::settings::Settings;
use crate::model::value::{Value, Values};

fn target<'a>(build: &'a Build<'a>, name: &str) -> Target<'a> {
    Target::new(build, name, &Settings::default(), Sizing::default(), &Default::default()).unwrap()
}

fn draws(target: &Target<'_>) -> impl Iterator<Item = Input> {
    (0..100).map(|number| {
        let mut input = Input::new(&target.plan);
        assert!(input.choose(&target.plan, &mut Uniform(&mut random::stream(1, number))));
        input
    })
}

fn number(inputs: &Values, name: &str) -> i128 {
    let Value::Int(number) = inputs[name] else { panic!("{name} is no number") };
    number
}

#[test]
fn earlier_calls_build_the_state_and_are_no_part_of_the_path() {
    let code = "static int balance;
        //@ requires 1 <= n <= 9;
        void deposit(int n) { if (n) balance += n; }
        //@ requires 0 <= n <= 40;
        int left_after(int n) { if (n > balance) return -1; return balance - n; }";
    with_build(code, |build| {
        let target = target(build, "left_after");
        let tests: Vec<_> = sandboxed(&target, |machine| {
            draws(&target).map(|input| observe(machine, &input).unwrap()).collect()
        })
        .unwrap();
        let deposited = |call: &Call| -> i128 {
            let repeat = call.repeat.as_ref();
            let (times, step) = repeat.map_or((1, false), |it| (it.times, it.counting.is_some()));
            (0..times.into())
                .map(|turn: i128| number(&call.inputs, "n") + turn * i128::from(step))
                .sum()
        };
        for test in &tests {
            let balance: i128 = test.sequence.before.iter().map(deposited).sum();
            let left = balance - number(&test.sequence.inputs, "n");
            let (path, result) = if left < 0 { ("a", -1) } else { ("-a", left) };
            assert_eq!(target.alphabet.spell(&test.path), path);
            assert_eq!(test.outputs["return"], Value::Int(result));
        }
        assert!(tests.iter().any(|test| test.path != tests[0].path));
    });
}

#[test]
fn an_earlier_call_that_does_not_return_ends_the_run_and_its_fault_counts_only_if_heeded() {
    let code = "#include <stdlib.h>
        static int calls;
        void leave(void) { if (++calls == 2) abort(); }
        int peek(void) { return calls; }";
    with_build(code, |build| {
        let target = target(build, "peek");
        let all_right = sandboxed(&target, |machine| {
            let first: Vec<_> = draws(&target).map(|input| machine.run(&input)).collect();
            machine.heed_earlier_faults();
            let both =
                Vec::from_iter(first.into_iter().zip(draws(&target).map(|it| machine.run(&it))));
            let expected = [
                (Outcome::Returned, Outcome::Returned),
                (Outcome::AssumptionFailed, Fault::Abort.into()),
            ];
            both.iter().all(|it| expected.contains(it))
                && expected.iter().all(|it| both.contains(it))
        });
        assert!(all_right.unwrap());
    });
}
