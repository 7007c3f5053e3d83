//! The bytes that a call puts out: into the caller's buffers, or as a string that it returns.

use kpath_runtime::layout::Owner;
use kpath_runtime::outcome::Outcome;

use super::machine::Machine;
use crate::input::walk::Input;
use crate::model::ctype::Kind;

/// A smaller object is a count or a status.
const SMALLEST_BUFFER: u64 = 9;

pub fn by_call(machine: &mut Machine<'_>, input: &Input) -> Vec<Vec<u8>> {
    if machine.prepare(input, &{ machine.mode }).is_err() {
        return Vec::new();
    }
    let (arena, (state, _)) = (machine.arena(), machine.holdings());
    let buffers = arena.objects().filter(|it| {
        it.owner == Owner::Input && it.size >= SMALLEST_BUFFER && !state.contains(&it.start)
    });
    let before: Vec<_> = buffers.map(|it| (it, arena.bytes(it.start, it.size).to_vec())).collect();
    if machine.call() != Outcome::Returned {
        return Vec::new();
    }
    let (arena, types) = (machine.arena(), machine.target.types());
    let changed = before.iter().filter_map(|(buffer, old)| {
        let new = arena.bytes(buffer.start, buffer.size);
        let last = old.iter().zip(new).rposition(|(old, new)| old != new)?;
        // Zeros at the end look like bytes that were not written, and a format may need them.
        Some(new[..new.len().min(last + 1 + size_of::<u32>())].to_vec())
    });
    let returns_text = types
        .element(machine.target.function.returns)
        .is_some_and(|to| types[to].kind == Kind::Char);
    let returned = || {
        let address =
            bytemuck::pod_read_unaligned(arena.bytes(machine.result(), size_of::<u64>() as u64));
        let object =
            arena.object_at(address).filter(|it| it.owner == Owner::Heap && it.start == address)?;
        arena.bytes(address, object.size).split(|&byte| byte == 0).next().map(<[u8]>::to_vec)
    };
    changed.chain(returns_text.then(returned).flatten()).collect()
}
