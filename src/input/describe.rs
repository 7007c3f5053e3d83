//! An input as the values that a report and a test show.

use std::cell::RefCell;
use std::collections::HashSet;

use super::calls::EarlierCall;
use super::plan::{Array, Layout, Member, Plan, Pointee, Root, RootKind, Shape};
use super::walk::Input;
use crate::model::expression::Address;
use crate::model::value::{Value, Values, symbol_of_presence};

/// What a run used of its stubs' values and its failing allocation. The rest is not described.
pub trait Used {
    /// How many values it took from a queue.
    fn stub_values(&self, queue: u32) -> usize;
    /// Whether it got as far as the allocation that fails.
    fn failing_allocation(&self) -> bool;
}

/// For an input that was not run.
pub struct AllUsed;

impl Used for AllUsed {
    fn stub_values(&self, _: u32) -> usize {
        usize::MAX
    }

    fn failing_allocation(&self) -> bool {
        true
    }
}

/// The inputs of the call under test.
pub fn describe(plan: &Plan, input: &Input, used: &dyn Used) -> Values {
    describe_roots(plan, &plan.roots, input, used)
}

/// The parameters of an earlier call.
pub fn describe_call(plan: &Plan, call: &EarlierCall, input: &Input) -> Values {
    describe_roots(plan, &call.roots, input, &AllUsed)
}

fn describe_roots(plan: &Plan, roots: &[Root], input: &Input, used: &dyn Used) -> Values {
    let describer = Describer { plan, input, given: RefCell::default() };
    let values = || {
        roots
            .iter()
            .filter_map(|root| Some((root.name.clone(), describer.root(root, used)?)))
            .collect()
    };
    if !plan.alias_bases.is_empty() {
        // An alias may come before its object, so a first pass finds out which objects there are.
        values();
    }
    values()
}

/// Whether a global is a weak symbol that the input does not have.
pub fn is_absent(plan: &Plan, input: &Input, global: &str) -> bool {
    plan.roots.iter().any(|root| match (&root.kind, &root.shape) {
        (RootKind::Presence, Shape::Number { slot, .. }) => {
            input.values[*slot] == 0 && symbol_of_presence(&root.name) == Some(global)
        }
        _ => false,
    })
}

pub fn number(layout: Layout, bits: u64) -> Value {
    match layout {
        Layout::Float { .. } => Value::Float(f64::from_bits(bits)),
        Layout::Int { signed: true, .. } | Layout::Bits { signed: true, .. } => {
            Value::Int((bits as i64).into())
        }
        _ => Value::Int(bits.into()),
    }
}

/// A 128-bit integer from its two slots.
pub fn wide(layout: Layout, low: u64, high: u64) -> i128 {
    let Value::Int(low) = number(layout, low) else { return 0 };
    low.wrapping_add(i128::from(high) << 64)
}

struct Describer<'a> {
    plan: &'a Plan,
    input: &'a Input,
    /// The objects met so far.
    given: RefCell<HashSet<usize>>,
}

impl Describer<'_> {
    fn root(&self, root: &Root, used: &dyn Used) -> Option<Value> {
        if matches!(root.kind, RootKind::Global { present: Some(slot), .. } if self.input.values[slot] == 0)
        {
            return None;
        }
        if matches!(root.kind, RootKind::Global { .. })
            && is_absent(self.plan, self.input, &root.name)
        {
            return None;
        }
        match (&root.kind, self.shape(&root.shape)) {
            (RootKind::Presence, value) => value.filter(|value| *value != Value::Int(0)),
            (RootKind::Stub { queue, .. }, Some(Value::List(mut values))) => {
                values.truncate(used.stub_values(*queue));
                (!values.is_empty()).then_some(Value::List(values))
            }
            (RootKind::FailingAllocation, value) => value.filter(|_| used.failing_allocation()),
            (RootKind::Offset { object }, value) => value
                .filter(|value| *value != Value::Int(0) && self.given.borrow().contains(object)),
            (RootKind::Stdin, value) => value.filter(|value| *value != Value::Text(Vec::new())),
            (_, value) => value,
        }
    }

    fn shape(&self, shape: &Shape) -> Option<Value> {
        let values = &self.input.values;
        Some(match shape {
            Shape::Zero => return None,
            Shape::Number { slot, layout, high: Some(high) } => {
                Value::Int(wide(*layout, values[*slot], values[*high]))
            }
            Shape::Number { slot, layout, .. } => number(*layout, values[*slot]),
            Shape::Numbers(array) => self.array(&self.plan.arrays[*array]),
            Shape::Record(members) => Value::Fields(self.members(members)),
            Shape::Union { choice, members, .. } => {
                Value::Fields(self.members(members.get(values[*choice] as usize..)?.get(..1)?))
            }
            Shape::Items { len, items, .. } => {
                let given = items.iter().take(self.input.lens[*len]);
                Value::List(
                    given.map(|item| self.shape(item).unwrap_or(Value::List(Vec::new()))).collect(),
                )
            }
            Shape::Pointer { present: Some(slot), .. } if values[*slot] == 0 => Value::Null,
            Shape::Pointer { pointee, .. } => self.pointee(pointee)?,
        })
    }

    fn members(&self, members: &[Member]) -> Values {
        let mut fields = Values::new();
        for member in members {
            match self.shape(&member.shape) {
                // The members of an anonymous member stand beside the others.
                Some(Value::Fields(inner)) if member.name.is_empty() => fields.extend(inner),
                value => fields.extend(value.map(|value| (member.name.clone(), value))),
            }
        }
        fields
    }

    fn pointee(&self, pointee: &Pointee) -> Option<Value> {
        Some(match pointee {
            Pointee::Null => Value::Null,
            Pointee::Object { id, shape, one } => {
                self.given.borrow_mut().insert(*id);
                match self.shape(shape)? {
                    Value::List(mut records) if *one => records.pop()?,
                    value => value,
                }
            }
            Pointee::Alias { base, offset } => {
                let Some(object) =
                    self.plan.alias_bases[*base].filter(|id| self.given.borrow().contains(id))
                else {
                    return Some(Value::Null);
                };
                let base = self.plan.objects[object].in_c.clone();
                Value::At(Address { base, offset: self.input.lens[*offset] as i64 })
            }
            Pointee::Either { choice, separate, same } => {
                self.pointee(if self.input.values[*choice] == 0 { separate } else { same })?
            }
            // Only a run can tell which of the test's variables holds the object.
            Pointee::Made { which } => {
                let number = which.map_or(0, |slot| self.input.values[slot] as usize);
                Value::Made { number, by_address: false }
            }
            Pointee::Opaque => Value::Opaque,
            Pointee::Callback(name) => Value::Callback(name.clone()),
            Pointee::Stream(array) => Value::Stream(self.bytes(&self.plan.arrays[*array])),
        })
    }

    fn bytes(&self, array: &Array) -> Vec<u8> {
        self.elements(array).iter().map(|&value| value as u8).collect()
    }

    /// The walk skips a global that is not given, so its array's length may exceed its slots.
    fn elements(&self, array: &Array) -> &[u64] {
        &self.input.values[array.first..array.first + self.input.count(array).min(array.capacity)]
    }

    fn array(&self, array: &Array) -> Value {
        if array.text && array.layout.size() == 1 {
            return Value::Text(self.bytes(array));
        }
        let mut numbers = self.elements(array).iter().map(|&bits| number(array.layout, bits));
        let mut lens: Vec<usize> = array.lens.iter().map(|&len| self.input.lens[len]).collect();
        // A wide string is a list that ends in its terminator.
        lens[0] += usize::from(array.text);
        nested(&mut numbers, &lens)
    }
}

