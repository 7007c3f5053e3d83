//! Gives each call of a run its objects, and records what became of them.

use std::ops::Range;

use kpath_runtime::Runtime;
use kpath_runtime::layout::{Owner, alignment_for};

use super::objects::{Ownership, StateObject, StateObjects};
use crate::api::{Handle, Passing};
use crate::exec::frame::Frame;
use crate::exec::helpers::Helper;
use crate::exec::numbers;
use crate::exec::pointers::Reachable;
use crate::exec::target::Target;
use crate::input::plan::{Layout, Pointee, Root, Shape};
use crate::model::cost;
use crate::model::ctype::Kind;
use crate::model::role::Role;
use crate::model::sequence::Fate;
use crate::model::value::{INPUT_ALIGNMENT, Value};

const POINTER: u64 = size_of::<u64>() as u64;

/// A call that has its objects.
#[derive(Clone)]
pub struct BoundCall<'a> {
    pub helper: Helper<'a>,
    /// Its part of [`Ledger::arguments`].
    arguments: Range<usize>,
    /// How many objects, allocations and frees there were before the call.
    pub objects: usize,
    allocations: usize,
    frees: u64,
    pub fate: Option<Fate>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallVerdict {
    Fine,
    /// A constructor made nothing.
    Failed,
    /// The call broke a rule, which could not be known before.
    Unfair,
}

pub struct Ledger<'a> {
    target: &'a Target<'a>,
    pub objects: StateObjects<'a>,
    /// The object of each handle of all the calls, one call after another. `None` is a null pointer.
    arguments: Vec<Option<usize>>,
}

pub fn word(runtime: &Runtime, at: u64) -> u64 {
    bytemuck::pod_read_unaligned(runtime.arena().bytes(at, POINTER))
}

pub fn set_word(runtime: &mut Runtime, at: u64, word: u64) {
    runtime.arena_mut().bytes_mut(at, POINTER).copy_from_slice(&word.to_le_bytes());
}

/// Allocates zeroed memory that stands for a local variable of the test.
fn zeroed(runtime: &mut Runtime, size: u64) -> Option<u64> {
    let align = alignment_for(size.max(1)).max(INPUT_ALIGNMENT);
    let start = runtime.arena_mut().allocate(size, align, Owner::Input)?;
    runtime.arena_mut().bytes_mut(start, size).fill(0);
    runtime.charge(cost::zero(size));
    Some(start)
}

impl<'a> Ledger<'a> {
    pub fn new(target: &'a Target<'a>) -> Self {
        Ledger { target, objects: StateObjects::default(), arguments: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.objects.0.clear();
        self.arguments.clear();
    }

    pub fn arguments(&self, call: &BoundCall<'_>) -> &[Option<usize>] {
        &self.arguments[call.arguments.clone()]
    }

    /// Chooses objects as the input asks. `None` if the rules allow no such call now.
    pub fn bind(
        &mut self,
        runtime: &mut Runtime,
        helper: Helper<'a>,
        roots: &[Root],
        values: &[u64],
    ) -> Option<BoundCall<'a>> {
        let (operation, first, known) =
            (helper.operation, self.arguments.len(), self.objects.0.len());
        let mut new = Vec::new();
        for handle in &operation.handles {
            let skip = match roots[handle.param].shape {
                Shape::Pointer { present: Some(slot), .. } if values[slot] == 0 => None,
                Shape::Pointer { pointee: Pointee::Made { which }, .. } => {
                    Some(which.map_or(0, |slot| values[slot]))
                }
                _ => None,
            };
            let chosen = &self.arguments[first..];
            let old = skip
                .filter(|_| !handle.is_new())
                .and_then(|skip| self.objects.choose(operation, handle, skip as usize, chosen));
            let may_be_new = handle.passing != Passing::Pointer && !handle.is_destroyed;
            self.arguments.push(match (skip, old) {
                (Some(_), None) if may_be_new => {
                    new.push(self.new_object(runtime, helper, handle)?);
                    Some(known + new.len() - 1)
                }
                (Some(_), None) => return None,
                _ => old,
            });
        }
        self.objects.0.extend(new);
        if !self.objects.may_call(operation, &self.arguments[first..]) {
            self.objects.0.truncate(known);
            return None;
        }
        Some(self.bound(helper, first, known))
    }

