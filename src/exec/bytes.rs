//! Numbers in a worker's memory, as C lays them out.

#![allow(unsafe_code)]

use crate::input::plan::Layout;
use crate::input::walk::BLOCK;
use crate::model::value::Value;

/// An address in the arena or in the machine's own buffers. Whoever makes one has made sure that
/// the object there is as large as its type says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address(pub u64);

impl Address {
    #[inline]
    pub fn plus(self, offset: u64) -> Address {
        Address(self.0 + offset)
    }

    #[inline]
    pub fn store<T>(self, value: T) {
        // SAFETY: see the type. No Rust reference to this memory is alive.
        unsafe { (self.0 as *mut T).write_unaligned(value) }
    }

    #[inline]
    pub fn zero(self, size: u64) {
        // SAFETY: as in `store`.
        unsafe { (self.0 as *mut u8).write_bytes(0, size as usize) }
    }

    /// At most 16 bytes, as a little-endian number.
    pub fn load(self, size: u64) -> u128 {
        let mut bytes = [0; 16];
        // SAFETY: as in `store`.
        unsafe { (self.0 as *const u8).copy_to(bytes.as_mut_ptr(), size.min(16) as usize) };
        u128::from_le_bytes(bytes)
    }

    /// Writes the value of a slot. A bit-field's bytes must have been zeroed.
    #[inline(always)]
    pub fn write(self, layout: Layout, bits: u64) {
        match layout {
            Layout::Int { size: 4, .. } => self.store(bits as u32),
            _ => self.write_other(layout, bits),
        }
    }

    fn write_other(self, layout: Layout, bits: u64) {
        match layout {
            Layout::Int { size: 1, .. } => self.store(bits as u8),
            Layout::Int { size: 2, .. } => self.store(bits as u16),
            Layout::Int { size: 16, signed } => {
                self.store(if signed { (bits as i64).into() } else { i128::from(bits) })
            }
            Layout::Float { size: 4 } => self.store(f64::from_bits(bits) as f32),
            Layout::Float { size: 16 } => self.store(extended(f64::from_bits(bits))),
            Layout::Int { .. } | Layout::Float { .. } => self.store(bits),
            Layout::Bits { shift, width, .. } => {
                let merged =
                    self.load(layout.size()) | (u128::from(bits) & ((1 << width) - 1)) << shift;
                (0..layout.size())
                    .for_each(|byte| self.plus(byte).store((merged >> (8 * byte)) as u8));
            }
        }
    }

    #[inline]
    pub fn write_all(self, layout: Layout, values: &[u64]) {
        match layout {
            Layout::Int { size: 4, .. } => {
                (0..).zip(values).for_each(|(i, &bits)| self.plus(4 * i).store(bits as u32))
            }
            Layout::Int { size: 1, .. } => {
                (0..).zip(values).for_each(|(i, &bits)| self.plus(i).store(bits as u8))
            }
            _ => (0..)
                .zip(values)
                .for_each(|(i, &bits)| self.plus(layout.size() * i).write(layout, bits)),
        }
    }

    /// Writes whole blocks of `int`s. The excess goes to the margin behind an object of the arena.
    #[inline(always)]
    pub fn write_blocks(self, values: &[u64]) {
        for (index, block) in (0..).zip(values.as_chunks::<BLOCK>().0) {
            self.plus(index * 4 * BLOCK as u64).store(block.map(|bits| bits as u32));
        }
    }

    pub fn read(self, layout: Layout) -> Value {
        let raw = self.load(layout.size());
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
}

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
