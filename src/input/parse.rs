//! An input from given values: the inverse of `describe`.

use anyhow::{Result, anyhow, bail};

use super::describe::number;
use super::domain::Number;
use super::draw;
use super::plan::{Array, Layout, Member, Plan, Pointee, Root, RootKind, Shape};
use super::term::Term;
use super::walk::Input;
use crate::model::value::{Value, Values};

/// The input need not meet the contract; see [`Input::meets`]. A length that is left out is taken
/// from its array. Output arrays, globals, members and stubs may be left out too.
pub fn parse(plan: &Plan, values: &Values) -> Result<Input> {
    parse_sequence(plan, &[], values)
}

/// A call before the one under test.
#[derive(Clone, Debug, PartialEq)]
pub struct GivenCall {
    /// An index into the plan's `Calls::operations`.
    pub operation: usize,
    pub times: u64,
    /// The position of the parameter that counts up.
    pub counting: Option<usize>,
    pub values: Values,
}

/// Like [`parse`], for a plan with earlier calls.
pub fn parse_sequence(plan: &Plan, before: &[GivenCall], values: &Values) -> Result<Input> {
    let positions = plan.calls.as_ref().map_or(&[][..], |calls| &calls.positions);
    if before.len() > positions.len() {
        bail!("the input has {} earlier calls; raise --max-calls", before.len());
    }
    let earlier =
        positions.iter().zip(before).map(|(at, it)| (&at.calls[it.operation].roots, &it.values));
    let calls: Vec<_> = earlier.chain([(&plan.roots, values)]).collect();
    let mut parser = Parser {
        plan,
        input: Input::new(plan),
        given: vec![false; plan.slots.len()],
        lengths: Vec::new(),
        offsets: Vec::new(),
    };
    let slots = &mut parser.input.values;
    plan.calls.iter().for_each(|calls| slots[calls.count] = before.len() as u64);
    for (position, call) in positions.iter().zip(before) {
        let mut countable = position.calls[call.operation].countable.iter();
        let counting = countable.position(|&param| Some(param) == call.counting);
        (slots[position.operation], slots[position.times]) = (call.operation as u64, call.times);
        slots[position.counting] = counting.map_or(0, |nth| nth as u64 + 1);
    }
    for (roots, values) in &calls {
        parser.roots(roots, values)?;
    }
    // A length that was not given is that of its array.
    for &(_, len, count) in &parser.lengths {
        if let Term::Slot(slot, _) = plan.lengths[len]
            && !std::mem::replace(&mut parser.given[slot], true)
        {
            parser.input.values[slot] = count as u64;
        }
    }
    for (offset, wanted) in std::mem::take(&mut parser.offsets) {
        parser.solve(&plan.lengths[offset], wanted);
    }
    for (roots, values) in calls {
        for root in roots.iter().filter(|root| !values.contains_key(&root.name)) {
            if matches!(root.kind, RootKind::Param(_)) && !parser.may_be_left_out(&root.shape) {
                bail!("the input has no value for `{}`", root.name);
            }
        }
    }
    let mut input = parser.input;
    if !input.unpack(plan, &[]) {
        bail!("a length in the input is greater than its array");
    }
    for (place, len, count) in parser.lengths {
        if count < input.lens[len] && !matches!(plan.lengths[len], Term::Constant(_)) {
            bail!("`{place}` has {count} elements, but its length is {}", input.lens[len]);
        }
    }
    Ok(input)
}

/// The most elements that any array among the values has.
pub fn longest_array<'a>(values: impl Iterator<Item = &'a Value>) -> u64 {
    let longest = |value: &'a Value| match value {
        Value::Text(bytes) | Value::Stream(bytes) => bytes.len() as u64,
        Value::List(items) => longest_array(Box::new(items.iter()) as Box<dyn Iterator<Item = _>>)
            .max(items.len() as u64),
        Value::Fields(fields) => {
            longest_array(Box::new(fields.values()) as Box<dyn Iterator<Item = _>>)
        }
        _ => 0,
    };
    values.map(longest).max().unwrap_or(0)
}

struct Parser<'a> {
    plan: &'a Plan,
    input: Input,
    /// For each slot, whether it has its value.
    given: Vec<bool>,
    /// For each array: its place, the index of its length in the plan, and how many elements it
    /// has.
    lengths: Vec<(String, usize, usize)>,
    /// For each pointer into another's array: the index of its offset among the plan's lengths, and
    /// the offset that it was given.
    offsets: Vec<(usize, i64)>,
}

