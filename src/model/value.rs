//! Inputs and outputs as a person reads them, and their JSON form.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::hash::{Hash, Hasher};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::expression::{Address, renamed};

/// Values by name, in the order of their declarations.
pub type Values = IndexMap<String, Value>;

/// The key of the text on standard input, among a test's inputs.
pub const STDIN: &str = "<stdin>";
/// The key of the number, from 1, of the allocation that fails.
pub const FAILING_ALLOCATION: &str = "<failing allocation>";
/// The alignment of an object of an input, unless the input gives it an offset.
pub const INPUT_ALIGNMENT: u64 = 64;
/// The key of the result, among a test's outputs. Keys of its parts go on from it: `return->next`.
pub const RETURN: &str = "return";
/// The key of the text written to standard output.
pub const STDOUT: &str = "<stdout>";
/// The key of the status passed to `exit`.
pub const EXIT: &str = "<exit>";
/// The key of the turns that a task makes, among a test's inputs.
pub const TURNS: &str = "<turns>";
/// The key of the values for the registers that have no key of their own.
pub const OTHER_REGISTERS: &str = "<other registers>";
/// The key that says that the call ends in an empty loop.
pub const HALTS: &str = "<halts>";
/// The key that says that the call is ended in a task, with the number of its reads of registers.
pub const RUNS_ON: &str = "<runs on>";
/// The keys of outputs that say that the call does not return.
pub const ENDINGS: [&str; 3] = [EXIT, HALTS, RUNS_ON];

/// The key of the values that the reads of a register yield: `<UART0->STAT>`.
pub fn register_key(name: &str) -> String {
    format!("<{name}>")
}

/// Whether a key is about the surroundings of the code, and is no expression of C.
pub fn is_bracketed(key: &str) -> bool {
    key.starts_with('<')
}

/// The key of how many bytes past an aligned address a pointer leads: `p % 64`.
pub fn offset_key(pointer: &str) -> String {
    format!("{pointer} % {INPUT_ALIGNMENT}")
}

/// The inverse of [`offset_key`].
pub fn pointer_of_offset(key: &str) -> Option<&str> {
    key.strip_suffix(&offset_key(""))
}

/// The key of the members that the caller sets in the struct behind a parameter: `*stream`.
pub fn members_key(param: &str) -> String {
    format!("*{param}")
}

/// The key that says that a weak symbol is there, though no source defines it: `&hook`.
pub fn presence_key(symbol: &str) -> String {
    format!("&{symbol}")
}

/// The inverse of [`presence_key`].
pub fn symbol_of_presence(key: &str) -> Option<&str> {
    key.strip_prefix('&')
}

/// A pointer is given as what it points to: a `List` of elements, `Text`, or the `Fields` of one record.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "Json", try_from = "Json")]
pub enum Value {
    Null,
    /// An `unsigned __int128` above `i128::MAX` wraps around.
    Int(i128),
    Float(f64),
    /// A number that a double cannot hold, as a C literal.
    Literal(String),
    /// A string, without its terminator. JSON has one character for each byte, as in Latin-1.
    Text(Vec<u8>),
    /// An array; the two parts of a complex number; the successive results of a stub.
    List(Vec<Value>),
    /// Members of anonymous members stand beside the others. A union has one member.
    Fields(Values),
    /// A pointer into what a parameter or a global leads to.
    At(Address),
    /// A pointer that is not null, to something that is not described.
    Opaque,
    /// A pointer to the stub of this name.
    Callback(String),
    /// A `FILE *` from which these bytes can be read.
    Stream(Vec<u8>),
    /// The variable with this number, which holds what the library made, or else its address. A
    /// variable that a sequence first names by its address is declared there, and starts as zero.
    Made {
        number: usize,
        by_address: bool,
    },
}

