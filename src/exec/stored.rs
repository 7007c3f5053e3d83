//! Turns the calls of a stored sequence back into an input.

use anyhow::{Context, Result};

use super::target::Target;
use crate::api::{Operation, TypeSet};
use crate::input::parse::{GivenCall, parse_sequence};
use crate::input::walk::Input;
use crate::model::sequence::{Call, Fate};
use crate::model::value::{Value, Values, members_key, register_key};

/// `inputs` are those of the call under test, by the names that they have now.
pub fn input_of(target: &Target<'_>, before: &[Call], mut inputs: Values) -> Result<Input> {
    let (calls, mut variables) = calls_of(target, before)?;
    // Older reports have a volatile extern as a global.
    for name in &target.unit().source.devices {
        if let Some(value @ Value::Int(_)) = inputs.shift_remove(name)
            && target.plan.has_root(&register_key(name))
        {
            inputs.insert(register_key(name), Value::List(vec![value]));
        }
    }
    if let Some(helpers) = &target.helpers {
        count_back(helpers.tested.operation, &mut inputs, &mut variables);
    }
    parse_sequence(&target.plan, &calls, &inputs)
}

/// The same, without the values for parameters, globals and stubs that the function no longer has.
pub fn adapted_input(target: &Target<'_>, before: &[Call], mut inputs: Values) -> Result<Input> {
    inputs.retain(|name, _| target.plan.has_root(name));
    input_of(target, before, inputs)
}

/// The stored calls as calls of the plan, and the type of each variable that they leave.
pub fn calls_of(target: &Target<'_>, before: &[Call]) -> Result<(Vec<GivenCall>, Vec<TypeSet>)> {
    let earlier = target.helpers.as_ref().map_or(&[][..], |helpers| &helpers.earlier);
    let (mut variables, mut calls) = (Vec::new(), Vec::new());
    for call in before {
        let index = earlier.iter().position(|it| it.operation.function.name == call.function);
        let index =
            index.with_context(|| format!("`{}` does not build its state now", call.function))?;
        let operation = earlier[index].operation;
        // Parameters are known by their positions, since they may have been renamed.
        let params = || call.signature.params.iter().zip(&operation.function.params);
        let names = params().map(|(then, now)| (then.name.clone(), now.variable.name.clone()));
        let keys =
            names.flat_map(|(then, now)| [(members_key(&then), members_key(&now)), (then, now)]);
        let mut values =
            keys.filter_map(|(then, now)| Some((now, call.inputs.get(&then)?.clone()))).collect();
        drop_stale_members(target, operation, &mut values);
        count_back(operation, &mut values, &mut variables);
        variables.extend(matches!(call.result, Some(Fate::Made(_))).then_some(operation.result));
        let repeat = call.repeat.as_ref();
        let counting = repeat
            .and_then(|it| params().position(|(then, _)| Some(&then.name) == it.counting.as_ref()));
        calls.push(GivenCall {
            operation: index,
            times: repeat.map_or(1, |it| it.times),
            counting,
            values,
        });
    }
    Ok((calls, variables))
}

/// Drops the members that `Callee::add_stale_members` adds to new storage. Only the call under test has
/// them, and a stored earlier call may once have been the call under test.
fn drop_stale_members(target: &Target<'_>, operation: &Operation, values: &mut Values) {
    for handle in operation.handles.iter().filter(|handle| handle.is_new()) {
        let state = &target.build.api().types[handle.types.trailing_zeros() as usize];
        let key = members_key(&operation.function.params[handle.param].variable.name);
        if let Some(Value::Fields(members)) = values.get_mut(&key) {
            members.retain(|name, _| state.members.names().any(|it| it == name));
            if members.is_empty() {
                values.shift_remove(&key);
            }
        }
    }
}

/// A test names a variable by its number, and an input by how many of its type are newer. Adds the
/// types of the new ones to `variables`.
fn count_back(operation: &Operation, values: &mut Values, variables: &mut Vec<TypeSet>) {
    let known = variables.len();
    for handle in &operation.handles {
        let name = &operation.function.params[handle.param].variable.name;
        let Some(Value::Made { number, .. }) = values.get_mut(name) else { continue };
        let is_new = *number > known;
        let newer = &variables[if is_new { 0 } else { *number }..known];
        *number = newer.iter().filter(|&&types| types & handle.types != 0).count();
        variables.extend(is_new.then_some(handle.types));
    }
}
