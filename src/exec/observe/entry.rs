//! One thing that a test could check.

use crate::model::value::Value;

/// The exported tests let the last bits of a real number differ. This is as much as they allow a `float`.
const TOLERANCE: f64 = 4.0 * f32::EPSILON as f64;

#[derive(Clone)]
pub struct OutputEntry {
    pub key: String,
    pub value: Value,
    /// It is checked even if the call leaves it as it was.
    pub always: bool,
    /// The call has left it as it was, so it is checked only where that kills a mutant.
    pub is_optional: bool,
    /// It lies in an allocation or a union, which the function need not have filled.
    pub may_be_unset: bool,
    pub textual: bool,
    /// Its value is the bits of a pointer that leads nowhere. Compilers convert those differently.
    pub is_wild: bool,
    /// Set where C leaves its value open, apart from how it compares with zero.
    pub sign: Option<Sign>,
    /// The key of an entry that says less, and is checked only if this one is not.
    pub replaces: Option<String>,
    pub of_call: Option<CallPart>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Sign {
    Negative,
    Positive,
    NotZero,
}

/// What an entry says of the calls of stubs. The entries of one call follow its `CallPart::Callee`.
#[derive(Clone, PartialEq)]
pub enum CallPart {
    Count,
    Callee { arguments: usize, is_write: bool },
    Argument(usize),
    Member(usize, String),
}

impl OutputEntry {
    pub fn new(key: String, value: Value) -> OutputEntry {
        OutputEntry {
            key,
            value,
            always: false,
            is_optional: false,
            may_be_unset: false,
            textual: false,
            is_wild: false,
            sign: None,
            replaces: None,
            of_call: None,
        }
    }

    /// A pointer and the elements that it points to have one key. In a test, the elements win.
    pub fn identity(&self) -> (&str, bool) {
        (&self.key, matches!(self.value, Value::List(_)))
    }

    /// Its characters, if they are a string with only zeros behind it.
    fn text(&self) -> Option<Vec<u8>> {
        let (Value::List(items), true) = (&self.value, self.textual) else { return None };
        let mut bytes: Vec<u8> =
            items.iter().map(|item| if let Value::Int(n) = item { *n as u8 } else { 0 }).collect();
        let end = bytes.iter().position(|&byte| byte == 0)?;
        bytes.split_off(end).iter().all(|&byte| byte == 0).then_some(bytes)
    }

    /// Its key and value as a test checks them. A wild pointer is only checked not to be null.
    pub fn finished(&self) -> (String, Value) {
        let operator = self.sign.map(|sign| match sign {
            Sign::Negative => "<",
            Sign::Positive => ">",
            Sign::NotZero => "!=",
        });
        match operator {
            Some(operator) => (format!("({} {operator} 0)", self.key), Value::Int(1)),
            None if self.is_wild => (self.key.clone(), Value::Opaque),
            None => (self.key.clone(), self.text().map_or_else(|| self.value.clone(), Value::Text)),
        }
    }

    /// Whether its check is sure to fail on another value.
    pub fn rejects(&self, other: &Value) -> bool {
        match (&self.value, other, self.sign) {
            (ours, theirs, _) if ours == theirs => false,
            (_, Value::Int(n), Some(Sign::Negative)) => *n >= 0,
            (_, Value::Int(n), Some(Sign::Positive)) => *n <= 0,
            (_, Value::Int(n), Some(Sign::NotZero)) => *n == 0,
            (ours, ..) if self.is_wild || *ours == Value::Opaque => *other == Value::Null,
            (Value::Text(_), Value::At(_) | Value::Opaque, _) => false,
            (Value::List(ours), Value::List(theirs), _) => {
                let checked = self.text().map_or(ours.len(), |text| text.len() + 1);
                ours[..checked].iter().zip(theirs).any(|(a, b)| are_apart(a, b))
            }
            (ours, ..) => are_apart(ours, other),
        }
    }
}

fn are_apart(ours: &Value, theirs: &Value) -> bool {
    match (ours, theirs) {
        (Value::Float(a), Value::Float(b)) if a.is_finite() && b.is_finite() => {
            (a - b).abs() > TOLERANCE * a.abs().max(f32::MIN_POSITIVE.into())
        }
        // How far apart two long doubles are is not known.
        (Value::Literal(_), Value::Literal(_) | Value::Float(_))
        | (Value::Float(_), Value::Literal(_)) => false,
        _ => ours != theirs,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::expression::Address;

    #[test]
    fn a_check_rejects_only_what_the_exported_test_would() {
        let entry = |value| OutputEntry::new(String::new(), value);
        let list =
            |bytes: &[u8]| Value::List(bytes.iter().map(|&b| Value::Int(b.into())).collect());
        let text = OutputEntry { textual: true, ..entry(list(b"ab\0\0")) };
        assert!(text.rejects(&list(b"abc\0")) && !text.rejects(&list(b"ab\0x")));
        let real = entry(Value::Float(1.0));
        assert!(real.rejects(&Value::Float(1.001)) && !real.rejects(&Value::Float(1.0 + 1e-9)));
        let sign = OutputEntry { sign: Some(Sign::Negative), ..entry(Value::Int(-3)) };
        assert!(sign.rejects(&Value::Int(0)) && !sign.rejects(&Value::Int(-1)));
        let pointer = entry(Value::Opaque);
        assert!(pointer.rejects(&Value::Null) && !pointer.rejects(&Value::At(Address::of("p"))));
    }
}
