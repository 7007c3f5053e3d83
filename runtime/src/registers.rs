//! The hooks around an access to a device's register, and in a loop that waits for one.

use crate::cost;
use crate::devices::{Devices, Touched};
use crate::layout::{DEVICE_SPACE, HOOK_STATE, HookState, PAGE};
use crate::memory::Pointer;
use crate::outcome::{Endless, Fault, GiveUp, Outcome, Result};
use crate::state::State;

/// The bits of the flags that `__kpath_register` takes. The second says that the address is a constant.
pub const WRITE: u32 = 1;
pub const CONSTANT: u32 = 2;
/// A device answers at once, after one turn or after several. More turns would add tests that show nothing.
const MOST_POLLS: u32 = 3;

/// Comes before a volatile access that may be to a register, and returns the address to use in its place.
pub(crate) fn access(
    state: &mut State,
    base: Pointer,
    address: u64,
    size: u64,
    flags: u32,
    site: u32,
) -> Result<u64> {
    state.set_site(site);
    let (devices, is_write) = (&mut state.devices, flags & WRITE != 0);
    devices.current = None;
    if address >= DEVICE_SPACE {
        state.memory.check_derived(base, address, size, is_write)?;
        if let Some((window, start)) = devices.member_at(address, size) {
            let at = devices.touch(window.address, window.size)?;
            devices.touched[at].member = Some(start);
            if let Some(value) = use_register(state, at, is_write)? {
                let bytes = &value.to_le_bytes()[..window.size as usize];
                state.memory.arena.bytes_mut(start, window.size).copy_from_slice(bytes);
            }
        }
        return Ok(address);
    }
    // Small processors have registers in the first page.
    let is_named = flags & CONSTANT != 0 || devices.known(base.address()).is_some();
    if base == Pointer::NULL || (base.address().min(address) < PAGE && !is_named) {
        return Err(Fault::Null.into());
    }
    if devices.other_queue.is_none() || base.address() >= DEVICE_SPACE {
        state.memory.check_derived(base, address, size, is_write)?;
        return Err(Fault::Wild(address).into());
    }
    let at = devices.touch(address, size)?;
    let drawn = use_register(state, at, is_write)?;
    let Touched { window, value, .. } = &mut state.devices.touched[at];
    *value = drawn.unwrap_or(*value);
    state.memory.arena.hook_state_mut().register = *value;
    Ok(HOOK_STATE + std::mem::offset_of!(HookState, register) as u64 + (address - window.address))
}

/// Notes an access to the register at this position. A read gives its next value, if one is left.
fn use_register(state: &mut State, at: usize, is_write: bool) -> Result<Option<u64>> {
    state.task.note_event(if is_write { Endless::AtWrite } else { Endless::AtRead })?;
    state.memory.charge(cost::REGISTER);
    let devices = &mut state.devices;
    devices.current = Some(at);
    let Some(window) = devices.last().filter(|_| !is_write) else { return Ok(None) };
    let Some(queue) = window.queue else { return Ok(None) };
    *devices.repeats.get_or_insert(0) += 1;
    let Some((from, stride)) = state.stubs.next(queue)? else { return Ok(None) };
    let value = number(state.memory.arena.bytes(from, stride)) & window.mask();
    devices.drawn.push((at, value));
    devices.repeats = Some(0);
    Ok(Some(value))
}

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

/// Comes after a write that [`access`] came before.
pub(crate) fn written(state: &mut State) -> Result {
    let Some(at) = state.devices.current else { return Ok(()) };
    let (Touched { window, value, member, is_written }, arena) =
        (&mut state.devices.touched[at], &state.memory.arena);
    *value = member.map_or(arena.hook_state().register, |at| number(arena.bytes(at, window.size)));
    *is_written = true;
    state.call_log.note_write(window.address, *value);
    state.task.note_write(window.address, *value);
    Ok(())
}

/// Comes before a loop that only waits for a register, and at the start of each of its turns. A real
/// device answers in the end, so a run in which it never would is none of the program's. A mutant that
/// waits for ever does fail its test. If the loop `stands_still`, each turn reads what the last one did.
pub(crate) fn poll(state: &mut State, is_turn: bool, stands_still: bool) -> Result {
    let Devices { turns, repeats, .. } = &mut state.devices;
    (*turns, *repeats) = if is_turn { (*turns + 1, *repeats) } else { (0, None) };
    match *repeats {
        _ if state.mutants.is_one_selected() => Ok(()),
        Some(repeats) if repeats > 1 || *turns > MOST_POLLS => Err(Outcome::AssumptionFailed),
        None if stands_still && *turns > MOST_POLLS => Err(GiveUp::Wait.into()),
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::devices::{Record, Window};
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
        let touched = state.devices.touched().map(|(it, reads)| (it.window, reads));
        assert_eq!(Vec::from_iter(touched), [(STATUS, vec![0x201, 0x403])]);
    }

    #[test]
    fn a_member_takes_each_value_in_its_own_memory_and_its_neighbours_are_no_registers() {
        let _turn = exclusive();
        let mut state = state();
        let record = state.memory.input(&[9; 8]);
        let start = record.address();
        state.devices.records.push(Record { start, size: 8, known_as: 0x4000_0000 });
        let mut read = |offset| {
            assert_eq!(access(&mut state, record, start + offset, 2, 0, 0), Ok(start + offset));
            state.memory.read(record, 8).unwrap()[2..].to_vec()
        };
        let seen = [2, 4, 6, 4, 4].map(&mut read);
        let (unread, first, second) = ([9; 6], [9, 9, 1, 2, 9, 9], [9, 9, 3, 4, 9, 9]);
        assert_eq!(seen, [unread, first, first, second, second]);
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