fn nested(numbers: &mut impl Iterator<Item = Value>, lens: &[usize]) -> Value {
    match lens {
        [] => numbers.next().unwrap_or(Value::Int(0)),
        [len, inner @ ..] => Value::List((0..*len).map(|_| nested(numbers, inner)).collect()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::testing::*;
    use crate::model::source::StubRole;

    /// A run that took so many values from each stub, and allocated nothing.
    struct Took(usize);

    impl Used for Took {
        fn stub_values(&self, _: u32) -> usize {
            self.0
        }

        fn failing_allocation(&self) -> bool {
            false
        }
    }

    #[test]
    fn what_a_run_did_not_use_is_left_out() {
        let plan = Function::new(&[], "")
            .global("table", array(INT, Some(2)))
            .calls("sensor", StubRole::Undefined, INT)
            .with(|f| (f.reads_stdin, f.allocates) = (true, true))
            .plan();
        let input = given(&plan, r#"{"sensor()": [4, 5, 6], "<failing allocation>": 2}"#);
        assert_eq!(describe(&plan, &input, &Took(2)), values(r#"{"sensor()": [4, 5]}"#));
        assert_eq!(describe(&plan, &input, &Took(0)), Values::new());
    }

    #[test]
    fn bits_are_read_by_the_sign_of_their_type() {
        let long = |signed| Layout::Int { size: 8, signed };
        assert_eq!(number(long(true), u64::MAX), Value::Int(-1));
        assert_eq!(number(long(false), u64::MAX), Value::Int(u64::MAX.into()));
        assert_eq!(wide(long(true), u64::MAX, 0), -1);
        assert_eq!(wide(long(false), 5, 3), 3 * (1 << 64) + 5);
    }

    #[test]
    fn an_alias_is_null_with_its_object() {
        let params = [("end", pointer(INT)), ("a", pointer(INT))];
        let plan =
            Function::new(&params, r"a == \null || \valid(a + (0 .. 1)); end == a + 2").plan();
        let of = |packed| described(&plan, &Input::unpacked(&plan, packed));
        assert_eq!(of(&[1, 7, 8]), values(r#"{"end": {"$at": "a + 2"}, "a": [7, 8]}"#));
        assert_eq!(of(&[0]), values(r#"{"end": null, "a": null}"#));
    }

    #[test]
    fn earlier_calls_are_described_in_order_and_apart_from_the_last() {
        let [first, second, tested] =
            ["n == 1", "n == 2", "n == 3"].map(|contract| Function::new(&[("n", INT)], contract));
        let plan = tested.plan_after(&[&first, &second]);
        // The last call's `n`, the count, and then each call's operation, repeats and `n`.
        let input = Input::unpacked(&plan, &[3, 2, 0, 1, 1, 1, 1, 2]);
        let earlier =
            crate::input::testing::earlier_calls(&plan, &input).into_iter().map(|call| call.values);
        assert_eq!(Vec::from_iter(earlier), [r#"{"n": 1}"#, r#"{"n": 2}"#].map(values));
        assert_eq!(described(&plan, &input), values(r#"{"n": 3}"#));
    }
}