/// Floats compare by their bits, except that all NaNs are equal.
impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        use Value::*;
        match (self, other) {
            (Null, Null) | (Opaque, Opaque) => true,
            (Int(a), Int(b)) => a == b,
            (Float(a), Float(b)) => a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan()),
            (Text(a), Text(b)) | (Stream(a), Stream(b)) => a == b,
            (List(a), List(b)) => a == b,
            (Fields(a), Fields(b)) => a == b,
            (Literal(a), Literal(b)) | (Callback(a), Callback(b)) => a == b,
            (At(a), At(b)) => a == b,
            (Made { number: a, by_address: x }, Made { number: b, by_address: y }) => {
                (a, x) == (b, y)
            }
            _ => false,
        }
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::mem::discriminant(self).hash(state);
        match self {
            Value::Int(n) => n.hash(state),
            Value::Float(x) if !x.is_nan() => x.to_bits().hash(state),
            Value::Text(bytes) | Value::Stream(bytes) => bytes.hash(state),
            Value::List(items) => items.hash(state),
            // Equal records may have their members in another order.
            Value::Fields(fields) => BTreeMap::from_iter(fields).hash(state),
            _ => {}
        }
    }
}

impl Value {
    /// For a function whose parameters have other names.
    pub fn rename(&mut self, names: &HashMap<String, String>) {
        match self {
            Value::At(address) => address.base = renamed(&address.base, names),
            Value::List(items) => items.iter_mut().for_each(|item| item.rename(names)),
            Value::Fields(fields) => fields.values_mut().for_each(|field| field.rename(names)),
            _ => {}
        }
    }
}

/// Inputs or outputs, for a function whose parameters have other names.
pub fn with_names(values: Values, names: &HashMap<String, String>) -> Values {
    let rename = |(key, mut value): (String, Value)| {
        value.rename(names);
        (key_with_names(&key, names), value)
    };
    values.into_iter().map(rename).collect()
}

pub fn key_with_names(key: &str, names: &HashMap<String, String>) -> String {
    let is_fixed = ENDINGS.contains(&key)
        || [STDIN, STDOUT, FAILING_ALLOCATION, TURNS, OTHER_REGISTERS].contains(&key);
    if is_fixed { key.to_owned() } else { renamed(key, names) }
}

fn latin1(bytes: &[u8]) -> String {
    bytes.iter().map(|&byte| char::from(byte)).collect()
}

/// Text that Latin-1 cannot hold was typed by a person, who means its UTF-8 bytes.
fn bytes_of(text: &str) -> Vec<u8> {
    let narrow: Result<Vec<u8>, _> = text.chars().map(u8::try_from).collect();
    narrow.unwrap_or_else(|_| text.as_bytes().to_vec())
}

impl From<Value> for Json {
    fn from(value: Value) -> Json {
        match value {
            Value::Null => Json::Null,
            Value::Int(n) => match (i64::try_from(n), u64::try_from(n)) {
                (Ok(n), _) => n.into(),
                (_, Ok(n)) => n.into(),
                _ => json!({ "$int": n.to_string() }),
            },
            Value::Float(x) if x.is_finite() => x.into(),
            Value::Float(x) => json!({ "$float": x.to_string().to_lowercase() }),
            Value::Literal(text) => json!({ "$literal": text }),
            Value::Text(bytes) => latin1(&bytes).into(),
            Value::List(items) => items.into_iter().map(Json::from).collect(),
            Value::Fields(fields) => fields.into_iter().map(|(k, v)| (k, Json::from(v))).collect(),
            Value::At(place) => json!({ "$at": place.to_string() }),
            Value::Opaque => json!({ "$opaque": "" }),
            Value::Callback(name) => json!({ "$stub": name }),
            Value::Stream(bytes) => json!({ "$stream": latin1(&bytes) }),
            Value::Made { number, by_address } => {
                json!({ "$made": format!("{}{number}", if by_address { "&" } else { "" }) })
            }
        }
    }
}

impl TryFrom<Json> for Value {
    type Error = String;

