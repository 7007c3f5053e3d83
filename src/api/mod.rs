//! Learns how a library's users build its state: which types are state, and which public functions
//! make, initialise, change, observe and destroy each.
//!
//! `signatures` reads each function alone. `state_types` then tells state from plain data, `roles`
//! gives the functions their parts, and `members` finds the struct members that the caller sets.

mod conduct;
mod members;
mod names;
mod roles;
mod signatures;
mod state_types;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use self::conduct::UnitInProject;
pub use self::conduct::overwrites;
pub use self::roles::{Handle, Operation, Passing};
pub use self::state_types::{StateType, TypeSet};
use crate::frontend::project::Project;
use crate::frontend::unit::{Function, Unit, Visibility};
use crate::model::ctype::{Kind, TypeId};
use crate::model::role::Role;

/// Each writer that supplies example data costs a short search.
const MOST_WRITERS: usize = 2;

#[derive(Default)]
pub struct Api {
    pub types: Vec<StateType>,
    /// Every public function that the unit's tests can call.
    pub operations: Vec<Operation>,
    /// The private functions that take no state, as steps that can end a sequence.
    private: Vec<Operation>,
    /// The canonical names of the records that are state, or part of it.
    records: BTreeSet<String>,
}

impl Api {
    pub fn learn(project: &Project, index: usize) -> Api {
        let sources = UnitInProject { project, index };
        let unit = sources.unit();
        let public = unit.functions.iter().filter(|it| it.visibility != Visibility::Private);
        let callable = public.chain(&unit.peers).filter(|function| function.name != "main");
        let signatures = signatures::read(&sources, &callable.collect::<Vec<_>>());
        let types = state_types::find(&sources, &signatures);
        let operations = signatures.iter().map(|it| roles::operation(&sources, it, &types));
        let mut records = BTreeSet::new();
        let mut pending: Vec<TypeId> = types.iter().filter_map(|ty| ty.record).collect();
        while let Some(id) = pending.pop() {
            let ty = &unit.source.types[id];
            pending.extend(unit.source.types.element(id));
            if let Kind::Record { fields, .. } = &ty.kind
                && records.insert(unit.canonical_name(ty).to_owned())
            {
                pending.extend(fields.iter().map(|field| field.ty));
            }
        }
        let mut api = Api { operations: operations.collect(), types, records, private: Vec::new() };
        let private = unit.functions.iter().filter(|it| it.visibility == Visibility::Private);
        let private = private.filter(|it| unit.has_static_state() && !api.takes_state(unit, it));
        api.private = Vec::from_iter(private.map(|function| Operation {
            function: function.clone(),
            role: Role::None,
            handles: Vec::new(),
            result: 0,
            success: None,
        }));
        api
    }

    pub fn records(&self) -> &BTreeSet<String> {
        &self.records
    }

    pub fn private_operation(&self, name: &str) -> Option<&Operation> {
        self.private.iter().find(|operation| operation.function.name == name)
    }

    pub fn operation(&self, name: &str) -> Option<&Operation> {
        self.operations.iter().find(|operation| operation.function.name == name)
    }

    /// Whether a parameter of this type leads straight to a record that only the library can fill in.
    pub fn is_state(&self, unit: &Unit, id: TypeId) -> bool {
        leads_to(unit, id, |name| self.types.iter().any(|ty| ty.is_record(name)))
    }

    /// Whether a function takes state, or something that state holds or points to.
    pub fn takes_state(&self, unit: &Unit, function: &Function) -> bool {
        function
            .params
            .iter()
            .any(|it| leads_to(unit, it.variable.ty, |name| self.records.contains(name)))
    }

    /// Whether a record is one by which the library links others, such as the node of an intrusive list.
    pub fn is_link(&self, unit: &Unit, id: TypeId) -> bool {
        let types = &unit.source.types;
        let name = unit.canonical_name(&types[id]);
        let is_own = |to| unit.canonical_name(&types[to]) == name;
        self.records.contains(name)
            && types.members(id).iter().all(|member| types.element(member.ty).is_some_and(is_own))
    }

    /// The functions whose output is input for `reader`, the shortest name first.
    pub fn writers_for(&self, reader: &str) -> Vec<&Operation> {
        let works =
            |it: &&Operation| !matches!(it.role, Role::Initialises | Role::Destroys | Role::None);
        let reader = self.operation(reader).filter(works).map(|it| &it.function.name);
        let writes = |it: &&Operation| {
            reader.is_some_and(|reader| names::writes_for(&it.function.name, reader))
        };
        let mut writers: Vec<_> = self.operations.iter().filter(works).filter(writes).collect();
        writers.sort_by_key(|it| it.function.name.len());
        writers.truncate(MOST_WRITERS);
        writers
    }

    /// The operations that make or take any of these types, and those that they need in turn.
    pub fn operations_on(&self, mut types: TypeSet) -> Vec<&Operation> {
        loop {
            let touches =
                |operation: &&Operation| (operation.takes() | operation.makes()) & types != 0;
            let chosen: Vec<_> = self.operations.iter().filter(touches).collect();
            let needed = chosen.iter().fold(types, |all, operation| all | operation.takes());
            if std::mem::replace(&mut types, needed) == needed {
                return chosen;
            }
        }
    }
}

/// Whether a type is, or points to, a record that is hidden or whose name satisfies `holds`.
fn leads_to(unit: &Unit, mut id: TypeId, holds: impl Fn(&str) -> bool) -> bool {
    let types = &unit.source.types;
    while let Some(to) = types.element(id) {
        id = to;
    }
    matches!(types[id].kind, Kind::Record { .. })
        && (unit.hidden_types.contains(&id) || holds(unit.canonical_name(&types[id])))
}
