//! One thing that a test could check.

use crate::model::value::Value;

pub struct Entry {
    pub key: String,
    pub value: Value,
    /// It is checked even if the call leaves it as it was.
    pub always: bool,
    /// It lies in an allocation or a union, which the function need not have filled.
    pub may_be_unset: bool,
    pub textual: bool,
    /// Its value is the bits of a pointer that leads nowhere. Compilers convert those differently.
    pub is_wild: bool,
    /// For a member of a union, the key of a smaller member, which is checked only if this one is not.
    pub replaces: Option<String>,
}

impl Entry {
    pub fn new(key: String, value: Value) -> Entry {
        Entry {
            key,
            value,
            always: false,
            may_be_unset: false,
            textual: false,
            is_wild: false,
            replaces: None,
        }
    }

    /// A pointer and the elements that it points to have one key. In a test, the elements win.
    pub fn identity(&self) -> (String, bool) {
        (self.key.clone(), matches!(self.value, Value::List(_)))
    }

    /// Characters that end at their first zero are a string, and a wild pointer is only not null.
    pub fn finished(self) -> Value {
        if self.is_wild {
            return Value::Opaque;
        }
        let Value::List(items) = &self.value else { return self.value };
        let bytes: Vec<u8> =
            items.iter().map(|item| if let Value::Int(n) = item { *n as u8 } else { 0 }).collect();
        match bytes.iter().position(|&byte| byte == 0).filter(|_| self.textual) {
            Some(end) if bytes[end..].iter().all(|&byte| byte == 0) => {
                Value::Text(bytes[..end].to_vec())
            }
            _ => self.value,
        }
    }
}
