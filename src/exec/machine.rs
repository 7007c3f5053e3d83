//! Calls a function, again and again, inside a worker process.

#![allow(unsafe_code)]

use anyhow::{Context, Result, bail};
pub use kpath_runtime::ending::{Ending, Fault, Limit};
pub use kpath_runtime::run::Mode;
pub use kpath_runtime::trace::{Watch, Watched};
use kpath_runtime::{heap, memory, run, snapshot, streams, stubs, trace};

use super::bytes::Address;
use super::place::{self, Placer};
use super::process::Channel;
use super::sandbox;
use super::target::Target;
use crate::frontend::glue::{STUB_PREFIX, THUNK_PREFIX};
use crate::input::describe::{Used, describe};
use crate::input::plan::{Home, Root, Shape};
use crate::input::walk::Input;
use crate::model::ctype::Kind;
use crate::model::report::Call;

/// What uninitialised memory holds during a search. As a pointer, it is not even canonical.
const FILL: u8 = 0xa5;
/// How often a constructor may fill the buffer of steps.
const CONSTRUCTOR_LAPS: u64 = 10_000;

/// Where one of the plan's roots goes.
#[derive(Clone, Copy)]
struct Seat {
    at: Address,
    /// The bytes to zero first; none for a number or a pointer.
    zeroed: u64,
}

pub struct Machine<'a> {
    pub target: &'a Target<'a>,
    /// How an ordinary run is made. Change a copy of it for another kind.
    pub mode: Mode,
    pub(super) placer: Placer,
    thunk: u64,
    seats: Vec<Seat>,
    /// The address of each argument, as a thunk takes them: those from before the call, which only
    /// an oracle is given, then those of the call, then the result.
    pointers: Vec<u64>,
    /// Its thunk, and the size of its verdict.
    oracle: Option<(u64, u64)>,
    /// `abort` is how programs for verifiers say that an assumption does not hold.
    abort_rejects: bool,
    /// In sixteenths of a nanosecond.
    cost_of_step: u64,
    cost_of_run: u64,
}

/// Memory that lasts as long as the worker.
fn buffer(size: u64) -> u64 {
    vec![0u128; size as usize / 16 + 4].leak().as_mut_ptr() as u64
}

impl<'a> Machine<'a> {
    /// Turns this process, which must be a fresh child, into a sandboxed worker.
    pub fn start(target: &'a Target<'a>, channel: &Channel) -> Result<Self> {
        let (build, limits, types) = (target.build, target.settings.limits, target.types());
        let setup = run::Setup {
            max_steps: limits.max_steps as usize,
            max_heap_bytes: limits.max_heap.min(2048) << 20,
            loops: build.program.loops.len(),
            global_slots: build.program.global_slots,
        };
        // SAFETY: a forked child has one thread, and only this function starts the runtime.
        unsafe { run::start(setup) }
            .context("a worker cannot reserve 4 GiB of address space; lift `ulimit -v`")?;
        let oracle = target.settings.oracle.as_ref().and_then(|name| target.unit().function(name));
        let oracles_reach = oracle.and_then(|oracle| build.program.reach.get(&oracle.name));
        for &index in
            target.reach.globals.iter().chain(oracles_reach.iter().flat_map(|reach| &reach.globals))
        {
            let global = &build.program.globals[index];
            let initial = global
                .initial
                .as_ref()
                .map(|symbol| build.address(symbol))
                .transpose()?
                .unwrap_or(0);
            // SAFETY: the address was laid out for this size, which is also that of the initial value.
            unsafe {
                snapshot::define_global(
                    global.address,
                    global.size,
                    initial as *const u8,
                    global.constant,
                )
            };
        }
        let thunk_of = |name: &str| build.address(&format!("{THUNK_PREFIX}{name}"));
        let callback =
            |name: &String| Ok((name.clone(), build.address(&format!("{STUB_PREFIX}{name}"))?));
        let sizes = target.function.params.iter().map(|param| types[param.variable.ty].size);
        let pointers: Vec<u64> = sizes
            .clone()
            .chain(sizes)
            .chain([types[target.function.returns].size])
            .map(buffer)
            .collect();
        let verdict =
            |returns| if types[returns].kind == Kind::Void { 0 } else { types[returns].size };
        let conditions =
            target.routines().iter().map(|routine| routine.conditions.len() as u64).sum::<u64>();
        let per_condition = target.reach.instructions as u64 / (conditions + 1);
        let mut machine = Machine {
            target,
            mode: Mode {
                watch: Watch::None,
                fill: FILL,
                shift: 0,
                descending: false,
                signs_only: false,
                laps: 0,
                max_recursion: limits.max_recursion as i64,
                loop_cap: u64::MAX,
            },
            placer: Placer::new(
                &target.plan,
                target.plan.callbacks.iter().map(callback).collect::<Result<_>>()?,
            ),
            thunk: thunk_of(&target.function.name)?,
            seats: Vec::new(),
            pointers,
            oracle: oracle
                .map(|oracle| anyhow::Ok((thunk_of(&oracle.name)?, verdict(oracle.returns))))
                .transpose()?,
            abort_rejects: target.reach.stubs.iter().any(|stub| stub.starts_with("__VERIFIER_")),
            cost_of_step: (20 + per_condition.min(400))
                * if build.program.size > 6000 { 2 } else { 1 },
            cost_of_run: 20 + per_condition / 4 + 2 * target.plan.roots.len() as u64,
        };
        machine.seats = target
            .plan
            .roots
            .iter()
            .enumerate()
            .map(|(index, root)| machine.seat(index, root))
            .collect();
        let constructors: Vec<u64> = build
            .program
            .constructors
            .iter()
            .map(|name| build.address(name))
            .collect::<Result<_>>()?;
        sandbox::enter(channel.descriptor())?;
        run::reset(&Mode { laps: CONSTRUCTOR_LAPS, ..machine.mode });
        // SAFETY: constructors are instrumented functions without parameters.
        let construct = |address| unsafe { run::call(address, 0, 0) };
        if let Some(ending) =
            constructors.into_iter().map(construct).find(|e| *e != Ending::Returned)
        {
            bail!(
                "a constructor of the program does not return: {}",
                super::fault::explain(&machine, ending)
            );
        }
        snapshot::take();
        Ok(machine)
    }

