//! Inputs and outputs as a person reads them.

mod json;

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::hash::{Hash, Hasher};

use indexmap::IndexMap;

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
#[derive(Clone, Debug)]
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
                f.write_str("{")?;
                for (index, item) in items.iter().enumerate() {
                    write!(f, "{}{item}", if index > 0 { ", " } else { "" })?;
                }
                f.write_str("}")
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