    /// Binds a destructor or a getter to the object `at`. Any other handle gets what that object depends on.
    pub fn bind_to(&mut self, helper: Helper<'a>, at: usize) -> Option<BoundCall<'a>> {
        let (operation, first) = (helper.operation, self.arguments.len());
        let object = self.objects.0.get(at).copied();
        for handle in &operation.handles {
            let is_subject = handle.is_destroyed || operation.handles.len() == 1;
            let chosen = if is_subject { at } else { object?.other? };
            let fits = self.objects.0[chosen].types & handle.types != 0
                && self.objects.may_pass(chosen, operation, handle, &[]);
            self.arguments.push(Some(fits.then_some(chosen)?));
        }
        Some(self.bound(helper, first, self.objects.0.len()))
    }

    fn bound(&self, helper: Helper<'a>, first: usize, objects: usize) -> BoundCall<'a> {
        BoundCall {
            helper,
            arguments: first..self.arguments.len(),
            objects,
            allocations: 0,
            frees: 0,
            fate: None,
        }
    }

    fn new_object(
        &self,
        runtime: &mut Runtime,
        helper: Helper<'_>,
        handle: &Handle,
    ) -> Option<StateObject<'a>> {
        let types = self.target.types();
        if handle.passing != Passing::Storage {
            return Some(StateObject::new(handle.types, 0, false));
        }
        let record = types.element(helper.operation.function.params[handle.param].variable.ty)?;
        Some(StateObject::new(handle.types, zeroed(runtime, types[record].size)?, true))
    }

    /// Puts the objects among the arguments, just before the call.
    pub fn pass(
        &self,
        runtime: &mut Runtime,
        call: &mut BoundCall<'_>,
        frame: &Frame,
    ) -> Option<()> {
        (call.allocations, call.frees) = (runtime.allocations().len(), runtime.frees());
        for (handle, argument) in call.helper.operation.handles.iter().zip(self.arguments(call)) {
            let mut address = argument.map_or(0, |at| self.objects.0[at].address);
            if argument.is_some() && matches!(handle.passing, Passing::Address | Passing::Out) {
                let variable = zeroed(runtime, POINTER)?;
                set_word(runtime, variable, address);
                address = variable;
            }
            set_word(runtime, frame.arguments[handle.param], address);
        }
        Some(())
    }

    /// Records what a call that has returned did with its objects: made, freed or handed them over.
    pub fn settle(
        &mut self,
        runtime: &mut Runtime,
        call: &mut BoundCall<'a>,
        frame: &Frame,
    ) -> CallVerdict {
        let operation = call.helper.operation;
        let has_freed = runtime.frees() > call.frees;
        let (mut verdict, may_consume) =
            (CallVerdict::Fine, has_freed && operation.handles.len() > 1);
        for (handle, nth) in operation.handles.iter().zip(call.arguments.clone()) {
            let Some(at) = self.arguments[nth] else { continue };
            if matches!(handle.passing, Passing::Address | Passing::Out) {
                self.objects.0[at].address =
                    word(runtime, word(runtime, frame.arguments[handle.param]));
            }
            let is_made = match (handle.passing, operation.success) {
                (Passing::Storage, Some(success)) => {
                    call.fate = Some(Fate::Equals(success));
                    self.number_returned(runtime, call, frame) == Value::Int(success.into())
                }
                (Passing::Out, _) => {
                    call.fate = Some(Fate::Stores(at + 1));
                    self.is_object(runtime, &self.objects.0[at])
                }
                _ => true,
            };
            if !is_made {
                (self.objects.0[at].status, verdict) = (Ownership::Gone, CallVerdict::Failed);
            }
            let object = &mut self.objects.0[at];
            if handle.is_new() {
                object.needs_memory = object.has_memory(runtime);
            } else if may_consume && object.needs_memory && !object.has_memory(runtime) {
                // Another object has used it up, though the function's name does not say so.
                self.objects.note_destroyed(at, true);
            }
        }
        if has_freed && !self.objects.note_frees(runtime, &self.arguments[call.arguments.clone()]) {
            return CallVerdict::Unfair;
        }
        let destroyed =
            operation.handles.iter().zip(self.arguments(call)).find(|(it, _)| it.is_destroyed);
        if let Some((_, &Some(at))) = destroyed {
            self.objects.note_destroyed(at, has_freed);
        }
        if !self.take_result(runtime, call, frame) && operation.role == Role::Makes {
            verdict = CallVerdict::Failed;
        }
        self.note_owners(runtime, call, has_freed);
        verdict
    }

    /// The same for a call that makes and destroys nothing, and has not returned.
    pub fn settle_unfinished(&mut self, runtime: &Runtime, call: &BoundCall<'a>) -> CallVerdict {
        let has_freed = runtime.frees() > call.frees;
        if has_freed && !self.objects.note_frees(runtime, &self.arguments[call.arguments.clone()]) {
            return CallVerdict::Unfair;
        }
        self.note_owners(runtime, call, has_freed);
        CallVerdict::Fine
    }

    fn number_returned(&self, runtime: &Runtime, call: &BoundCall<'_>, frame: &Frame) -> Value {
        let layout = Layout::of(&self.target.types()[call.helper.operation.function.returns]);
        numbers::read(runtime.arena().bytes(frame.result, layout.size()), layout)
    }

    /// Whether a pointer that a call has yielded can be a handle of its type.
    fn is_object(&self, runtime: &Runtime, object: &StateObject<'_>) -> bool {
        let ty = &self.target.build.api().types[object.types.trailing_zeros() as usize];
        runtime.arena().object_at(object.address).is_some_and(|it| {
            !matches!(it.owner, Owner::Freed | Owner::Returned)
                && (!ty.is_interior || (it.owner == Owner::Heap && it.start < object.address))
        })
    }

    /// Returns false if the function should have returned an object, and has not.
    fn take_result(
        &mut self,
        runtime: &mut Runtime,
        call: &mut BoundCall<'a>,
        frame: &Frame,
    ) -> bool {
        let operation = call.helper.operation;
        let returns = &self.target.types()[operation.function.returns];
        let mut object = match returns.kind {
            Kind::Record { .. } if operation.result != 0 => {
                let Some(address) = zeroed(runtime, returns.size) else { return false };
                let bytes = runtime.arena().bytes(frame.result, returns.size).to_vec();
                runtime.arena_mut().bytes_mut(address, returns.size).copy_from_slice(&bytes);
                let object = StateObject::new(operation.result, address, true);
                StateObject { needs_memory: object.has_memory(runtime), ..object }
            }
            Kind::Pointer { to_const: false, .. } => {
                StateObject::new(operation.result, word(runtime, frame.result), false)
            }
            _ => return true,
        };
        let is_fresh = runtime.arena().object_at(object.address).is_some_and(|found| {
            found.owner == Owner::Heap
                && runtime.allocations()[call.allocations..]
                    .iter()
                    .any(|it| it.start == found.start)
        });
        if operation.result == 0 {
            if is_fresh && self.is_the_callers(runtime, call, object.address) {
                call.fate = Some(Fate::Freed);
            }
            return true;
        }
        if !self.is_object(runtime, &object) {
            return false;
        }
        if self.objects.0.iter().all(|known| !known.is_live() || known.address != object.address) {
            let is_given_one = self.arguments(call).iter().any(Option::is_some);
            let is_heap =
                runtime.arena().object_at(object.address).is_some_and(|it| it.owner == Owner::Heap);
            let is_new =
                is_fresh || object.is_storage || (operation.role == Role::Makes && !is_heap);
            if !(is_new || (is_given_one && is_heap)) {
                object.status = Ownership::Borrowed;
            }
            self.objects
                .0
                .push(StateObject { is_handed_out: operation.role == Role::Makes, ..object });
            call.fate = Some(Fate::Made(self.objects.0.len()));
        }
        true
    }

    fn globals<'s>(&self, call: &'s BoundCall<'a>) -> impl Iterator<Item = u64> + use<'a, 's> {
        let program = &self.target.build.program;
        call.helper
            .reach
            .globals
            .iter()
            .map(|&at| &program.globals[at])
            .filter(|it| !it.constant)
            .map(|it| it.address)
    }

