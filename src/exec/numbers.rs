//! Numbers as C lays them out in memory. Each function is given exactly the bytes that it is for.

use crate::input::plan::Layout;
use crate::model::value::Value;

/// At most 16 bytes, as a little-endian number.
fn load(from: &[u8]) -> u128 {
    let mut bytes = [0; 16];
    // A copy of a known length is one instruction, and any other is a call.
    match from.len() {
        1 => bytes[..1].copy_from_slice(from),
        4 => bytes[..4].copy_from_slice(from),
        len => bytes[..len].copy_from_slice(from),
    }
    u128::from_le_bytes(bytes)
}

/// Writes the value of a slot. A bit-field's bytes must have been zeroed.
pub fn write(to: &mut [u8], layout: Layout, bits: u64) {
    let wide = match layout {
        Layout::Int { signed: true, .. } => i128::from(bits as i64) as u128,
        Layout::Float { size: 4 } => (f64::from_bits(bits) as f32).to_bits().into(),
        Layout::Float { size: 16 } => extended(f64::from_bits(bits)),
        Layout::Int { .. } | Layout::Float { .. } => bits.into(),
        Layout::Bits { shift, width, .. } => {
            load(to) | (u128::from(bits) & ((1 << width) - 1)) << shift
        }
    };
    // Known lengths, as in `load`.
    match (to.len(), wide.to_le_bytes()) {
        (1, bytes) => to.copy_from_slice(&bytes[..1]),
        (2, bytes) => to.copy_from_slice(&bytes[..2]),
        (4, bytes) => to.copy_from_slice(&bytes[..4]),
        (8, bytes) => to.copy_from_slice(&bytes[..8]),
        (len, bytes) => to.copy_from_slice(&bytes[..len]),
    }
}

#[inline]
pub fn write_all(to: &mut [u8], layout: Layout, values: &[u64]) {
    match layout {
        Layout::Int { size: 4, .. } => write_ints(to, values),
        Layout::Int { size: 1, .. } => {
            to.iter_mut().zip(values).for_each(|(byte, &bits)| *byte = bits as u8)
        }
        _ => (to.chunks_exact_mut(layout.size() as usize).zip(values))
            .for_each(|(element, &bits)| write(element, layout, bits)),
    }
}

#[inline(always)]
pub fn write_ints(to: &mut [u8], values: &[u64]) {
    for (int, &bits) in to.as_chunks_mut().0.iter_mut().zip(values) {
        *int = (bits as u32).to_le_bytes();
    }
}

pub fn read(from: &[u8], layout: Layout) -> Value {
    let raw = load(from);
    let (raw, width, signed) = match layout {
        Layout::Float { size: 4 } => return Value::Float(f32::from_bits(raw as u32).into()),
        Layout::Float { size: 8 } => return Value::Float(f64::from_bits(raw as u64)),
        Layout::Float { .. } => return from_extended(raw),
        Layout::Int { size, signed } => (raw, 8 * u32::from(size), signed),
        Layout::Bits { shift, width, signed } => (raw >> shift, width.into(), signed),
    };
    let (top, unused) = (raw << (128 - width), 128 - width);
    Value::Int(if signed { top as i128 >> unused } else { (top >> unused) as i128 })
}

/// The bias of the exponent in the x87's 80-bit format.
const BIAS: i32 = 16383;

/// A double in the x87's 80-bit format.
fn extended(x: f64) -> u128 {
    let (exponent, fraction) = ((x.to_bits() >> 52) as i32 & 0x7ff, x.to_bits() << 12 >> 1);
    let (exponent, mantissa) = match (exponent, fraction) {
        (0, 0) => (0, 0),
        (0, _) => {
            (BIAS - 1022 - fraction.leading_zeros() as i32, fraction << fraction.leading_zeros())
        }
        (0x7ff, _) => (0x7fff, fraction | 1 << 63),
        _ => (exponent - 1023 + BIAS, fraction | 1 << 63),
    };
    u128::from(x.is_sign_negative()) << 79 | (exponent as u128) << 64 | u128::from(mantissa)
}

fn from_extended(raw: u128) -> Value {
    let (negative, exponent, mantissa) =
        (raw >> 79 & 1 == 1, (raw >> 64) as i32 & 0x7fff, raw as u64);
    let size = match exponent {
        0x7fff if mantissa << 1 != 0 => return Value::Float(f64::NAN),
        0x7fff => f64::INFINITY,
        _ => mantissa as f64 / 2f64.powi(63) * 2f64.powi((exponent - BIAS).max(-1022)),
    };
    let nearest = if negative { -size } else { size };
    if extended(nearest) == raw & ((1 << 80) - 1) {
        return Value::Float(nearest);
    }
    Value::Literal(format!(
        "{}{mantissa:#x}p{}L",
        if negative { "-" } else { "" },
        exponent.max(1) - BIAS - 63
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bit_field_leaves_its_neighbours_alone_and_keeps_its_sign() {
        let field = Layout::Bits { shift: 6, width: 4, signed: true };
        let mut bytes = [0b0001_0101, 0b1000_0000];
        write(&mut bytes, field, -3i64 as u64);
        assert_eq!((bytes, read(&bytes, field)), ([0b0101_0101, 0b1000_0011], Value::Int(-3)));
    }

    #[test]
    fn long_doubles_have_the_x87_layout() {
        assert_eq!(extended(1.0), 0x3fff_8000_0000_0000_0000);
        assert_eq!(extended(-2.5), 0xc000_a000_0000_0000_0000);
        assert_eq!(extended(f64::from_bits(1)), 0x3bcd_8000_0000_0000_0000);
        assert_eq!(from_extended(0xc000_a000_0000_0000_0000), Value::Float(-2.5));
        assert_eq!(
            from_extended(0x3ffd_aaaa_aaaa_aaaa_aaab),
            Value::Literal("0xaaaaaaaaaaaaaaabp-65L".into())
        );
    }
}