    fn seat(&self, index: usize, root: &Root) -> Seat {
        let (at, ty) = match root.home {
            Home::Param(ty) => (self.argument(index), ty),
            Home::Global { ty, .. } => (
                self.global(&root.name)
                    .unwrap_or_else(|| Address(buffer(self.target.types()[ty].size))),
                ty,
            ),
            _ => return Seat { at: Address(0), zeroed: 0 },
        };
        let whole = matches!(root.shape, Shape::Number { .. } | Shape::Pointer { .. });
        Seat { at, zeroed: if whole { 0 } else { self.target.types()[ty].size } }
    }

    pub(super) fn argument(&self, index: usize) -> Address {
        Address(self.pointers[self.pointers.len() / 2 + index])
    }

    pub(super) fn result(&self) -> Address {
        Address(self.pointers[self.pointers.len() - 1])
    }

    fn global(&self, name: &str) -> Option<Address> {
        let globals = &self.target.build.program.globals;
        globals
            .iter()
            .find(|global| global.name.as_deref() == Some(name))
            .map(|global| Address(global.address))
    }

    /// One ordinary run, from fresh state.
    #[inline]
    pub fn run(&mut self, input: &Input) -> Ending {
        let mode = self.mode;
        self.run_as(input, &mode)
    }

    #[inline(always)]
    pub fn run_as(&mut self, input: &Input, mode: &Mode) -> Ending {
        self.prepare(input, mode);
        self.call()
    }

    #[inline(always)]
    pub(super) fn prepare(&mut self, input: &Input, mode: &Mode) {
        run::reset(mode);
        let plan = &self.target.plan;
        self.placer.begin(plan);
        if self.oracle.is_some() {
            self.place_copies(input);
        }
        for (root, seat) in plan.roots.iter().zip(&self.seats) {
            match (&root.home, seat.zeroed) {
                (Home::Param(_), 0) => self.placer.place(plan, input, &root.shape, seat.at),
                _ => place_other(&mut self.placer, self.target, input, root, *seat),
            }
        }
        self.placer.finish(plan);
    }

    #[inline(always)]
    pub(super) fn call(&mut self) -> Ending {
        if self.placer.full {
            return Ending::Limit(Limit::Heap);
        }
        let arguments = self.pointers[self.pointers.len() / 2..].as_ptr() as u64;
        // SAFETY: the thunk takes these two, and each argument has just been placed.
        match unsafe { run::call(self.thunk, arguments, self.result().0) } {
            Ending::Returned if self.oracle.is_some() && !trace::was_cut() => self.consult_oracle(),
            Ending::Fault(Fault::Abort, _) if self.abort_rejects => Ending::Rejected,
            ending => ending,
        }
    }

