//! Numbers as C constants.

use crate::model::ctype::{CType, Kind};
use crate::model::value::Value;

/// `value` in the form that suits its type, where that is known. Nothing if it is not a number.
pub fn constant(value: &Value, ty: Option<&CType>) -> Option<String> {
    Some(match (value, ty.map(|ty| &ty.kind)) {
        (Value::Literal(text), _) => text.clone(),
        (Value::Float(x), _) => real(*x, ty.is_some_and(|ty| ty.size == 4)),
        (Value::Int(n), Some(Kind::Float)) => format!("{n}.0"),
        (Value::Int(n), Some(Kind::Enum { enumerators, .. })) => {
            let named = enumerators.iter().find(|(_, value)| i128::from(*value) == *n);
            named.map_or_else(|| whole(*n), |(name, _)| name.clone())
        }
        (Value::Int(n @ (0x27 | 0x5c)), Some(Kind::Char)) => format!("'\\{}'", *n as u8 as char),
        (Value::Int(n @ 0x20..=0x7e), Some(Kind::Char)) => format!("'{}'", *n as u8 as char),
        (Value::Int(n), _) => whole(*n),
        _ => return None,
    })
}

fn whole(n: i128) -> String {
    match (i64::try_from(n), u64::try_from(n)) {
        // C has no negative literals, and this one's magnitude has no signed type.
        (Ok(i64::MIN), _) => format!("{} - 1", i64::MIN + 1),
        (Ok(n), _) => n.to_string(),
        (_, Ok(n)) => format!("{n}u"),
        _ => format!("KPATH_INT128({:#x}, {:#x})", (n >> 64) as u64, n as u64),
    }
}

fn real(x: f64, single: bool) -> String {
    let sign = if x.is_sign_negative() { "-" } else { "" };
    if x.is_nan() {
        format!("{sign}__builtin_nan(\"\")")
    } else if x.is_infinite() {
        format!("{sign}__builtin_inf()")
    } else if single && f64::from(x as f32) == x {
        format!("{:?}f", x as f32)
    } else {
        format!("{x:?}")
    }
}

/// Whether C gives this value to what an initializer leaves out.
pub fn is_zero(value: &Value) -> bool {
    match value {
        Value::Null | Value::Int(0) => true,
        Value::Float(x) => x.to_bits() == 0,
        _ => false,
    }
}

/// `items` less a run of zeros at the end, unless it is so short that it reads better written out.
pub fn significant(items: &[Value], is_zero: impl Fn(&Value) -> bool) -> &[Value] {
    let len = items.iter().rposition(|item| !is_zero(item)).map_or(0, |last| last + 1);
    if items.len() - len > 8 { &items[..len.max(1)] } else { items }
}

/// The bytes of an array with elements of type `element`, if they read better as a string.
pub fn as_text(items: &[Value], element: &CType) -> Option<Vec<u8>> {
    if element.size != 1 || !matches!(element.kind, Kind::Char | Kind::Int { .. }) {
        return None;
    }
    let byte = |item: &Value| match item {
        Value::Int(n) => Some(*n as u8),
        _ => None,
    };
    let bytes: Vec<u8> = items.iter().map(byte).collect::<Option<_>>()?;
    let used = bytes.iter().rposition(|&byte| byte != 0)? + 1;
    let legible = bytes.iter().filter(|b| b.is_ascii_graphic() || b.is_ascii_whitespace()).count();
    let least = if element.kind == Kind::Char { 1 } else { 4 };
    (legible >= least && legible * 4 >= used * 3).then_some(bytes)
}