    fn try_from(json: Json) -> Result<Value, String> {
        Ok(match json {
            Json::Null => Value::Null,
            Json::Bool(truth) => Value::Int(truth.into()),
            Json::Number(n) => match n.as_i128() {
                Some(whole) => Value::Int(whole),
                None => Value::Float(n.as_f64().ok_or_else(|| format!("{n} is out of range"))?),
            },
            Json::String(text) => Value::Text(bytes_of(&text)),
            Json::Array(items) => {
                Value::List(items.into_iter().map(Value::try_from).collect::<Result<_, _>>()?)
            }
            Json::Object(map) => match map.iter().next() {
                Some((tag, Json::String(text))) if tag.starts_with('$') => tagged(tag, text)?,
                _ => {
                    let fields = map.into_iter().map(|(k, v)| Ok((k, Value::try_from(v)?)));
                    Value::Fields(fields.collect::<Result<_, String>>()?)
                }
            },
        })
    }
}

fn tagged(tag: &str, text: &str) -> Result<Value, String> {
    let not_a_number = || format!("{text:?} is not a number");
    Ok(match tag {
        "$int" => Value::Int(text.parse().map_err(|_| not_a_number())?),
        "$float" => Value::Float(text.parse().map_err(|_| not_a_number())?),
        "$literal" => Value::Literal(text.to_owned()),
        "$at" => Value::At(Address::parse(text)),
        "$opaque" => Value::Opaque,
        "$stub" => Value::Callback(text.to_owned()),
        "$stream" => Value::Stream(bytes_of(text)),
        "$made" => Value::Made {
            number: text.trim_start_matches('&').parse().map_err(|_| not_a_number())?,
            by_address: text.starts_with('&'),
        },
        _ => return Err(format!("{tag} is not a kind of value")),
    })
}

/// A C-like form for people. Control characters are escaped.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Value::Null => f.write_str("NULL"),
            Value::Int(n) => write!(f, "{n}"),
            Value::Float(x) => write!(f, "{x:?}"),
            Value::Literal(text) | Value::Callback(text) => f.write_str(text),
            Value::At(address) => write!(f, "{address}"),
            Value::Text(bytes) => write!(f, "\"{}\"", bytes.escape_ascii()),
            Value::List(items) => {
                let items: Vec<_> = items.iter().map(Value::to_string).collect();
                write!(f, "{{{}}}", items.join(", "))
            }
            Value::Fields(fields) => {
                let fields: Vec<_> = fields.iter().map(|(k, v)| format!(".{k} = {v}")).collect();
                write!(f, "{{{}}}", fields.join(", "))
            }
            Value::Made { number, by_address: false } => write!(f, "#{number}"),
            Value::Made { number, by_address: true } => write!(f, "&#{number}"),
            Value::Opaque => f.write_str("(not NULL)"),
            Value::Stream(bytes) => write!(f, "stream of \"{}\"", bytes.escape_ascii()),
        }
    }
}

/// `n = 2, a = {1, 5}`.
pub fn describe(values: &Values) -> String {
    let parts: Vec<_> = values.iter().map(|(name, value)| format!("{name} = {value}")).collect();
    parts.join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_value_survives_json() {
        let value = Value::List(vec![
            Value::Null,
            Value::Int(u64::MAX.into()),
            Value::Int(i128::MIN),
            Value::Float(-0.0),
            Value::Float(2.0),
            Value::Float(f64::NAN),
            Value::Float(f64::NEG_INFINITY),
            Value::Literal("0x8.1p-3L".into()),
            Value::Text(vec![1, b'"', 0xe9, 0xff]),
            Value::Fields([("key".to_owned(), Value::Opaque)].into()),
            Value::At(Address { base: "a".into(), offset: 1 }),
            Value::Callback("accept".into()),
            Value::Stream(vec![0, 200]),
        ]);
        let text = serde_json::to_string(&value).unwrap();
        assert_eq!(serde_json::from_str::<Value>(&text).unwrap(), value);
    }
}
