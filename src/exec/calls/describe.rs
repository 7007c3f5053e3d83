//! The calls of the last run, as a test makes them.

use super::ledger::BoundCall;
use super::{CallRecord, Caller};
use crate::exec::target::signature_of;
use crate::input::describe::describe_call;
use crate::input::walk::Input;
use crate::model::sequence::{Call, Repeat, Sequence};
use crate::model::value::{Value, Values, members_key};

impl Caller<'_> {
    /// Fills in the calls of a sequence, and the objects among its inputs.
    pub fn describe(&self, input: &Input, sequence: &mut Sequence) {
        let plan = &self.target.plan;
        for made in &self.made {
            let position = plan.calls.iter().map(|calls| &calls.positions[made.position]);
            let inputs = position.flat_map(|it| describe_call(plan, it.call(&input.values), input));
            let params = &made.call.helper.operation.function.params;
            let counting = made.counting.map(|param| params[param].variable.name.clone());
            let (mut inputs, &CallRecord { times, same_loop, .. }) =
                (Values::from_iter(inputs), made);
            // A loop of one turn becomes a plain call, with the counter added to its argument.
            match counting.as_ref().filter(|_| times == 1).and_then(|name| inputs.get_mut(name)) {
                Some(Value::Int(number)) => *number += i128::from(made.first_turn),
                Some(Value::Text(text)) => text.extend(made.first_turn.to_string().bytes()),
                _ => {}
            }
            let repeat = (times > 1).then_some(Repeat { times, counting, same_loop });
            sequence.before.push(Call {
                repeat,
                switches: made.switches,
                ..self.call(&made.call, inputs)
            });
        }
        if let Some(tested) = &self.tested {
            let call = self.call(tested, std::mem::take(&mut sequence.inputs));
            (sequence.inputs, sequence.result) = (call.inputs, call.result);
        }
        sequence.after = self.cleanup.iter().map(|call| self.call(call, Values::new())).collect();
    }

    fn call(&self, call: &BoundCall<'_>, mut inputs: Values) -> Call {
        let (operation, function) = (call.helper.operation, &call.helper.operation.function);
        for (handle, &argument) in operation.handles.iter().zip(self.ledger.arguments(call)) {
            let name = &function.params[handle.param].variable.name;
            inputs.insert(name.clone(), self.ledger.value(handle, argument));
            let key = members_key(name);
            // New storage starts as zeros.
            if let Some(Value::Fields(members)) = inputs.get_mut(&key).filter(|_| handle.is_new()) {
                members.retain(|_, value| !matches!(value, Value::Null | Value::Int(0)));
            }
            if argument.is_none() || inputs.get(&key) == Some(&Value::Fields(Values::new())) {
                inputs.shift_remove(&key);
            }
        }
        Call { result: call.fate, ..Call::new(&function.name, signature_of(function), inputs) }
    }
}
