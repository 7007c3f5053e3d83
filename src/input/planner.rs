//! Makes the plan of a function's inputs from its signature, its contract and what it touches.

use std::collections::BTreeSet;
use std::mem::take;

use super::assumption::Assumption;
use super::binding;
use super::calls::{Calls, EarlierCall, MOST_REPEATS, Outline, Position};
use super::domain::Domain;
use super::plan::{Layout, Omission, Plan, Pointee, Root, RootKind, Shape, Slot, SlotRole};
use super::shapes::{Builder, Lvalue};
use super::specification::{PlanError, Queue, Specification, not_understood};
use crate::api::TypeSet;
use crate::contract::expr::{Clause, Expr};
use crate::contract::facts::Facts;
use crate::contract::guess::Neighbour;
use crate::contract::place::{atoms, conjuncts, len_of};
use crate::contract::relation::{Side, bounds_on};
use crate::contract::typing;
use crate::contract::usage::Holder;
use crate::model::source::StubRole;
use crate::model::value::{FAILING_ALLOCATION, STDIN, TURNS, members_key};

/// The last allocation of a run that can be made to fail. Later ones mostly repeat an earlier one
/// in a loop, and a greater range would have more draws name one that never happens.
const LAST_FAILING_ALLOCATION: u64 = 16;
/// So many parameters of a call may count up in a loop. A key, which gains most by it, comes early.
const MOST_COUNTABLE: usize = 2;

pub fn plan(spec: &Specification<'_>) -> Result<Plan, PlanError> {
    let plan = build(Plan::default(), spec, &BTreeSet::new())?;
    match spec.sizing.size {
        // Which numbers are sizes is known only from a first plan.
        Some(_) => {
            build(Plan::default(), spec, &plan.sizes.into_iter().map(|(name, _)| name).collect())
        }
        None => Ok(plan),
    }
}