    /// The parameters as they are before the call, for the oracle.
    fn place_copies(&mut self, input: &Input) {
        let (plan, copies) = (&self.target.plan, &self.pointers[..self.pointers.len() / 2]);
        for ((root, seat), &copy) in plan.roots.iter().zip(&self.seats).zip(copies) {
            Address(copy).zero(seat.zeroed);
            self.placer.place(plan, input, &root.shape, Address(copy));
        }
        self.placer.finish(plan);
    }

    fn consult_oracle(&mut self) -> Ending {
        let Some((thunk, size)) = self.oracle else { return Ending::Returned };
        let (steps, mut verdict) = (trace::steps().len(), 0u128);
        let turns = trace::suspend_loop_hooks();
        // SAFETY: the oracle's parameters were checked against the function's, and its verdict is an integer.
        let ending = unsafe {
            run::call(thunk, self.pointers.as_ptr() as u64, std::ptr::from_mut(&mut verdict) as u64)
        };
        trace::forget_checker(steps, turns);
        match ending {
            Ending::Returned if size == 0 || verdict != 0 => ending,
            Ending::Returned | Ending::Fault(Fault::Assertion | Fault::Abort, _) => {
                Ending::Fault(Fault::Oracle, u32::MAX)
            }
            other => other,
        }
    }

    /// The path of the last run.
    #[inline]
    pub fn steps(&self) -> &[u16] {
        trace::steps()
    }

    /// The operands of the step that the last run watched.
    pub fn watched(&self) -> &Watched {
        trace::watched()
    }

    /// Whether a loop was forced to end in the last run.
    pub fn was_cut(&self) -> bool {
        trace::was_cut()
    }

    /// The most turns in a row of any loop in the last run, if the build counts them.
    #[inline]
    pub fn most_turns(&self) -> u64 {
        trace::most_turns()
    }

    /// Whether a stub yielded zero in the last run only because it had no values left.
    pub fn stubs_ran_dry(&self) -> bool {
        stubs::ran_dry()
    }

    /// What the last run cost, in rough nanoseconds that do not depend on the machine.
    #[inline]
    pub fn work(&self) -> u64 {
        self.cost_of_run + memory::work() + trace::steps().len() as u64 * self.cost_of_step / 16
    }

    /// The input of the last run, as a test would give it.
    pub fn last_call(&self, input: &Input) -> Call {
        let plan = &self.target.plan;
        let key_of = |&id: &u32| {
            plan.roots
                .iter()
                .find(|root| matches!(root.home, Home::Stub { queue, .. } if queue == id))
        };
        let nondet = stubs::order()
            .iter()
            .filter_map(key_of)
            .filter(|root| root.name.starts_with("__VERIFIER_nondet"));
        Call {
            inputs: describe(plan, input, self),
            heap_inputs: heap::freed_input(),
            nondet_order: nondet.map(|root| root.name.clone()).collect(),
        }
    }
}

impl Used for Machine<'_> {
    fn stub_values(&self, queue: u32) -> usize {
        stubs::used(queue) as usize
    }

    fn failing_allocation(&self) -> bool {
        heap::failed()
    }
}

fn place_other(placer: &mut Placer, target: &Target<'_>, input: &Input, root: &Root, seat: Seat) {
    let plan = &target.plan;
    match (&root.home, &root.shape) {
        (Home::Global { present: Some(slot), .. }, _) if input.values[*slot] == 0 => {}
        (Home::Param(ty) | Home::Global { ty, .. }, shape) => {
            snapshot::touch(seat.at.0, 0, target.types()[*ty].size);
            memory::add_work(seat.zeroed / 16);
            seat.at.zero(seat.zeroed);
            placer.place(plan, input, shape, seat.at);
        }
        (&Home::Stub { queue, stride, zero_allowed }, shape) => {
            let first = placer.object(plan, input, shape, None);
            let count = memory::object_at(first).map_or(0, |object| object.size / stride);
            // SAFETY: the object was just made, and lasts until the next reset.
            unsafe { stubs::supply(queue, first, stride, count, zero_allowed) };
        }
        (Home::Stdin, Shape::Numbers(run)) => {
            streams::set_stdin(&place::bytes(input, &plan.runs[*run]))
        }
        (Home::FailingAllocation, Shape::Number { slot, .. }) => heap::fail_at(input.values[*slot]),
        _ => {}
    }
}
