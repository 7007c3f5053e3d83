//! What the hooks of instrumented code do to terms. The runtime does the rest, as in any run.

use kpath_runtime::layout::DEVICE_SPACE;
use kpath_runtime::registers::WRITE;
use kpath_runtime::stubs::{FILL_TEXT, QUEUES_PER_STUB};

use super::decisions::{Kind, Result, Stop};
use super::doubt::Doubt;
use super::inputs;
use super::state::State;
use crate::exec::machine::FILL;
use crate::input::plan::{RootKind, Shape};
use crate::smt::operators::{Binary, Compare};
use crate::smt::terms::Value;

impl State<'_, '_> {
    /// `address` is that of a hook of the runtime. Returns a word.
    pub fn hook(&mut self, name: &str, address: u64, a: &[Value]) -> Result<Value> {
        let site = a.last().map_or(0, |site| site.bits as u32);
        match name {
            "kpath.step" => self.step(a[0])?,
            "kpath.check" | "__kpath_access_range" => {
                self.check_access([a[0], a[1], a[2]], a[3].bits != 0, site)?
            }
            "kpath.check_variable" => {
                let address = self.resolve(a[1]);
                let fits = self.fits([address, a[2]], a[0], a[3]);
                self.require(fits, site)?
            }
            "kpath.check_aligned" => {
                let address = self.resolve(a[0]);
                let (offset, constant) = self.terms.split(address);
                let low = self.terms.binary(
                    Binary::Add,
                    offset,
                    Value::word(constant & a[1].bits as u64),
                );
                let low = self.terms.and(low, a[1]);
                let is_aligned = match self.stride(offset).is_multiple_of(a[1].bits as u64 + 1) {
                    true => Value::truth(low.bits == 0),
                    false => self.terms.equal(low, Value::word(0)),
                };
                self.require(is_aligned, site)?
            }
            "kpath.check_sum" => {
                let [base, sum] =
                    [a[0], a[1]].map(|it| self.terms.compare(Compare::SignedLess, it, it.like(0)));
                let is_fine = self.terms.implies(sum, base);
                self.require(is_fine, site)?
            }
            "kpath.fault_if" => {
                let is_fine = self.terms.not(a[0]);
                self.require(is_fine, site)?
            }
            "kpath.branch_of" => return self.branch_of(a[0].bits as u64, a[1].bits as u64, a[2]),
            "kpath.check_volatile" => return self.volatile_access(a),
            "kpath.after_volatile_write" => self.after_volatile_write()?,
            "kpath.comparison" | "kpath.truth" | "kpath.address_of" => return Ok(a[0]),
            "kpath.number_of" => {
                let pointer = self.resolve(a[0]);
                let is_address = pointer.bits >= DEVICE_SPACE.into();
                return Ok(if is_address { self.opaque(pointer) } else { pointer });
            }
            "kpath.difference" => {
                return Ok(self.on_pointers([a[0], a[1]], |it, [a, b]| {
                    it.terms.binary(Binary::Subtract, a, b)
                }));
            }
            "kpath.fill" => return Ok(self.opaque(Value::word(u64::from_ne_bytes([FILL; 8])))),
            "kpath.scribble" => {
                let (local, size) = (self.pin(a[0]), self.pin(a[1]));
                self.set(local, Value::known(FILL.into(), 8), size)?
            }
            "kpath.count_turn" => self.count_turn(a[0].bits as u64, a[1])?,
            // The compiled code has shown that these limits are not reached.
            "kpath.burn_fuel" | "kpath.descend" | "kpath.ascend" | "kpath.next_fill" => {}
            "kpath.at" => self.site = site,
            "__kpath_before" => {
                (self.site, self.pending_check) = (site, Some((address, a.to_vec())))
            }
            "__kpath_no_overlap" => self.forbid_overlap([a[0], a[1], a[2]])?,
            "__kpath_local" => {
                let size = self.pin(a[1]);
                let local = self.call_with(address, a)?;
                self.memory.forget(local..local + size);
                return Ok(Value::word(local));
            }
            "__kpath_stub" => self.stub_value(address, a)?,
            "__kpath_room" => {
                self.pin_object(a[0]);
                return self.call_with(address, a).map(Value::word);
            }
            "__kpath_fill" => return self.fill(address, a).map(Value::word),
            "__kpath_wait" if !self.machine.target.cuts_waits() => {}
            "__kpath_task_turn" | "__kpath_wait" => self.turn_of_task(address)?,
            "__kpath_poll" => {
                self.call_with(address, a).inspect_err(|_| self.doubt(Doubt::EndlessLoop))?;
            }
            "__kpath_mutate" => {
                self.note_infections(a[0].bits as u32, a[1], [a[2], a[3]]);
                return Ok(a[1]);
            }
            "__kpath_called"
            | "__kpath_halt"
            | "__kpath_exit"
            | "__kpath_fault"
            | "__kpath_assertion"
            | "__kpath_assumption_failed"
            | "__kpath_locals_mark"
            | "__kpath_release_locals"
            | "__kpath_after" => {
                return self.call_with(address, a).map(Value::word);
            }
            _ if name.starts_with("__kpath_va_") => {
                return self.call_with(address, a).map(Value::word);
            }
            _ => {
                self.doubt(Doubt::Concrete);
                return self.call_with(address, a).map(Value::word);
            }
        }
        Ok(Value::word(0))
    }

