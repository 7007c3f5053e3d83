//! Numbers as C constants, and the names of their types.

use crate::model::ctype::{CType, Kind};
use crate::model::value::Value;

/// A few zeros at the end of an array read better written out. More would hide the other elements.
const MOST_TRAILING_ZEROS: usize = 8;
/// Bytes that are not `char` are usually numbers, and one or two may be printable by chance.
const LEAST_LEGIBLE_BYTES: usize = 4;
/// A string with a smaller share of legible bytes is mostly escapes.
const LEAST_LEGIBLE_PERCENT: usize = 75;
/// Cutting a `long double` off after so many digits changes it by far less than its last bit.
const LONG_DOUBLE_DIGITS: usize = 23;

/// A type with the same layout that can be named without the declarations of its source.
pub fn without_declarations(ty: &CType) -> CType {
    let integer = |signed: bool| {
        let width = match ty.size {
            1 => "char",
            2 => "short",
            4 => "int",
            8 => "long",
            _ => "__int128",
        };
        let sign = if signed { "signed" } else { "unsigned" };
        (format!("{sign} {width}"), Kind::Int { signed })
    };
    let respelled = |spelling: &str| (spelling.to_owned(), ty.kind.clone());
    let (spelling, kind) = match (&ty.kind, ty.size) {
        (Kind::Char, _) => respelled("char"),
        (Kind::Float, 4) => respelled("float"),
        (Kind::Float, 8) => respelled("double"),
        (Kind::Float, _) => respelled("long double"),
        (Kind::Pointer { .. }, _) => respelled("void *"),
        _ if ty.is_integer() => integer(ty.is_signed()),
        _ => respelled(&ty.spelling),
    };
    CType { cast: false, bits: None, spelling, size: ty.size, kind }
}

/// `value` in the form that suits its type, where that is known. Nothing if it is not a number.
pub fn constant(value: &Value, ty: Option<&CType>) -> Option<String> {
    Some(match (value, ty.map(|ty| &ty.kind)) {
        (Value::Literal(text), _) => in_decimal(text).unwrap_or_else(|| text.clone()),
        (Value::Float(x), _) => floating(*x, ty.is_some_and(|ty| ty.size == 4)),
        (Value::Int(n), Some(Kind::Float)) => format!("{n}.0"),
        (Value::Int(n), Some(Kind::Enum { enumerators, .. })) => {
            let named = enumerators.iter().find(|(_, value)| i128::from(*value) == *n);
            named.map_or_else(|| integer(*n), |(name, _)| name.clone())
        }
        // The quote and the backslash need an escape; the rest of printable ASCII does not.
        (Value::Int(n @ (0x27 | 0x5c)), Some(Kind::Char)) => format!("'\\{}'", *n as u8 as char),
        (Value::Int(n @ 0x20..=0x7e), Some(Kind::Char)) => format!("'{}'", *n as u8 as char),
        (Value::Int(n), _) => integer(*n),
        _ => return None,
    })
}

fn integer(n: i128) -> String {
    match (i64::try_from(n), u64::try_from(n)) {
        // C has no negative literals, and this one's magnitude has no signed type.
        (Ok(i64::MIN), _) => format!("{} - 1", i64::MIN + 1),
        (Ok(n), _) => n.to_string(),
        (_, Ok(n)) => format!("{n}u"),
        _ => format!("KPATH_INT128({:#x}, {:#x})", (n >> 64) as u64, n as u64),
    }
}

fn floating(x: f64, single: bool) -> String {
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

/// A `long double` such as `0xabp-3L` in a form that C89 can read too.
fn in_decimal(literal: &str) -> Option<String> {
    const BASE: u64 = 10u64.pow(18);
    let (sign, rest) = literal.split_once("0x")?;
    let (mantissa, exponent) = rest.strip_suffix('L')?.split_once('p')?;
    let (mantissa, exponent) =
        (u64::from_str_radix(mantissa, 16).ok()?, exponent.parse::<i16>().ok()?);
    // To halve is to multiply by 5 and move the point.
    let factor = if exponent < 0 { 5 } else { 2 };
    let mut limbs = vec![mantissa % BASE, mantissa / BASE];
    for _ in 0..exponent.unsigned_abs() {
        let mut carry = 0;
        for limb in &mut limbs {
            let product = *limb * factor + carry;
            (*limb, carry) = (product % BASE, product / BASE);
        }
        limbs.extend((carry > 0).then_some(carry));
    }
    let digits: String = limbs.iter().rev().map(|limb| format!("{limb:018}")).collect();
    let (first, others) = digits.trim_start_matches('0').split_at_checked(1)?;
    let power = others.len() as i64 + i64::from(exponent.min(0));
    Some(format!("{sign}{first}.{}e{power}L", &others[..others.len().min(LONG_DOUBLE_DIGITS - 1)]))
}

/// Whether C gives this value to what an initializer leaves out.
pub fn is_zero(value: &Value) -> bool {
    match value {
        Value::Null | Value::Int(0) => true,
        Value::Float(x) => x.to_bits() == 0,
        _ => false,
    }
}

/// `items` without the zeros at the end, if there are many. C fills those in.
pub fn significant(items: &[Value], is_zero: impl Fn(&Value) -> bool) -> &[Value] {
    let len = items.iter().rposition(|item| !is_zero(item)).map_or(0, |last| last + 1);
    if items.len() - len > MOST_TRAILING_ZEROS { &items[..len.max(1)] } else { items }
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
    let least = if element.kind == Kind::Char { 1 } else { LEAST_LEGIBLE_BYTES };
    (legible >= least && legible * 100 >= used * LEAST_LEGIBLE_PERCENT).then_some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_double_is_written_in_decimal() {
        assert_eq!(in_decimal("-0x3p-3L").unwrap(), "-3.75e-1L");
        assert_eq!(in_decimal("0x1p70L").unwrap(), "1.180591620717411303424e21L");
        // LDBL_TRUE_MIN, as gcc defines it.
        assert_eq!(in_decimal("0x1p-16445L").unwrap(), "3.6451995318824746025284e-4951L");
    }
}