/// Adds the calls that may come before the one under test: up to `most` of these operations, which
/// between them make the objects that the call under test `needs`.
pub fn add_calls(
    mut plan: Plan,
    needs: Vec<TypeSet>,
    operations: &[(Outline, Specification<'_>)],
    most: u64,
) -> Result<Plan, PlanError> {
    let slot = |plan: &mut Plan, domain, role| {
        plan.slots.push(Slot { domain, role, is_leading: false });
        plan.slots.len() - 1
    };
    let (count, mut positions) = (slot(&mut plan, Domain::up_to(most), SlotRole::Call), Vec::new());
    let first_object = plan.objects.len();
    // The builder adds to these tables. All else that it says of a call is kept apart, or dropped.
    let move_tables = |from: &mut Plan, rest: Plan| Plan {
        slots: take(&mut from.slots),
        arrays: take(&mut from.arrays),
        objects: take(&mut from.objects),
        alias_bases: take(&mut from.alias_bases),
        callbacks: take(&mut from.callbacks),
        devices: take(&mut from.devices),
        lengths: take(&mut from.lengths),
        ..rest
    };
    for _ in 0..most {
        let repeats = Domain::whole(1, MOST_REPEATS.into()).unwrap_or(Domain::ZERO_OR_ONE);
        let mut position = Position {
            operation: slot(&mut plan, Domain::up_to(operations.len() as u64 - 1), SlotRole::Call),
            times: slot(&mut plan, repeats, SlotRole::Repeats),
            counting: slot(&mut plan, Domain::up_to(MOST_COUNTABLE as u64), SlotRole::Choice),
            calls: Vec::new(),
        };
        for (_, spec) in operations {
            let (slots, lengths) = (plan.slots.len(), plan.lengths.len());
            let mut call = build(move_tables(&mut plan, Plan::default()), spec, &BTreeSet::new())?;
            position.calls.push(EarlierCall {
                countable: countable(&call),
                roots: take(&mut call.roots),
                slots: slots..call.slots.len(),
                leading: take(&mut call.leading),
                lengths: lengths..call.lengths.len(),
                checks: take(&mut call.checks),
            });
            plan = move_tables(&mut call, plan);
        }
        positions.push(position);
    }
    let operations = operations.iter().map(|(outline, _)| outline.clone()).collect();
    plan.calls = Some(Calls {
        count,
        positions,
        operations,
        needs,
        slots: count..plan.slots.len(),
        first_object,
    });
    plan.omissions.insert(Omission::Calls);
    let words = format!("state is built by at most {most} earlier calls (--max-calls)");
    plan.assumptions.push(Assumption::limit("--max-calls", words));
    Ok(plan)
}

/// The parameters that can take another value in each turn of a loop, and still meet the contract.
fn countable(call: &Plan) -> Vec<usize> {
    let is_param = |wanted| {
        call.roots
            .iter()
            .any(|it| matches!(it.shape, Shape::Number { slot, .. } if Some(slot) == wanted))
    };
    let is_free = |root: &Root| match &root.shape {
        &Shape::Number { slot, layout: Layout::Int { .. }, high: None } => {
            let Slot { domain, role, is_leading } = call.slots[slot];
            matches!(domain, Domain::Whole { .. }) && role == SlotRole::Number && !is_leading
        }
        // A numbered string is a longer copy, so no other argument may point into it or have its length.
        Shape::Pointer { pointee: Pointee::Object { id, shape, .. }, .. } => {
            let length = len_of(&Expr::Name(root.name.clone()));
            !call.alias_bases.contains(&Some(*id))
                && !call.guesses.iter().any(|guess| atoms(guess).contains(&&length))
                && matches!(**shape, Shape::Numbers(array) if {
                    let array = &call.arrays[array];
                    array.text && array.layout.size() == 1 && call.contract.stated.is_empty() && !is_param(array.length_slot)
                })
        }
        _ => false,
    };
    let free =
        (0..call.roots.len()).filter(|&at| call.checks.is_empty() && is_free(&call.roots[at]));
    free.take(MOST_COUNTABLE).collect()
}

/// Makes it an input whether a weak symbol is there. `key` names that input.
pub fn add_presence(plan: &mut Plan, key: &str) {
    let (slot, layout) = (plan.slots.len(), Layout::Int { size: 1, signed: false });
    plan.slots.push(Slot {
        domain: Domain::ZERO_OR_ONE,
        role: SlotRole::Presence,
        is_leading: false,
    });
    let shape = Shape::Number { slot, layout, high: None };
    plan.roots.push(Root { name: key.to_owned(), kind: RootKind::Presence, shape });
}

/// Adds the inputs of one call to a plan that has no roots yet. `resized` names the sizes whose
/// constant upper bounds give way to that of the specification's `sizing`.
fn build(
    mut plan: Plan,
    spec: &Specification<'_>,
    resized: &BTreeSet<String>,
) -> Result<Plan, PlanError> {
    let mut facts = Facts::default();
    for clause in spec.clauses {
        let mut reasons = Vec::new();
        for written in conjuncts(&clause.expr) {
            let typed = typing::resolved(written, spec.subject).map_err(|why| reasons.push(why));
            for part in
                typed.iter().flat_map(conjuncts).filter(|part| !is_upper_bound_on(part, resized))
            {
                let part = Clause { text: clause.text.clone(), expr: part.clone() };
                reasons.extend(facts.add(&part, spec.subject).err());
            }
        }
        plan.warnings.extend(reasons.iter().map(|reason| not_understood(&clause.text, reason)));
        if reasons.is_empty() { &mut plan.contract.stated } else { &mut plan.left_out }
            .push(clause.text.clone());
    }
    let mut builder = Builder::new(spec, plan, facts);
    add_parameters(&mut builder)?;
    add_globals(&mut builder)?;
    for queue in &spec.queues {
        add_queue(&mut builder, queue)?;
    }
    for register in &spec.registers {
        let shape = builder.reads_of(register)?;
        let kind = RootKind::Stub { queue: register.id, stride: register.size, zero_allowed: true };
        builder.plan.roots.push(Root { name: register.key.clone(), kind, shape });
        builder.plan.omissions.insert(Omission::StubResults);
    }
    if let Some(domain) = spec.turns.and_then(|most| Domain::whole(1, most.into())) {
        let (slot, layout) =
            (builder.slot(domain, SlotRole::Length), Layout::Int { size: 8, signed: false });
        let shape = Shape::Number { slot, layout, high: None };
        builder.plan.roots.push(Root { name: TURNS.to_owned(), kind: RootKind::Turns, shape });
        builder.plan.omissions.insert(Omission::Turns);
    }
    if spec.reads_stdin {
        let shape = Shape::Numbers(builder.stream_content(&Expr::Name(STDIN.to_owned()))?);
        builder.plan.roots.push(Root { name: STDIN.to_owned(), kind: RootKind::Stdin, shape });
    }
    if spec.allocates {
        let slot = builder.slot(Domain::up_to(LAST_FAILING_ALLOCATION), SlotRole::Choice);
        let shape =
            Shape::Number { slot, layout: Layout::Int { size: 8, signed: false }, high: None };
        let name = FAILING_ALLOCATION.to_owned();
        builder.plan.roots.push(Root { name, kind: RootKind::FailingAllocation, shape });
        builder.plan.omissions.insert(Omission::FailingAllocation);
    }
    if let Some((first, more)) = builder.shortened.split_first() {
        let others =
            if more.is_empty() { String::new() } else { format!(" and of {} more", more.len()) };
        builder.plan.warnings.push(format!(
            "only the first elements of {first}{others} are drawn; --max-len raises that"
        ));
    }
    builder.list_open_lengths();
    let plan = binding::bind(builder)?;
    Ok(Plan { tested_lengths: plan.lengths.len(), ..plan })
}

/// Whether a part of a clause only puts a constant upper bound on one of these sizes.
fn is_upper_bound_on(part: &Expr, sizes: &BTreeSet<String>) -> bool {
    let atoms = atoms(part);
    matches!(atoms[..], [atom] if sizes.contains(&atom.to_string())
        && matches!(&bounds_on(atom, part, true)[..], [bound] if bound.side == Side::Upper))
}

fn add_parameters(builder: &mut Builder<'_>) -> Result<(), PlanError> {
    let subject = builder.spec.subject;
    let params = Neighbour::params(subject);
    builder.bound_variadic_count(&params);
    for (position, param) in subject.params.iter().enumerate() {
        let lvalue = Lvalue::among(&params, position, &param.dimensions);
        let shape = match builder.spec.made.iter().find(|made| made.param == position) {
            Some(made) => builder.made(&params[position], made),
            None => builder.shape(subject.types, &lvalue)?,
        };
        let (name, kind) = (param.variable.name.clone(), RootKind::Param(param.variable.ty));
        builder.plan.roots.push(Root { name, kind, shape });
    }
    for made in builder.spec.made {
        let (param, kind) = (&params[made.param], RootKind::Members { param: made.param });
        let shape = builder.caller_members(param, made)?;
        builder.plan.roots.extend(shape.map(|shape| Root {
            name: members_key(&param.name),
            kind,
            shape,
        }));
    }
    builder.end_of_parameters();
    Ok(())
}

fn add_globals(builder: &mut Builder<'_>) -> Result<(), PlanError> {
    let subject = builder.spec.subject;
    let globals: Vec<Neighbour> = subject
        .globals
        .iter()
        .map(|global| Neighbour::variable(global, Holder::Global(global.name.clone())))
        .collect();
    for (position, global) in subject.globals.iter().enumerate() {
        // A table or a pointer often works only as it was initialised, so that is one of its
        // values. Any other global is always drawn, though a given input may leave it out.
        let optional = !subject.types[global.ty].is_number()
            && !builder.is_constrained(&global.name)
            && !builder.spec.undefined.contains(global);
        let choices =
            Domain::ZERO_OR_ONE.within((!optional).into(), 1).unwrap_or(Domain::ZERO_OR_ONE);
        let present = Some(builder.slot(choices, SlotRole::Presence));
        let shape = builder.shape(subject.types, &Lvalue::among(&globals, position, &[]))?;
        let kind = RootKind::Global { ty: global.ty, present };
        builder.plan.roots.push(Root { name: global.name.clone(), kind, shape });
    }
    Ok(())
}

fn add_queue(builder: &mut Builder<'_>, queue: &Queue<'_>) -> Result<(), PlanError> {
    let name = queue.stub.key(queue.parameter);
    let holder = Holder::Result(queue.stub.name.clone());
    let evidence = builder.spec.evidence;
    let nullable = match queue.stub.role {
        StubRole::Library => true,
        StubRole::Undefined | StubRole::Assembly => evidence.of(&holder).uses.null_tested,
        StubRole::Callback => evidence.tests_some_result(),
    };
    let shape = builder.queue(queue, &Expr::Name(name.clone()), holder, nullable)?;
    let zero_allowed = nullable || !queue.types[queue.ty].is_pointer();
    let stride = queue.types[queue.ty].size.max(1);
    let kind = RootKind::Stub { queue: queue.id, stride, zero_allowed };
    builder.plan.roots.push(Root { name, kind, shape });
    builder.plan.omissions.insert(Omission::StubResults);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::testing::Type::{Enclosing, Struct};
    use crate::input::testing::*;

    fn over_array(contract: &str) -> Function {
        Function::new(&[("a", pointer(INT)), ("n", INT)], contract)
            .uses(0, |uses| uses.walked = true)
    }

    /// The least and the greatest value of the number that a contract calls so.
    fn range(plan: &Plan, name: &str) -> (i128, i128) {
        let (_, slot) = plan.names.iter().find(|(known, _)| known.to_string() == name).unwrap();
        let (lo, hi) = plan.slots[*slot].domain.ends();
        (lo.whole(), hi.whole())
    }

    #[test]
    fn only_what_is_not_stated_is_guessed() {
        let guessed = over_array("").plan().contract.guessed;
        assert!(
            matches!(&guessed[..], [clause] if clause.starts_with(r"\valid(a + ")),
            "{guessed:?}"
        );
        let stated = over_array(&guessed[0]).plan().contract;
        assert_eq!((stated.stated, stated.guessed), (guessed, Vec::new()));
    }

    #[test]
    fn a_length_is_bounded_by_the_sizing_or_else_the_contract_or_else_max_len() {
        let max_len = |f: &mut Function| f.settings.max_len = Some(5);
        assert_eq!(range(&over_array("").with(max_len).plan(), "n"), (0, 5));
        let stated = over_array("2 <= n <= 30").with(max_len);
        assert_eq!(range(&stated.plan(), "n"), (2, 30));
        assert_eq!(range(&stated.with(|f| f.sizing.size = Some(70)).plan(), "n"), (2, 70));
    }

    #[test]
    fn only_what_cannot_be_constructed_is_met_by_rejection() {
        let plan = over_array("1 <= n <= 5; sorted(a); n % 2 == 1").plan();
        assert_eq!(plan.rejecting_clauses(), ["n % 2 == 1"]);
    }

    #[test]
    fn a_clause_about_no_input_is_left_out_with_a_warning() {
        let plan = over_array("n > 0; m > 0").try_plan().unwrap();
        assert_eq!(plan.contract.stated, ["n > 0"]);
        assert!(matches!(&plan.warnings[..], [warning] if warning.contains("`m > 0`")));
    }

    #[test]
    fn an_impossible_contract_is_told_from_an_input_that_is_too_large() {
        for contract in ["n > 3; n < 2", "1 > 2", "n > 3000000000"] {
            let failure = Function::new(&[("n", INT)], contract).try_plan().unwrap_err();
            assert!(matches!(failure, PlanError::Contract(_)), "{contract}: {failure:?}");
        }
        assert!(matches!(over_array("n <= 2000000").try_plan(), Err(PlanError::Unsupported(_))));
    }

    #[test]
    fn a_plan_says_which_inputs_it_leaves_out() {
        let omissions = |function: Function| Vec::from_iter(function.try_plan().unwrap().omissions);
        let none = || Function::new(&[], "");
        let list = pointer(Struct(vec![("next", pointer(Enclosing))]));
        assert_eq!(omissions(over_array("")), []);
        assert_eq!(omissions(Function::new(&[("list", list)], "")), [Omission::DeepPointers]);
        assert_eq!(omissions(none().global("big", array(INT, Some(999)))), [Omission::LongArray]);
        assert_eq!(omissions(none().calls("f", StubRole::Undefined, INT)), [Omission::StubResults]);
        assert_eq!(omissions(none().with(|f| f.reads_stdin = true)), [Omission::StreamContent]);
        assert_eq!(omissions(none().with(|f| f.allocates = true)), [Omission::FailingAllocation]);
    }

    #[test]
    fn an_earlier_call_changes_nothing_that_is_said_of_the_call_under_test() {
        let tested = over_array("n <= 3");
        let (alone, plan) = (tested.plan(), tested.plan_after(&[&over_array("5 <= n <= 6")]));
        assert_eq!(range(&plan, "n"), (0, 3));
        assert_eq!(
            (plan.contract, plan.names, plan.sizes),
            (alone.contract, alone.names, alone.sizes)
        );
        assert_eq!(plan.arrays.iter().map(|array| array.capacity).collect::<Vec<_>>(), [3, 6]);
    }

    #[test]
    fn each_alias_points_into_the_array_of_its_call() {
        let params = [("a", pointer(INT)), ("end", pointer(INT))];
        let function = Function::new(&params, "len(a) == 2; end == a + 2");
        assert_eq!(
            function.plan_after(&[&function, &function]).alias_bases,
            [0, 1, 2, 3, 4].map(Some)
        );
    }
}
