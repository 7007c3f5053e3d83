//! Chooses the public functions that the tests of one function call beside it: to build its state,
//! to observe that, and to clean up.

use std::collections::BTreeSet;

use super::build::Build;
use super::callee::Callee;
use super::visibility::can_be_public;
use crate::api::{Operation, Passing, TypeSet};
use crate::contract::subject::Param;
use crate::input::calls::{Looping, Outline};
use crate::instrument::program::Reach;
use crate::model::ctype::Kind;
use crate::model::role::Role;
use crate::model::settings::Settings;

/// More getters in a test would bury what the call under test returns.
const MOST_GETTERS: usize = 6;

#[derive(Clone, Copy)]
pub struct Helper<'a> {
    pub operation: &'a Operation,
    pub reach: &'a Reach,
}

pub struct Helpers<'a> {
    pub tested: Helper<'a>,
    /// The helpers that may be called before it, in the order of the plan's `Calls::operations`.
    pub earlier: Vec<Helper<'a>>,
    pub getters: Vec<Helper<'a>>,
    pub destroyers: Vec<Helper<'a>>,
    /// The globals that the function reads, and that only calls can change.
    statics: BTreeSet<usize>,
}

/// The `globals` that the library can change, and that no user can set.
pub fn private_globals(build: &Build<'_>, globals: &BTreeSet<usize>) -> BTreeSet<usize> {
    let unit = build.unit();
    let is_private = |&index: &usize| {
        let global = &build.program.globals[index];
        let declared =
            unit.globals.iter().find(|it| Some(&it.variable.name) == global.name.as_ref());
        let is_outside =
            |name: &String| unit.source.undefined_data.iter().any(|it| it.name == *name);
        global.changeable
            && global.is_written
            && !global.is_presence
            && declared.is_none_or(|it| !it.public && !is_outside(&it.variable.name))
    };
    globals.iter().copied().filter(is_private).collect()
}

