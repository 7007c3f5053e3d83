//! Checks the inputs of a case against the function's parameters, and fills in what they leave out.

use anyhow::{Result, bail, ensure};

use super::suite::{Omitted, Tool};
use crate::exec::target::Target;
use crate::input::describe::number;
use crate::input::domain::{Domain, Number};
use crate::input::plan::{self, Array, Layout, Member, Plan, RootKind, Shape};
use crate::model::value::{Value, Values};

/// `pad` makes each array as long as it can be, for inputs that give fewer elements than their length.
pub fn adapt(target: &Target<'_>, given: &Values, tool: Tool, pad: bool) -> Result<Values> {
    let plan = &target.plan;
    // A global that the function never reads is no input here, and cannot matter.
    let is_known = |name: &String| {
        plan.has_root(name)
            || target.unit().globals.iter().any(|global| global.variable.name == *name)
    };
    if let Some(unknown) = given.keys().find(|name| !is_known(name)) {
        let names: Vec<_> = plan.roots.iter().map(|root| root.name.as_str()).collect();
        bail!(
            "`{unknown}` is not among its inputs ({}); give the parameters the names that they had there",
            names.join(", ")
        );
    }
    let (adapter, mut values) = (Adapter { plan, tool, pad }, Values::new());
    for root in &plan.roots {
        let is_param = matches!(root.kind, RootKind::Param(_));
        let value = match (given.get(&root.name), &root.shape) {
            (Some(value), _) => value,
            (None, Shape::Number { .. }) if is_param && tool == Tool::Kpath => {
                bail!("it has no value for `{}`", root.name)
            }
            // A length that is left out is taken from its array.
            (None, Shape::Number { slot, .. }) if adapter.is_length(*slot) => continue,
            (None, _) if is_param => &Omitted,
            (None, _) => continue,
        };
        values.insert(root.name.clone(), adapter.shape(&root.shape, value, &root.name)?);
    }
    Ok(values)
}

struct Adapter<'a> {
    plan: &'a Plan,
    tool: Tool,
    pad: bool,
}

impl Adapter<'_> {
    fn is_length(&self, slot: usize) -> bool {
        self.plan.arrays.iter().any(|array| array.length_slot == Some(slot))
    }

    /// `place` names the value in errors.
    fn shape(&self, shape: &Shape, value: &Value, place: &str) -> Result<Value> {
        Ok(match (shape, value) {
            (Shape::Zero, _) => value.clone(),
            (&Shape::Number { slot, layout, .. }, _) => {
                scalar(layout, &self.plan.slots[slot].domain, value, place)?
            }
            (Shape::Numbers(array), _) => self.array(&self.plan.arrays[*array], 0, value, place)?,
            (Shape::Record(members) | Shape::Union { members, .. }, Value::Fields(fields)) => {
                let mut fields = fields.clone();
                self.members(members, &mut fields, place)?;
                Value::Fields(fields)
            }
            (Shape::Record(_) | Shape::Union { .. }, Omitted) => Value::Fields(Values::new()),
            (Shape::Record(_) | Shape::Union { .. }, _) => bail!("`{place}` is a record here"),
            (Shape::Items { items, .. }, Value::List(_) | Value::Fields(_) | Omitted) => {
                let given = match value {
                    Value::List(given) => given,
                    _ => std::slice::from_ref(value),
                };
                let len = if self.pad { items.len() } else { given.len() };
                let item = |(index, item)| {
                    self.shape(
                        item,
                        given.get(index).unwrap_or(&Omitted),
                        &format!("{place}[{index}]"),
                    )
                };
                Value::List(items.iter().enumerate().take(len).map(item).collect::<Result<_>>()?)
            }
            (Shape::Items { .. }, _) => bail!("`{place}` is an array or a pointer here"),
            (Shape::Pointer { present, pointee }, _) => {
                // PathCrawler gives a null pointer the dimension 0.
                let empty = matches!(value, Value::List(items) if items.is_empty());
                let nullable = present.is_some() || matches!(pointee, plan::Pointee::Null);
                match pointee.separate() {
                    _ if self.tool == Tool::PathCrawler && nullable && empty => Value::Null,
                    plan::Pointee::Null if *value == Omitted => Value::Null,
                    plan::Pointee::Object { shape, .. }
                        if !matches!(value, Value::Null | Value::At(_)) =>
                    {
                        self.shape(shape, value, place)?
                    }
                    _ => value.clone(),
                }
            }
        })
    }

    /// Members that the function does not use have no shape, and stay as they are.
    fn members(&self, members: &[Member], fields: &mut Values, place: &str) -> Result<()> {
        for member in members {
            match (fields.get_mut(&member.name), &member.shape) {
                (Some(value), shape) => {
                    *value = self.shape(shape, value, &format!("{place}.{}", member.name))?
                }
                (None, Shape::Record(inner) | Shape::Union { members: inner, .. })
                    if member.name.is_empty() =>
                {
                    self.members(inner, fields, place)?
                }
                (None, _) => {}
            }
        }
        Ok(())
    }

    /// `depth` counts the dimensions that are already indexed.
    fn array(&self, array: &Array, depth: usize, value: &Value, place: &str) -> Result<Value> {
        let innermost = depth + 1 == array.lens.len();
        let mut items = match value {
            Value::List(items) => items.clone(),
            Value::Text(_) | Value::Stream(_) if innermost => return Ok(value.clone()),
            Omitted => Vec::new(),
            _ => bail!("`{place}` is an array here"),
        };
        if array.text {
            let end = items.iter().position(|item| matches!(item, Value::Int(0) | Omitted));
            items.truncate(end.unwrap_or(items.len()));
        } else if array.lens.len() == 1 && (self.pad || *value == Omitted && array.output) {
            items.resize(items.len().max(array.capacity), Omitted);
        }
        // In a sorted array, only a neighbour's value is sure to keep the order.
        let mut neighbour = items.iter().find(|item| **item != Omitted).cloned().unwrap_or(Omitted);
        for (index, item) in items.iter_mut().enumerate() {
            let place = format!("{place}[{index}]");
            if *item != Omitted {
                neighbour = item.clone();
            } else if array.is_sorted() {
                *item = neighbour.clone();
            }
            *item = match innermost {
                true => scalar(array.layout, &array.domain, item, &place)?,
                false => self.array(array, depth + 1, item, &place)?,
            };
        }
        Ok(Value::List(items))
    }
}

/// A number that is left out is the one nearest to zero.
fn scalar(layout: Layout, domain: &Domain, value: &Value, place: &str) -> Result<Value> {
    match value {
        Omitted => return Ok(number(layout, domain.nearest(Number::Whole(0)))),
        Value::Float(x) => {
            ensure!(domain.is_real() || x.fract() == 0.0, "`{place}` is an integer here, not {x}")
        }
        Value::Int(_) | Value::Literal(_) => {}
        _ => bail!("`{place}` is a single number here"),
    }
    Ok(value.clone())
}
