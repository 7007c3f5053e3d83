//! The hooks around an access to a device's register, and in a loop that waits for one.

use crate::cost;
use crate::devices::{Devices, Touched};
use crate::layout::{DEVICE_SPACE, HOOK_STATE, HookState, PAGE};
use crate::memory::Pointer;
use crate::outcome::{Endless, Fault, Outcome, Result};
use crate::state::State;

/// The bits of the flags that `__kpath_register` takes. The second says that the address is a constant.
pub const WRITE: u32 = 1;
pub const CONSTANT: u32 = 2;
/// A device answers at once, after one turn or after several. More turns would add tests that show nothing.
const MOST_POLLS: u32 = 3;

/// Comes before a volatile access below [`DEVICE_SPACE`], and returns the address to use in its place.
pub(crate) fn access(
    state: &mut State,
    base: Pointer,
    address: u64,
    size: u64,
    flags: u32,
    site: u32,
) -> Result<u64> {
    state.set_site(site);
    let devices = &mut state.devices;
    // Small processors have registers in the first page.
    let is_named = flags & CONSTANT != 0 || devices.known(base.address()).is_some();
    if base == Pointer::NULL || (base.address().min(address) < PAGE && !is_named) {
        return Err(Fault::Null.into());
    }
    if devices.other_queue.is_none() || base.address() >= DEVICE_SPACE {
        state.memory.check_derived(base, address, size, flags & WRITE != 0)?;
        return Err(Fault::Wild(address).into());
    }
    let is_read = flags & WRITE == 0;
    state.task.note_event(if is_read { Endless::AtRead } else { Endless::AtWrite })?;
    state.memory.charge(cost::REGISTER);
    let at = devices.touch(address, size)?;
    let Touched { window, value } = &mut devices.touched[at];
    if let Some(queue) = window.queue.or(devices.other_queue).filter(|_| is_read) {
        *devices.repeats.get_or_insert(0) += 1;
        if let Some((from, stride)) = state.stubs.next(queue)? {
            let mut bytes = [0; 8];
            bytes[..stride as usize].copy_from_slice(state.memory.arena.bytes(from, stride));
            *value = u64::from_le_bytes(bytes) & window.mask();
            devices.drawn.push((at, *value));
            devices.repeats = Some(0);
        }
    }
    devices.written = at;
    state.memory.arena.hook_state_mut().register = *value;
    Ok(HOOK_STATE + std::mem::offset_of!(HookState, register) as u64 + (address - window.address))
}

/// Comes after a write that [`access`] came before.
pub(crate) fn written(state: &mut State) -> Result {
    let Touched { window, value } = &mut state.devices.touched[state.devices.written];
    *value = state.memory.arena.hook_state().register;
    state.call_log.note_write(window.address, *value);
    state.task.note_write(window.address, *value);
    Ok(())
}

/// Comes before a loop that only waits for a register, and at the start of each of its turns. A real
/// device answers in the end, so a run in which it never would is none of the program's. A mutant that
/// waits for ever does fail its test.
pub(crate) fn poll(state: &mut State, is_turn: bool) -> Result {
    let Devices { turns, repeats, .. } = &mut state.devices;
    (*turns, *repeats) = if is_turn { (*turns + 1, *repeats) } else { (0, None) };
    match repeats.is_some_and(|repeats| repeats > 1 || *turns > MOST_POLLS) {
        true if !state.mutants.is_one_selected() => Err(Outcome::AssumptionFailed),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::devices::Window;
    use crate::stubs::Queue;
    use crate::testing::exclusive;

    const STATUS: Window = Window { address: 0x4000_0004, size: 2, queue: Some(0) };

    fn state() -> State {
        let mut state = State::new(1, 0, 0).unwrap();
        let first = state.memory.input(&[1, 2, 3, 4]).address();
        state.stubs.supply(0, Queue { first, stride: 2, count: 2, zero_allowed: true });
        state.devices.define(&[STATUS], Some(1));
        state
    }

    fn read(state: &mut State, base: u64, address: u64, flags: u32) -> Result<u64> {
        // SAFETY: nothing is read through it.
        access(state, unsafe { Pointer::from_c(base) }, address, 1, flags, 0)?;
        Ok(state.memory.arena.hook_state().register)
    }

    #[test]
    fn a_register_yields_its_values_and_then_keeps_the_last() {
        let _turn = exclusive();
        let mut state = state();
        let reads = [4, 5, 4].map(|offset| read(&mut state, 0x4000_0000, 0x4000_0000 + offset, 0));
        assert_eq!(reads, [Ok(0x201), Ok(0x403), Ok(0x403)]);
        assert_eq!(Vec::from_iter(state.devices.touched()), [(STATUS, vec![0x201, 0x403])]);
    }

    #[test]
    fn only_a_constant_names_a_register_near_null() {
        let _turn = exclusive();
        let mut state = state();
        assert_eq!(read(&mut state, 0x25, 0x25, CONSTANT), Ok(0));
        assert_eq!(read(&mut state, 0x25, 0x25, 0), Err(Fault::Null.into()));
        assert_eq!(read(&mut state, 0, 0x4000_0004, CONSTANT), Err(Fault::Null.into()));
    }
}