impl<'a> Helpers<'a> {
    /// `None` if the function has no state that calls can build.
    pub fn choose(build: &'a Build<'a>, name: &str, settings: &Settings) -> Option<Helpers<'a>> {
        let (api, unit) = (build.api(), build.unit());
        let helper = |operation: &'a Operation, required: &[String]| {
            let reach = Callee::reach_of(build, &operation.function.name, Some(operation)).ok()?;
            let invents = |(at, param): (usize, &Param)| {
                operation.handle(at).is_none() && api.is_state(unit, param.variable.ty)
            };
            let is_sound = operation.function.name == name
                || !operation.function.params.iter().enumerate().any(invents);
            (is_sound && !Callee::has_stated_state(build, operation, required))
                .then_some(Helper { operation, reach })
        };
        let is_wanted = settings.builds_state() && settings.oracle.is_none();
        let private = || api.private_operation(name).filter(|_| settings.follows_public_calls);
        let tested =
            helper(api.operation(name).or_else(private).filter(|_| is_wanted)?, &settings.require)?;
        let is_public =
            can_be_public(build, &tested.operation.function, Some(tested.operation), tested.reach);
        let usable: Vec<Helper> = (api.operations.iter().filter(|it| it.role != Role::None))
            .filter_map(|operation| helper(operation, &[]))
            .filter(|it| {
                !is_public
                    || can_be_public(build, &it.operation.function, Some(it.operation), it.reach)
            })
            .collect();

        let mut statics = private_globals(build, &tested.reach.reads);
        statics.retain(|global| usable.iter().any(|it| it.reach.writes.contains(global)));
        let mut helpers = Helpers {
            tested,
            earlier: Vec::new(),
            getters: Vec::new(),
            destroyers: Vec::new(),
            statics,
        };
        let on_statics = usable.iter().filter(|it| helpers.changes_statics(it));
        let types = on_statics.fold(tested.operation.takes(), |all, it| all | it.operation.takes());
        let on_types = api.operations_on(types);
        // A loop must be rid of what a call yields in each turn.
        let yielded = on_types.iter().fold(0, |all, it| all | it.makes());
        let ends_a_turn = |it: &Operation| {
            it.function.params.len() == 1
                && it.destroyed().is_some_and(|it| it.types & yielded != 0)
        };
        let is_earlier = |it: &Helper| {
            let has_effect = it.operation.role != Role::Observes || it.operation.makes() != 0;
            helpers.changes_statics(it)
                || ends_a_turn(it.operation)
                || (has_effect && on_types.iter().any(|other| std::ptr::eq(*other, it.operation)))
        };
        helpers.earlier = usable.iter().copied().filter(is_earlier).collect();
        helpers.getters = helpers.getters_among(build, &usable);
        let takes_only_objects = |it: &Operation| it.handles.len() == it.function.params.len();
        let destroys =
            |it: &Helper| it.operation.destroyed().is_some() && takes_only_objects(it.operation);
        let made = helpers
            .earlier
            .iter()
            .fold(tested.operation.makes(), |all, it| all | it.operation.makes());
        helpers.destroyers = (usable.iter().copied().filter(destroys))
            .filter(|it| it.operation.takes() & made != 0)
            .collect();
        let has_state = made | tested.operation.takes() != 0
            || !helpers.earlier.is_empty()
            || !helpers.getters.is_empty();
        has_state.then_some(helpers)
    }

    /// Whether a helper writes one of the `statics`, or may change what one points to.
    fn changes_statics(&self, helper: &Helper<'_>) -> bool {
        let Helper { operation, reach } = helper;
        !reach.writes.is_disjoint(&self.statics)
            || (!reach.reads.is_disjoint(&self.statics)
                && operation.role != Role::Observes
                && operation.takes() | operation.makes() == 0)
    }

    fn getters_among(&self, build: &Build<'_>, usable: &[Helper<'a>]) -> Vec<Helper<'a>> {
        let (tested, source) = (self.tested.operation, &build.unit().source);
        let changed = match tested.role {
            Role::Observes => tested.result,
            _ => tested.takes() | tested.makes(),
        };
        // A test that includes the source can look at its static variables itself.
        let mut written = private_globals(build, &self.tested.reach.writes);
        written.retain(|_| !source.headers.is_empty());
        let is_getter = |&Helper { operation, reach }: &Helper| {
            let returns = &source.types[operation.function.returns];
            let pointee = source.types.element(operation.function.returns);
            let is_value = (returns.is_number() && returns.size <= 8)
                || pointee.is_some_and(|to| source.types[to].kind == Kind::Char);
            let sees_change = match (&operation.handles[..], operation.function.params.len()) {
                ([handle], 1) => handle.passing == Passing::Pointer && handle.types & changed != 0,
                (_, params) => params == 0 && !reach.reads.is_disjoint(&written),
            };
            operation.role == Role::Observes
                && reach.writes.is_empty()
                && reach.stubs.is_empty()
                && is_value
                && sees_change
        };
        usable.iter().copied().filter(is_getter).take(MOST_GETTERS).collect()
    }

    pub fn all(&self) -> impl Iterator<Item = &Helper<'a>> {
        self.earlier.iter().chain(&self.getters).chain(&self.destroyers)
    }

    /// Whether the earlier calls can make all that the function needs.
    pub fn can_provide(&self) -> bool {
        let mut made: TypeSet = 0;
        let is_met =
            |helper: &Helper, made| needs(helper.operation).iter().all(|need| need & made != 0);
        for _ in &self.earlier {
            let possible = self
                .earlier
                .iter()
                .filter(|it| is_met(it, made) || it.operation.result & it.operation.takes() != 0);
            made = possible.fold(made, |all, it| all | it.operation.makes());
        }
        is_met(&self.tested, made)
    }

    /// Whether a helper sets up the static state that the function reads.
    pub fn is_setup(&self, helper: &Helper<'_>) -> bool {
        let is_static = |it: &Operation| it.role == Role::Initialises && it.handles.is_empty();
        is_static(helper.operation)
            && !is_static(self.tested.operation)
            && self.changes_statics(helper)
    }

    pub fn outline(&self, helper: &Helper<'_>) -> Outline {
        let (operation, tested) = (helper.operation, self.tested.operation);
        let is_changer = operation.takes() & tested.takes() != 0 && operation.destroyed().is_none();
        Outline {
            needs: needs(operation),
            makes: operation.makes(),
            destroys: operation.destroyed().map_or(0, |handle| handle.types),
            looping: looping(operation),
            // Beside an object, static state is only what another object leaves there, as a task does.
            is_central: is_changer
                || ((tested.takes() == 0 || operation.makes() != 0)
                    && self.changes_statics(helper)),
            changes_statics: self.changes_statics(helper),
            is_setup: self.is_setup(helper),
            is_tested: std::ptr::eq(operation, tested),
        }
    }
}

fn looping(operation: &Operation) -> Looping {
    let new = operation.handles.iter().filter(|it| it.is_new()).count();
    let is_replaced = operation.handles.iter().any(|it| it.passing == Passing::Address);
    match (new + usize::from(operation.result != 0), operation.role) {
        (0, Role::Changes) if operation.handles.len() <= 1 => Looping::Alone,
        _ if is_replaced => Looping::Never,
        (0, Role::Changes | Role::Destroys) if !operation.handles.is_empty() => Looping::Closes,
        (1, _) if operation.destroyed().is_none() => Looping::Opens,
        _ => Looping::Never,
    }
}

/// The objects that must be there before a call.
pub fn needs(operation: &Operation) -> Vec<TypeSet> {
    let given =
        operation.handles.iter().filter(|it| it.passing == Passing::Pointer || it.is_destroyed);
    given.map(|handle| handle.types).collect()
}
