//! A fault in an earlier call belongs to the function called, whose own search may never come to the same
//! state. So the calls up to the fault are handed to that function.

use serde::{Deserialize, Serialize};

use super::confirm::is_made_up;
use crate::exec::machine::Machine;
use crate::exec::target::Target;
use crate::exec::worker::sandboxed;
use crate::input::plan::{Root, RootKind};
use crate::input::walk::Input;
use crate::model::sequence::Sequence;
use crate::search::batch::Packed;
use crate::search::corpus::Corpus;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Referral {
    pub function: String,
    /// Its last call is of that function, and faults at this line of this file.
    pub sequence: Sequence,
    pub file: String,
    pub line: u32,
}

pub fn of(target: &Target<'_>, corpus: &Corpus<'_>) -> Vec<Referral> {
    if corpus.earlier_faults.is_empty() {
        return Vec::new();
    }
    let inputs = corpus.earlier_faults.values().flatten();
    let all = sandboxed(target, |machine| inputs.filter_map(|it| referral(machine, it)).collect());
    all.unwrap_or_default()
}

fn referral(machine: &mut Machine<'_>, packed: &Packed) -> Option<Referral> {
    let (plan, program) = (&machine.target.plan, &machine.target.build.program);
    let input = Input::unpacked(plan, packed);
    machine.run(&input);
    let site = program.sites.get(machine.earlier_fault()?)?;
    let mut sequence = machine.last_sequence(&input);
    let last = sequence.before.pop()?;
    let mut given = plan.roots.iter().filter(|root| sequence.inputs.contains_key(&root.name));
    // A fault that rests on made-up globals or stub results could not be confirmed.
    given.all(|root| !is_made_up(machine.target, root)).then_some(())?;
    let is_shared = |root: &Root| matches!(root.kind, RootKind::Stub { .. } | RootKind::Stdin);
    sequence.inputs.retain(|key, _| plan.roots.iter().any(|it| it.name == *key && is_shared(it)));
    sequence.inputs.extend(last.inputs);
    let file = program.routines[site.routine?].routine.file.clone();
    Some(Referral { function: last.function, sequence, file, line: site.line })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::exec::stored::input_of;
    use crate::exec::target::Sizing;
    use crate::exec::testing::with_build;
    use crate::input::draw::Uniform;
    use crate::input::random;
    use crate::model::settings::Settings;

    #[test]
    fn the_calls_up_to_a_fault_in_a_loop_make_its_function_fault() {
        let code = "static int used, items[5];
            void push(int n) { items[used++] = n; }
            int depth(void) { return used; }";
        with_build(code, |build| {
            let [depth, push] = ["depth", "push"].map(|name| {
                Target::new(
                    build,
                    name,
                    &Settings::default(),
                    Sizing::default(),
                    &Default::default(),
                )
                .unwrap()
            });
            let referrals: Vec<Referral> = sandboxed(&depth, |machine| {
                let draw = |number| {
                    let mut input = Input::new(&depth.plan);
                    input.choose(&depth.plan, &mut Uniform(&mut random::stream(1, number)));
                    referral(machine, &input.packed())
                };
                (0..200).filter_map(draw).collect()
            })
            .unwrap();
            assert!(referrals.len() > 10);
            for Referral { function, sequence, line, .. } in referrals {
                let turns =
                    sequence.before.iter().map(|it| it.repeat.as_ref().map_or(1, |it| it.times));
                assert_eq!((&*function, line, turns.sum::<u64>()), ("push", 2, 5));
                let input = input_of(&push, &sequence.before, sequence.inputs).unwrap();
                assert!(sandboxed(&push, |machine| !machine.run(&input).has_path()).unwrap());
            }
        });
    }
}
