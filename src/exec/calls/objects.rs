//! The objects that the library has made in one run, and the rules that a user keeps with them:
//! nothing is used once it is destroyed or handed over, and nothing outlives what it depends on.
//!
//! Who owns what is read from memory after each call.

use kpath_runtime::Runtime;
use kpath_runtime::layout::Owner;

use crate::api::{Handle, Operation, Passing, TypeSet};
use crate::exec::pointers::Reachable;
use crate::model::cost;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ownership {
    Owned,
    /// It is a part of another object, or of static state.
    Borrowed,
    /// It was handed to another object.
    Held,
    Gone,
}

/// A variable of the test.
#[derive(Clone, Copy)]
pub struct StateObject<'a> {
    pub types: TypeSet,
    pub address: u64,
    /// The variable is the object itself, and not a pointer to it.
    pub is_storage: bool,
    pub status: Ownership,
    /// The object that it was borrowed from, was handed to, or depends on.
    pub other: Option<usize>,
    /// A function that makes objects has handed it out, as a pool does, and no getter.
    pub is_handed_out: bool,
    /// The operation that has put it into static state, for as long as it is there.
    pub listed_by: Option<&'a Operation>,
    /// Its constructor has put it into static state, so its destructor will take it out.
    pub lists_itself: bool,
    /// Its destructor has freed something, so what it still points to is lost.
    pub is_released: bool,
    /// It is storage to which its constructor gave an allocation.
    pub needs_memory: bool,
}

impl StateObject<'_> {
    pub fn new(types: TypeSet, address: u64, is_storage: bool) -> Self {
        StateObject {
            types,
            address,
            is_storage,
            status: Ownership::Owned,
            other: None,
            is_handed_out: false,
            listed_by: None,
            lists_itself: false,
            is_released: false,
            needs_memory: false,
        }
    }

    pub fn is_live(&self) -> bool {
        self.status != Ownership::Gone && self.address != 0
    }

    /// Whether it is storage with a pointer to an allocation.
    pub fn has_memory(&self, runtime: &Runtime) -> bool {
        let arena = runtime.arena();
        let storage = arena.object_at(self.address).filter(|_| self.is_storage);
        let words = storage.map_or(&[][..], |it| arena.bytes(it.start, it.size).as_chunks().0);
        runtime.charge(cost::scan_pointers(size_of_val(words) as u64));
        let mut pointees = words.iter().filter_map(|&it| arena.object_at(u64::from_le_bytes(it)));
        pointees.any(|it| it.owner == Owner::Heap)
    }
}

/// The objects of a run, in the order of their making.
#[derive(Default)]
pub struct StateObjects<'a>(pub Vec<StateObject<'a>>);

/// For each of an operation's handles, the index of its object; `None` for a null pointer.
pub type ObjectArguments = [Option<usize>];

impl<'a> StateObjects<'a> {
    /// The object for a handle: skips the `skip` newest of its type, and takes the next that may be used.
    pub fn choose(
        &self,
        operation: &Operation,
        handle: &Handle,
        skip: usize,
        chosen: &ObjectArguments,
    ) -> Option<usize> {
        let alike = || (0..self.0.len()).rev().filter(|&at| self.0[at].types & handle.types != 0);
        let count = alike().count();
        if count == 0
            || (handle.passing == Passing::Address && !handle.is_destroyed && skip >= count)
        {
            return None;
        }
        let mut in_turn = alike().cycle().skip(skip % count).take(count);
        in_turn
            .find(|&at| !chosen.contains(&Some(at)) && self.may_pass(at, operation, handle, chosen))
    }

    pub fn may_pass(
        &self,
        at: usize,
        operation: &Operation,
        handle: &Handle,
        chosen: &ObjectArguments,
    ) -> bool {
        let object = &self.0[at];
        let is_taken_away =
            handle.is_destroyed || handle.is_freed || handle.passing == Passing::Address;
        let is_ours = match object.status {
            Ownership::Gone => false,
            Ownership::Owned => !handle.is_part,
            _ if handle.is_part => chosen.first() == Some(&object.other),
            // It goes back to the object that it came from.
            Ownership::Borrowed if handle.is_destroyed && object.is_handed_out => {
                object.other.is_some() && chosen.first() == Some(&object.other)
            }
            Ownership::Borrowed => {
                !is_taken_away && (handle.is_const || operation.handles.len() == 1)
            }
            Ownership::Held => false,
        };
        let is_in_the_way =
            object.listed_by.is_some_and(|it| is_taken_away || std::ptr::eq(it, operation));
        is_ours
            && !is_in_the_way
            && (object.address != 0 || (handle.passing == Passing::Address && !handle.is_destroyed))
            && !(object.is_storage && (handle.is_freed || handle.passing == Passing::Address))
    }

    pub fn dependents(&self, of: usize) -> impl Iterator<Item = usize> {
        let depends = move |&at: &usize| {
            self.0[at].status == Ownership::Owned && self.0[at].other == Some(of)
        };
        (0..self.0.len()).filter(depends)
    }

