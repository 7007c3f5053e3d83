//! Fills a buffer that a stub is handed, never past its object.

use crate::cost;
use crate::layout::Owner;
use crate::memory::Pointer;
use crate::outcome::Result;
use crate::state::State;
use crate::stubs::{FILL_PARTLY, FILL_TEXT, Filled};

/// The bytes that may be written from a pointer on.
pub fn room(state: &mut State, to: Pointer) -> Result<u64> {
    let object = state.memory.arena.object_at(to.address()).filter(|object| {
        object.start <= to.address()
            && !matches!(object.owner, Owner::Freed | Owner::Returned | Owner::Constant)
    });
    Ok(object.map_or(0, |object| (object.start + object.size).saturating_sub(to.address())))
}

/// `asked` is the size that the stub works out from its arguments. `whole`, unless it is zero, is the size of
/// a variable that is to be filled in its place. Returns the bytes that were stored.
pub fn fill(
    state: &mut State,
    queue: u32,
    whole: u64,
    to: Pointer,
    asked: u64,
    flags: u32,
) -> Result<u64> {
    if to == Pointer::NULL {
        return Ok(0);
    }
    let bytes = if whole > 0 { whole } else { asked }.min(room(state, to)?);
    let (from, drawn) = state.stubs.take(Filled { queue, bytes, is_by_object: bytes != asked });
    let size = if flags & FILL_PARTLY == 0 { bytes } else { drawn };
    let memory = &mut state.memory;
    memory.charge(cost::STUB_CALL + cost::fill(size));
    memory.writable(to, size)?.fill(0);
    let copied = if flags & FILL_TEXT == 0 { drawn } else { drawn.min(size.saturating_sub(1)) };
    if copied > 0 {
        memory.arena.copy(from, to.address(), copied);
    }
    Ok(size)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stubs::Queue;
    use crate::testing::exclusive;

    /// What a buffer of four `?` holds after a fill from the queue `abc`, and the fill's result.
    fn filled(offset: u64, asked: u64, flags: u32) -> (Vec<u8>, u64, bool) {
        let _turn = exclusive();
        let mut state = State::new(1, 0, 0).unwrap();
        let (first, to) = (state.memory.input(b"abc").address(), state.memory.input(b"????"));
        state.stubs.supply(1, Queue { first, stride: 1, count: 3, zero_allowed: true });
        let stored = fill(&mut state, 1, 0, to.plus(offset), asked, flags).unwrap();
        (state.memory.read(to, 4).unwrap().to_vec(), stored, state.stubs.filled()[0].is_by_object)
    }

    #[test]
    fn a_fill_ends_with_its_count_its_object_or_its_queue() {
        assert_eq!(filled(0, 2, 0), (b"ab??".to_vec(), 2, false));
        assert_eq!(filled(0, 4, 0), (b"abc\0".to_vec(), 4, false));
        assert_eq!(filled(2, 9, 0), (b"??ab".to_vec(), 2, true));
        assert_eq!(filled(0, 4, FILL_PARTLY), (b"abc?".to_vec(), 3, false));
        assert_eq!(filled(0, 3, FILL_TEXT), (b"ab\0?".to_vec(), 3, false));
    }
}
