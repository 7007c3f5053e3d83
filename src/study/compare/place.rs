//! Names of single numbers in an input or an output, such as `a[2]`, `p->x` or `(*p).x`.

use std::collections::HashMap;

use crate::model::expression::{Place, Selector, parse};
use crate::model::value::{Value, Values};

/// One spelling for `p->x`, `p[0].x` and the member `x` of a record that stands for the pointer `p`.
pub fn normal(mut place: Place) -> Place {
    for at in (1..place.len()).rev() {
        if matches!(place[at - 1..=at], [Selector::Index(0), Selector::Name(_)]) {
            place.remove(at - 1);
        }
    }
    place
}

/// Adds each number among the values under its normal place.
pub fn flatten(values: &Values, numbers: &mut HashMap<Place, Value>) {
    for (key, value) in values {
        parse(key).into_iter().for_each(|place| add(place, value, numbers));
    }
}

fn add(place: Place, value: &Value, numbers: &mut HashMap<Place, Value>) {
    let below = |access| [&place[..], &[access]].concat();
    match value {
        Value::List(items) => {
            for (index, item) in items.iter().enumerate() {
                add(below(Selector::Index(index)), item, numbers);
            }
        }
        Value::Text(bytes) => {
            let characters = bytes.iter().chain(&[0]).map(|&byte| Value::Int((byte as i8).into()));
            add(place, &Value::List(characters.collect()), numbers);
        }
        Value::Fields(fields) => {
            for (name, field) in fields {
                add(below(Selector::Name(name.clone())), field, numbers);
            }
        }
        Value::Int(_) | Value::Float(_) => drop(numbers.insert(normal(place), value.clone())),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spellings_of_one_member_are_one_place() {
        let places = ["p->x[2]", "(*p).x[2]", "p[0].x[2]", "p.x[2]"].map(|t| parse(t).map(normal));
        let name = |name: &str| Selector::Name(name.to_owned());
        assert!(places.iter().all(|p| *p == Some(vec![name("p"), name("x"), Selector::Index(2)])));
    }
}