    /// Whether new memory is one whole allocation, which the library has kept no pointer to.
    fn is_the_callers(&self, runtime: &Runtime, call: &BoundCall<'a>, address: u64) -> bool {
        let live = self.objects.0.iter().filter(|it| it.is_live()).map(|it| it.address);
        runtime.arena().object_at(address).is_some_and(|it| it.start == address)
            && Reachable::from(runtime, [address]).count() == 1
            && !Reachable::from(runtime, live.chain(self.globals(call))).has(runtime, address)
    }

    fn note_owners(&mut self, runtime: &Runtime, call: &BoundCall<'a>, has_freed: bool) {
        let operation = call.helper.operation;
        let live = |(handle, nth): (&'a Handle, usize)| {
            self.arguments[nth]
                .filter(|&at| at < call.objects && self.objects.0[at].is_live())
                .map(|at| (handle, at))
        };
        let has_news = self.objects.0.len() > call.objects;
        let may_list = !call.helper.reach.writes.is_empty();
        if !has_news && !may_list && operation.handles.len() < 2 {
            return;
        }
        let given: Vec<_> =
            operation.handles.iter().zip(call.arguments.clone()).filter_map(live).collect();
        for new in call.objects..self.objects.0.len() {
            for &(_, at) in
                given.iter().filter(|_| self.objects.0[new].is_live()).collect::<Vec<_>>()
            {
                self.objects.relate_new(runtime, new, at);
            }
        }
        for (nth, &(handle, second)) in
            given.iter().enumerate().filter(|_| operation.role != Role::Observes)
        {
            given[..nth].iter().for_each(|&(_, first)| {
                self.objects.relate(runtime, first, second, handle, has_freed)
            });
        }
        if may_list && !self.objects.0.is_empty() {
            let listed = Reachable::from(runtime, self.globals(call));
            for (at, object) in self.objects.0.iter_mut().enumerate() {
                let is_listed = listed.has(runtime, object.address);
                if at >= call.objects {
                    object.lists_itself = is_listed;
                } else if given.iter().any(|&(_, it)| it == at) && !object.lists_itself {
                    object.listed_by = object.listed_by.or(Some(operation)).filter(|_| is_listed);
                }
            }
        }
    }

    /// A handle as a test passes it.
    pub fn value(&self, handle: &Handle, argument: Option<usize>) -> Value {
        argument.map_or(Value::Null, |at| Value::Made {
            number: at + 1,
            by_address: handle.passing != Passing::Pointer || self.objects.0[at].is_storage,
        })
    }
}