    /// See `kpath.branch_of`.
    fn branch_of(&mut self, table: u64, count: u64, value: Value) -> Result<Value> {
        let mut chosen = Value::known(0, 32);
        for pair in 0..count {
            let pair = self.read(table + 16 * pair, 16)?;
            let is_below = self.terms.compare(Compare::Less, value, Value::word(pair as u64));
            chosen = self.terms.select(is_below, chosen, chosen.like(pair >> 64));
        }
        Ok(chosen)
    }

    fn count_turn(&mut self, counter: u64, turns: Value) -> Result {
        let count = self.load_at(counter, 8)?;
        let count = self.pin(count) + self.pin(turns);
        self.store_at(counter, Value::word(count))?;
        if self.machine.target.settings.k.is_some_and(|k| count > k) {
            Err(Stop::BeyondK)
        } else {
            Ok(())
        }
    }

    fn turn_of_task(&mut self, hook: u64) -> Result {
        self.doubt(Doubt::EndlessLoop);
        for root in &self.machine.target.plan.roots {
            if let (RootKind::Turns, Shape::Number { slot, .. }) = (&root.kind, &root.shape) {
                let turns = self.slot(*slot);
                self.pin(turns);
            }
        }
        self.call(hook, &[]).map(drop)
    }
}

/// Stubs and devices.
impl State<'_, '_> {
    /// The address of a queue's value, if it has one after so many.
    fn value_of_queue(&mut self, id: u32, used: u64) -> Result<Option<(u64, u64)>> {
        inputs::plant_queue(self, id)?;
        let queue = self.machine.runtime().stubs().queue(id);
        let size = self
            .region_of(Value::word(queue.first))
            .map_or(Value::word(0), |it| self.extent(it).size);
        let has_more = self.terms.compare(Compare::Less, Value::word(used * queue.stride), size);
        if has_more.is(0) {
            self.doubt(Doubt::StubResults);
        }
        Ok(self
            .decide(Kind::Hidden, has_more)
            .then_some((queue.first + used * queue.stride, queue.stride)))
    }

    fn used(&self, queue: u32) -> u64 {
        self.machine.runtime().stubs().used(queue)
    }

