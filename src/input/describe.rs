//! An input as the values that a report and a test show.

use std::cell::RefCell;
use std::collections::HashSet;

use super::plan::{Home, Layout, Member, Plan, Root, Run, Shape, Target};
use super::walk::Input;
use crate::model::value::{Value, Values};

/// What a run made of its surroundings. What it did not use is left out of its inputs.
pub trait Used {
    fn stub_values(&self, queue: u32) -> usize;
    fn failing_allocation(&self) -> bool;
}

pub fn describe(plan: &Plan, input: &Input, used: &dyn Used) -> Values {
    let describer = Describer { plan, input, given: RefCell::default() };
    let values = || {
        plan.roots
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
        if matches!(root.home, Home::Global { present: Some(slot), .. } if self.input.values[slot] == 0)
        {
            return None;
        }
        match (&root.home, self.shape(&root.shape)) {
            (Home::Stub { queue, .. }, Some(Value::List(mut values))) => {
                values.truncate(used.stub_values(*queue));
                (!values.is_empty()).then_some(Value::List(values))
            }
            (Home::FailingAllocation, value) => value.filter(|_| used.failing_allocation()),
            (Home::Stdin, value) => value.filter(|value| *value != Value::Text(Vec::new())),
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
            Shape::Numbers(run) => self.run(&self.plan.runs[*run]),
            Shape::Record(members) => Value::Fields(self.members(members)),
            Shape::Union { choice, members } => {
                Value::Fields(self.members(members.get(values[*choice] as usize..)?.get(..1)?))
            }
            Shape::Items { len, items, .. } => {
                let given = items.iter().take(self.input.lens[*len]);
                Value::List(
                    given.map(|item| self.shape(item).unwrap_or(Value::List(Vec::new()))).collect(),
                )
            }
            Shape::Pointer { present: Some(slot), .. } if values[*slot] == 0 => Value::Null,
            Shape::Pointer { target, .. } => self.target(target)?,
        })
    }

    fn members(&self, members: &[Member]) -> Values {
        let mut fields = Values::new();
        for member in members {
            match self.shape(&member.shape) {
                Some(Value::Fields(inner)) if member.name.is_empty() => fields.extend(inner),
                value => fields.extend(value.map(|value| (member.name.clone(), value))),
            }
        }
        fields
    }

    fn target(&self, target: &Target) -> Option<Value> {
        Some(match target {
            Target::Null => Value::Null,
            Target::Object { id, shape, one } => {
                self.given.borrow_mut().insert(*id);
                match self.shape(shape)? {
                    Value::List(mut records) if *one => records.pop()?,
                    value => value,
                }
            }
            Target::Alias { base, offset } => {
                let Some(object) =
                    self.plan.alias_bases[*base].filter(|id| self.given.borrow().contains(id))
                else {
                    return Some(Value::Null);
                };
                let place = &self.plan.objects[object].in_c;
                Value::At(match self.input.lens[*offset] {
                    0 => place.clone(),
                    offset => format!("{place} + {offset}"),
                })
            }
            Target::Opaque => Value::Opaque,
            Target::Callback(name) => Value::Callback(name.clone()),
            Target::Stream(run) => Value::Stream(self.bytes(&self.plan.runs[*run])),
        })
    }

    fn bytes(&self, run: &Run) -> Vec<u8> {
        self.elements(run).iter().map(|&value| value as u8).collect()
    }

    /// The run of a global that is not given may be longer than its slots.
    fn elements(&self, run: &Run) -> &[u64] {
        &self.input.values[run.first..run.first + self.input.count(run).min(run.capacity)]
    }

    fn run(&self, run: &Run) -> Value {
        if run.text && run.layout.size() == 1 {
            return Value::Text(self.bytes(run));
        }
        let mut numbers = self.elements(run).iter().map(|&bits| number(run.layout, bits));
        let mut lens: Vec<usize> = run.lens.iter().map(|&len| self.input.lens[len]).collect();
        // A wide string is a list that ends in its terminator.
        lens[0] += usize::from(run.text);
        nested(&mut numbers, &lens)
    }
}

fn nested(numbers: &mut impl Iterator<Item = Value>, lens: &[usize]) -> Value {
    match lens {
        [] => numbers.next().unwrap_or(Value::Int(0)),
        [len, inner @ ..] => Value::List((0..*len).map(|_| nested(numbers, inner)).collect()),
    }
}