impl Parser<'_> {
    fn roots(&mut self, roots: &[Root], values: &Values) -> Result<()> {
        if let Some(unknown) =
            values.keys().find(|name| roots.iter().all(|root| root.name != **name))
        {
            let names: Vec<_> = roots.iter().map(|root| root.name.as_str()).collect();
            bail!("`{unknown}` is not an input; the inputs are: {}", names.join(", "));
        }
        for root in roots {
            let value = values.get(&root.name);
            if let RootKind::Global { present: Some(slot), .. } = root.kind {
                self.input.values[slot] = value.is_some().into();
            }
            if let Some(value) = value {
                self.shape(&root.shape, value, &root.name)?;
            }
        }
        Ok(())
    }

    /// Gives a value to a slot of a linear term that has none yet, so that the term comes to
    /// `wanted`.
    fn solve(&mut self, term: &Term, wanted: i64) {
        fn open_slot(term: &Term, given: &[bool]) -> Option<usize> {
            match term {
                Term::Slot(slot, _) => Some(*slot).filter(|&slot| !given[slot]),
                Term::Unary(_, only) | Term::Behind(_, only) => open_slot(only, given),
                Term::Binary(_, left, right) => open_slot(right, given).or(open_slot(left, given)),
                _ => None,
            }
        }
        let Some(slot) = open_slot(term, &self.given) else { return };
        let [at_zero, at_one] = [0, 1].map(|value| {
            self.input.values[slot] = value;
            term.count(&self.input.values)
        });
        let value = wanted.saturating_sub(at_zero).checked_div(at_one.saturating_sub(at_zero));
        (self.input.values[slot], self.given[slot]) = (value.unwrap_or(0) as u64, true);
    }

    fn may_be_left_out(&self, shape: &Shape) -> bool {
        match shape {
            Shape::Number { slot, .. } => self.given[*slot],
            Shape::Numbers(array) => self.plan.arrays[*array].output,
            Shape::Pointer { pointee: Pointee::Object { shape, .. }, .. } => {
                matches!(**shape, Shape::Items { .. }) || self.may_be_left_out(shape)
            }
            _ => true,
        }
    }

    fn shape(&mut self, shape: &Shape, value: &Value, place: &str) -> Result<()> {
        match (shape, value) {
            (Shape::Zero, _) => {}
            (Shape::Number { slot, layout, high: Some(high) }, &Value::Int(n)) => {
                let Value::Int(low) = number(*layout, n as u64) else { return Ok(()) };
                (self.input.values[*slot], self.input.values[*high]) =
                    (n as u64, (n.wrapping_sub(low) >> 64) as u64);
                self.given[*slot] = true;
            }
            (Shape::Number { slot, layout, .. }, _) => {
                self.input.values[*slot] = bits(*layout, value, place)?;
                self.given[*slot] = true;
            }
            (Shape::Numbers(array), _) => self.array(&self.plan.arrays[*array], value, place)?,
            (Shape::Record(members), Value::Fields(fields)) => {
                members.iter().try_for_each(|member| self.member(member, fields, place))?;
            }
            (Shape::Union { choice, members, .. }, Value::Fields(fields)) => {
                let chosen =
                    members.iter().position(|member| is_among(member, fields)).unwrap_or(0);
                self.input.values[*choice] = chosen as u64;
                self.member(&members[chosen], fields, place)?;
            }
            (Shape::Record(_) | Shape::Union { .. }, _) => {
                bail!("`{place}` must be an object with its members")
            }
            (Shape::Items { len, items, .. }, _) => {
                let given = if let Value::List(given) = value {
                    given
                } else {
                    std::slice::from_ref(value)
                };
                self.lengths.push((place.to_owned(), *len, given.len()));
                for (index, (item, value)) in items.iter().zip(given).enumerate() {
                    self.shape(item, value, &format!("{place}[{index}]"))?;
                }
            }
            (Shape::Pointer { present, pointee }, _) => {
                let mut pointee = pointee;
                if let Pointee::Either { choice, separate, same } = pointee {
                    // A pointer that is the same as a null one is null too.
                    let is_same =
                        matches!((value, present), (Value::At(_), _) | (Value::Null, None));
                    self.input.values[*choice] = is_same.into();
                    pointee = if is_same { same } else { separate };
                }
                match (present, value, pointee) {
                    (Some(slot), ..) => self.input.values[*slot] = (*value != Value::Null).into(),
                    (None, Value::Null, Pointee::Null | Pointee::Alias { .. }) => {}
                    (None, Value::Null, _) => bail!(
                        "`{place}` cannot be null: the function does not test for that, and no clause allows it"
                    ),
                    _ => {}
                }
                match (pointee, value) {
                    (_, Value::Null) => {}
                    (Pointee::Object { shape, .. }, _) => self.shape(shape, value, place)?,
                    (Pointee::Stream(array), _) => {
                        self.array(&self.plan.arrays[*array], value, place)?
                    }
                    (Pointee::Alias { offset, .. }, Value::At(address)) => {
                        self.offsets.push((*offset, address.offset));
                    }
                    (Pointee::Made { which }, &Value::Made { number, .. }) => {
                        which.iter().for_each(|&slot| self.input.values[slot] = number as u64)
                    }
                    (Pointee::Made { .. }, _) => {
                        bail!("`{place}` is made by the library; use --state invented")
                    }
                    (Pointee::Null, _) => bail!("`{place}` lies too deep; raise --max-depth"),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    fn member(&mut self, member: &Member, fields: &Values, place: &str) -> Result<()> {
        match fields.get(&member.name) {
            Some(value) => self.shape(&member.shape, value, &format!("{place}.{}", member.name)),
            None if member.name.is_empty() => {
                self.shape(&member.shape, &Value::Fields(fields.clone()), place)
            }
            None => Ok(()),
        }
    }

    fn array(&mut self, array: &Array, value: &Value, place: &str) -> Result<()> {
        let mut numbers = Vec::new();
        self.flatten(array, &array.lens, value, place, &mut numbers)?;
        if array.text && numbers.last() == Some(&0) {
            numbers.pop();
            self.lengths.last_mut().into_iter().for_each(|(_, _, count)| *count -= 1);
        }
        let slots = &mut self.input.values[array.first..array.first + array.capacity];
        if !array.output {
            slots.fill(0);
        }
        slots.iter_mut().zip(numbers).for_each(|(slot, number)| *slot = number);
        Ok(())
    }

    /// Appends the numbers of nested lists, one level for each of `lens`, and notes their lengths.
    fn flatten(
        &mut self,
        array: &Array,
        lens: &[usize],
        value: &Value,
        place: &str,
        numbers: &mut Vec<u64>,
    ) -> Result<()> {
        let Some((&len, inner)) = lens.split_first() else {
            numbers.push(bits(array.layout, value, place)?);
            return Ok(());
        };
        let before = numbers.len();
        let count = match value {
            Value::Text(bytes) | Value::Stream(bytes) if inner.is_empty() => {
                numbers.extend(bytes.iter().map(|&byte| draw::byte(&array.layout.domain(), byte)));
                bytes.len()
            }
            Value::List(items) => {
                items
                    .iter()
                    .try_for_each(|item| self.flatten(array, inner, item, place, numbers))?;
                items.len()
            }
            _ => bail!("`{place}` must be an array"),
        };
        // A row of fixed length may be given in part.
        if let (Term::Constant(fixed), true) =
            (&self.plan.lengths[len], inner.is_empty() && lens.len() < array.lens.len())
        {
            numbers.resize(before + fixed.whole() as usize, 0);
        }
        self.lengths.push((place.to_owned(), len, count));
        Ok(())
    }
}

/// Whether the fields give a member or, for an anonymous one, any of its members.
fn is_among(member: &Member, fields: &Values) -> bool {
    match &member.shape {
        Shape::Record(inner) | Shape::Union { members: inner, .. } if member.name.is_empty() => {
            inner.iter().any(|member| is_among(member, fields))
        }
        _ => fields.contains_key(&member.name),
    }
}

/// A given number as a slot holds it. Text may stand for a real number or for one character.
fn bits(layout: Layout, value: &Value, place: &str) -> Result<u64> {
    let domain = layout.domain();
    let text = |bytes: &[u8]| std::str::from_utf8(bytes).ok()?.parse().ok();
    let number = match value {
        Value::Int(n) => Some(Number::Whole(*n)),
        // A pointer to a device is a number.
        Value::Null if layout.size() == 8 && !domain.is_real() => Some(Number::Whole(0)),
        Value::Float(x) if domain.is_real() || x.fract() == 0.0 => Some(Number::Real(*x)),
        Value::Text(bytes) if domain.is_real() => text(bytes).map(Number::Real),
        Value::Text(bytes) if bytes.len() == 1 => return Ok(draw::byte(&domain, bytes[0])),
        _ => None,
    };
    let kind = if domain.is_real() { "a number" } else { "an integer" };
    let number = number.ok_or_else(|| anyhow!("`{place}` must be {kind}, not {value}"))?;
    let bits = domain.nearest(number);
    if !domain.is_real() && domain.decode(bits).whole() != number.whole() {
        bail!("{value} does not fit the type of `{place}`");
    }
    Ok(bits)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::testing::Type::Struct;
    use crate::input::testing::*;

    fn search() -> Function {
        Function::new(&[("a", pointer(INT)), ("n", INT), ("key", unsigned(1))], "len(a) == n")
    }

    fn read_back(function: &Function, json: &str) -> Values {
        let plan = function.plan();
        described(&plan, &given(&plan, json))
    }

    #[test]
    fn a_length_is_taken_from_its_array_and_a_character_may_be_text() {
        let read = read_back(&search(), r#"{"a": [4, 5.0], "key": "A"}"#);
        assert_eq!(read, values(r#"{"a": [4, 5], "n": 2, "key": 65}"#));
    }

    #[test]
    fn members_and_the_ends_of_fixed_rows_that_are_left_out_are_zero() {
        let record = Struct(vec![("x", INT), ("rows", array(array(INT, Some(2)), Some(2)))]);
        let read =
            read_back(&Function::new(&[("s", record)], ""), r#"{"s": {"rows": [[1], [2, 3]]}}"#);
        assert_eq!(read, values(r#"{"s": {"x": 0, "rows": [[1, 0], [2, 3]]}}"#));
    }

    #[test]
    fn the_offset_of_an_alias_gives_the_number_that_it_is_made_of() {
        let params = [("a", pointer(INT)), ("p", pointer(INT)), ("k", INT)];
        let function = Function::new(&params, "len(a) == 6; 0 <= k <= 2; p == a + 2 * k");
        assert_eq!(read_back(&function, r#"{"a": [], "p": {"$at": "a + 4"}}"#)["k"].int(), 2);
    }

    #[test]
    fn each_mistake_is_named() {
        let plan = search().plan();
        for (json, expected) in [
            (r#"{"b": 1}"#, "`b` is not an input; the inputs are: a, n, key"),
            (r#"{"a": []}"#, "no value for `key`"),
            (r#"{"a": [], "key": 256}"#, "256 does not fit the type of `key`"),
            (r#"{"a": [], "key": 0.5}"#, "`key` must be an integer"),
            (r#"{"a": 1, "key": 0}"#, "`a` must be an array"),
            (r#"{"a": null, "key": 0}"#, "`a` cannot be null"),
            (r#"{"a": [1], "n": 2, "key": 0}"#, "`a` has 1 elements, but its length is 2"),
            (r#"{"a": [1], "n": 99, "key": 0}"#, "greater than its array"),
        ] {
            let message = parse(&plan, &values(json)).unwrap_err().to_string();
            assert!(message.contains(expected), "{json}: {message}");
        }
    }

    #[test]
    fn an_earlier_call_must_be_given_with_all_its_parameters() {
        let plan = search().plan_after(&[&search()]);
        let (whole, partial) = (values(r#"{"a": [1], "key": 2}"#), values(r#"{"a": [1]}"#));
        let call = |values| GivenCall { operation: 0, times: 1, counting: None, values };
        assert!(
            parse_sequence(&plan, &[call(whole.clone()), call(whole.clone())], &whole).is_err()
        );
        assert!(parse_sequence(&plan, &[call(partial)], &whole).is_err());
        assert!(parse_sequence(&plan, &[call(whole.clone())], &whole).is_ok());
    }

    #[test]
    fn the_longest_array_may_lie_inside_another_value() {
        let given = values(r#"{"a": [1, 2], "s": {"rows": [[1], "four"]}, "n": 99}"#);
        assert_eq!(longest_array(given.values()), 4);
    }
}