    fn stub_value(&mut self, hook: u64, a: &[Value]) -> Result {
        let (queue, to, size) = (a[0].bits as u32, self.pin(a[1]), self.pin(a[2]));
        if !queue.is_multiple_of(QUEUES_PER_STUB) {
            self.check_access(
                [Value::word(to), Value::word(to), Value::word(size)],
                true,
                self.site,
            )?;
        }
        let value = self.value_of_queue(queue, self.used(queue))?;
        self.set(to, Value::known(0, 8), size)?;
        self.call_with(hook, a)?;
        value.map_or(Ok(()), |(from, stride)| self.copy(to, from, stride.min(size)))
    }

    fn fill(&mut self, hook: u64, a: &[Value]) -> Result<u64> {
        let (id, to, asked) =
            (a[0].bits as u32, self.pin_object(a[2]), self.pin(a[1]).max(self.pin(a[3])));
        inputs::plant_queue(self, id)?;
        let (queue, before) = (self.machine.runtime().stubs().queue(id), self.used(id));
        let room = self.region_at(queue.first).map(|it| self.extent(it).room.unwrap_or(it.size));
        if room.unwrap_or(0) < asked.saturating_add(before * queue.stride) {
            self.doubt(Doubt::StubResults);
        }
        self.pin_object(Value::word(queue.first));
        let stored = self.call_with(hook, a)?;
        let drawn = (self.used(id) - before) * queue.stride;
        let is_text = self.pin(a[4]) as u32 & FILL_TEXT != 0;
        self.memory.forget(to..to + stored);
        let copied = if is_text { drawn.min(stored.saturating_sub(1)) } else { drawn };
        self.copy(to, queue.first + before * queue.stride, copied)?;
        // What was there before is gone.
        if self.memory.old.is_some() {
            self.doubt(Doubt::Concrete);
        }
        Ok(stored)
    }

    /// See `kpath.check_volatile`.
    fn volatile_access(&mut self, a: &[Value]) -> Result<Value> {
        let (address, is_write) = (self.resolve(a[1]), a[3].bits as u32 & WRITE != 0);
        let is_memory = self.region_of(address).is_some() || self.pin(address) >= DEVICE_SPACE;
        if is_memory {
            self.check_access([a[0], address, a[2]], is_write, a[4].bits as u32)?;
            let devices = self.machine.runtime().devices();
            if devices.member_at(address.bits as u64, a[2].bits as u64).is_none() {
                return Ok(address);
            }
            self.pin(address);
        }
        self.pin(a[0]);
        self.has_effects = true;
        let drawn = |it: &Self| it.machine.runtime().devices().drawn();
        let before = drawn(self);
        let copy = self.call_with(self.symbols.register, a)?;
        let devices = self.machine.runtime().devices();
        let window = devices.last().ok_or(Stop::Unsupported)?;
        let member = devices.member_at(copy, a[2].bits as u64).map(|(_, start)| start);
        let mut value = self.registers.get(&window.address).copied().filter(|_| !is_memory);
        if let Some(queue) = window.queue.filter(|_| !is_write)
            && let Some((from, stride)) =
                self.value_of_queue(queue, self.used(queue) - (drawn(self) - before) as u64)?
        {
            let bits = self.load_at(from, stride)?;
            value = Some(self.terms.resize(bits, 8 * window.size as u32, false));
        }
        // A member keeps its value where it lies. All other registers share one copy.
        let start = member.unwrap_or_else(|| copy - (address.bits as u64 - window.address));
        if member.is_none() {
            self.memory.forget(start..start + 8);
        }
        if let Some(value) = value {
            self.registers.insert(window.address, value);
            self.store_at(start, value)?;
        }
        self.written_register = is_write.then_some((window.address, start..start + window.size));
        Ok(Value::word(copy))
    }

    fn after_volatile_write(&mut self) -> Result {
        let Some((register, bytes)) = self.written_register.take() else { return Ok(()) };
        let value = self.load_at(bytes.start, bytes.end - bytes.start)?;
        self.registers.insert(register, value);
        self.call(self.symbols.written, &[]).map(drop)
    }
}