    /// While an iterator or an open file lives, what it belongs to is changed only together with it.
    pub fn may_call(&self, operation: &Operation, arguments: &ObjectArguments) -> bool {
        let opens_another = operation.handles.iter().any(|it| it.passing == Passing::Storage);
        operation.handles.iter().zip(arguments).all(|(handle, &argument)| {
            let mut dependents = argument.into_iter().flat_map(|at| self.dependents(at)).peekable();
            dependents.peek().is_none()
                || (!handle.is_destroyed
                    && (handle.is_const
                        || opens_another
                        || dependents.any(|it| arguments.contains(&Some(it)))))
        })
    }

    /// Returns false if a call has freed what was not the caller's to give.
    pub fn note_frees(&mut self, runtime: &Runtime, arguments: &ObjectArguments) -> bool {
        let mut is_fair = true;
        for (at, object) in self.0.iter_mut().enumerate().filter(|(_, it)| it.is_live()) {
            if runtime.arena().object_at(object.address).is_some_and(|it| it.owner == Owner::Freed)
            {
                let is_lent = object.status == Ownership::Borrowed && arguments == [Some(at)];
                is_fair &= !object.is_storage && !is_lent;
                object.status = Ownership::Gone;
            }
        }
        is_fair
    }

    pub fn note_destroyed(&mut self, at: usize, has_freed: bool) {
        (self.0[at].status, self.0[at].is_released) = (Ownership::Gone, has_freed);
        let is_part =
            |it: &&mut StateObject| it.status == Ownership::Borrowed && it.other == Some(at);
        self.0.iter_mut().filter(is_part).for_each(|part| part.status = Ownership::Gone);
    }

    /// Finds out how a new object stands to one that its call was given.
    pub fn relate_new(&mut self, runtime: &Runtime, new: usize, given: usize) {
        let of_new = Reachable::from(runtime, [self.0[new].address]);
        if self.0[new].is_storage && of_new.count() == 1 {
            return;
        }
        let of_given = Reachable::from(runtime, [self.0[given].address]);
        if !self.0[new].is_storage && of_given.has(runtime, self.0[new].address) {
            (self.0[new].status, self.0[new].other) = (Ownership::Borrowed, Some(given));
        } else if of_new.has(runtime, self.0[given].address) || of_new.shares_memory_with(&of_given)
        {
            let is_successor = self.0[new].types == self.0[given].types && !self.0[new].is_storage;
            match (is_successor, self.0[given].status) {
                (true, Ownership::Owned) => self.hand_over(given, new),
                _ => self.0[new].other = self.0[new].other.or(Some(given)),
            }
        }
    }

    /// Finds out whether a call has handed one of two objects to the other, or taken it out.
    pub fn relate(
        &mut self,
        runtime: &Runtime,
        first: usize,
        second: usize,
        handle: &Handle,
        has_freed: bool,
    ) {
        let are_tied = self.0[first].other == Some(second) || self.0[second].other == Some(first);
        if are_tied && !handle.is_part {
            return;
        }
        let [of_first, of_second] =
            [first, second].map(|at| Reachable::from(runtime, [self.0[at].address]));
        let first_holds = of_first.has(runtime, self.0[second].address);
        // A struct that was passed by its address may have been copied, and its memory freed since.
        let is_emptied = has_freed && !handle.is_const && of_second.has_freed_memory();
        if handle.is_part {
            let is_whole = runtime
                .arena()
                .object_at(self.0[second].address)
                .is_some_and(|it| it.owner == Owner::Heap);
            if !first_holds && is_whole && !of_first.shares_memory_with(&of_second) {
                (self.0[second].status, self.0[second].other) = (Ownership::Owned, None);
            }
        } else if of_second.has(runtime, self.0[first].address) && !first_holds {
            self.hand_over(first, second);
        } else if first_holds || is_emptied || of_first.shares_memory_with(&of_second) {
            self.hand_over(second, first);
        }
    }

    fn hand_over(&mut self, at: usize, to: usize) {
        if self.0[at].status == Ownership::Owned {
            (self.0[at].status, self.0[at].other) = (Ownership::Held, Some(to));
        }
    }

    /// The next object that the test should destroy, leaving out those that were `tried`.
    pub fn next_to_destroy(&self, runtime: &Runtime, tried: &[usize]) -> Option<usize> {
        let is_due = |&at: &usize| {
            let object = &self.0[at];
            // What it was handed to is gone, and has left it whole: it was only lent.
            let is_back = || {
                object.other.is_some_and(|holder| self.0[holder].status == Ownership::Gone)
                    && !Reachable::from(runtime, [object.address]).has_freed_memory()
            };
            object.is_live()
                && !tried.contains(&at)
                && object.listed_by.is_none()
                && self.dependents(at).next().is_none()
                && (object.status == Ownership::Owned
                    || (object.status == Ownership::Held && is_back()))
        };
        (0..self.0.len()).rev().find(is_due)
    }
}
