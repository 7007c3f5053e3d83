//! Whether a finding is one that a caller who keeps the rules can bring about.
//!
//! Its calls must be public, and pass only numbers, strings, buffers with their lengths, plain data
//! and what the library has made.

use super::sizes::{has_its_size, makes_up_a_token, measures_a_lent_buffer};
use crate::contract::usage::Holder;
use crate::exec::target::Target;
use crate::frontend::conditions::ParameterUse;
use crate::frontend::unit::Visibility;
use crate::input::plan::{ObjectInfo, Root, RootKind, Shape};
use crate::input::walk::Input;
use crate::instrument::program::{BranchInfo, Operands};
use crate::model::comparison::Relation;
use crate::model::ctype::{Kind, TypeId, Variable};
use crate::model::library;
use crate::model::path::Path;
use crate::model::report::{Finding, FindingKind};
use crate::model::sequence::Sequence;
use crate::model::source::StubRole;
use crate::model::value::{Value, Values};

/// `overrun` is the object of the input that the run accessed out of bounds, if there is one.
pub fn is_confirmed(
    target: &Target<'_>,
    input: &Input,
    finding: &Finding,
    overrun: Option<&ObjectInfo>,
) -> bool {
    let (plan, source) = (&target.plan, &target.unit().source);
    let is_given = |root: &Root| finding.sequence.inputs.contains_key(&root.name);
    let is_real = |root: &Root| match (&root.kind, &root.shape) {
        (_, Shape::Pointer { present: Some(slot), .. }) if input.values[*slot] == 0 => {
            !is_doubtful_as_null(target, root, finding.kind)
        }
        _ => !is_given(root) || !is_made_up(target, root),
    };
    let is_undefined = |&global: &usize| {
        let name = target.build.program.globals[global].name.as_ref();
        source.undefined_data.iter().any(|data| Some(&data.name) == name)
    };
    let tested = (&target.signature().params, &finding.sequence.inputs);
    let earlier = finding.sequence.before.iter().map(|call| (&call.signature.params, &call.inputs));
    let has_sound_arguments = |(params, values): (&Vec<Variable>, &Values)| {
        params.iter().all(|param| match values.get(&param.name) {
            Some(Value::Null | Value::Made { .. } | Value::At(_)) => true,
            Some(Value::List(items)) if items.is_empty() => true,
            _ => is_plain(target, param.ty),
        })
    };
    target.function.visibility != Visibility::Private
        && earlier.chain([tested]).all(has_sound_arguments)
        && !replaces_a_work_area(target, &finding.sequence)
        && !measures_a_lent_buffer(target, &finding.sequence)
        && !makes_up_a_token(target, &finding.sequence)
        // The next call may be made by the very task that has blocked.
        && !finding.sequence.switches_tasks()
        && finding.kind != FindingKind::Sandbox
        && plan.left_out.is_empty()
        && overrun.is_none_or(|object| has_its_size(target, &finding.sequence, object))
        && plan.roots_in_use(&input.values).all(is_real)
        && !target.reach.globals.iter().any(is_undefined)
}

/// Whether a root has values that a real program may never produce: a global, or the results of a stub.
/// Stubs of the C library do not count, since they keep to its manual.
pub fn is_made_up(target: &Target<'_>, root: &Root) -> bool {
    let (source, units) = (&target.unit().source, &target.build.sources.project.units);
    let linked = source.links.iter().map(|&at| &units[at].source);
    let stubs = linked.chain([source]).flat_map(|source| &source.stubs);
    let mut stubs = stubs.filter(|stub| {
        stub.role == StubRole::Library
            && library::find(&stub.name).is_none_or(|it| !it.has_loose_results)
    });
    match root.kind {
        RootKind::Global { .. } => true,
        RootKind::Stub { .. } => {
            !stubs.any(|stub| stub.stores.iter().chain([&0]).any(|&nth| stub.key(nth) == root.name))
        }
        _ => false,
    }
}

/// Whether the last call goes on with records that an earlier one has filled in, as a parser does with
/// its tokens. A caller would pass the same ones, and each call of a test has its own.
fn replaces_a_work_area(target: &Target<'_>, sequence: &Sequence) -> bool {
    let types = target.types();
    let mut earlier = sequence.before.iter().flat_map(|call| &call.signature.params);
    earlier.any(|given| {
        let mut params = target.function.params.iter().map(|param| &param.variable).enumerate();
        params.any(|(at, param)| {
            let Kind::Pointer { to, to_const: false } = types[param.ty].kind else { return false };
            param.ty == given.ty
                && matches!(types[to].kind, Kind::Record { .. })
                && target.evidence.of(&Holder::Param(at)).uses.walked
        })
    })
}

/// Whether a reader would blame a fault on `root` being null. A parameter of the function is known to
/// accept null only if the function itself tests it for null.
pub fn is_doubtful_as_null(target: &Target<'_>, root: &Root, kind: FindingKind) -> bool {
    let params = &target.plan.roots[..target.function.params.len()];
    let is_untested = |param| {
        let uses = target.function.usage.pointers.get(&Holder::Param(param));
        uses.is_none_or(|uses| !uses.null_tested)
    };
    let position = params.iter().position(|param| std::ptr::eq(param, root));
    position.map_or(kind == FindingKind::NullDereference, is_untested)
}

/// Whether a type is plain data: whatever values it is filled with, the object is sound.
fn is_plain(target: &Target<'_>, id: TypeId) -> bool {
    let types = target.types();
    match types[id].kind {
        _ if target.build.api().is_state(target.unit(), id) => false,
        Kind::Pointer { to, .. } | Kind::Array { of: to, .. } => is_plain(target, to),
        Kind::Record { union, .. } => {
            let mut members = types.members(id);
            let is_link = |id| {
                matches!(types[id].kind, Kind::Record { .. })
                    && target.build.api().is_link(target.unit(), id)
            };
            members.retain(|member| target.helpers.is_none() || !is_link(member.ty));
            let has =
                |is: fn(&Kind) -> bool| members.iter().any(|member| is(&types[member.ty].kind));
            // A number beside an array may be an index into it.
            let has_index = has(|kind| matches!(kind, Kind::Array { .. }))
                && has(|kind| matches!(kind, Kind::Int { .. }));
            let has_pointer = |id| {
                std::iter::successors(Some(id), |&id| types.element(id))
                    .any(|id| types[id].is_pointer())
            };
            !union
                && !has_index
                && members.iter().all(|it| !has_pointer(it.ty) && is_plain(target, it.ty))
        }
        Kind::Opaque | Kind::Oversized | Kind::Unsupported => false,
        _ => true,
    }
}

/// Whether the last condition before a failed assertion or an `abort` is about what the caller passed.
/// In a callee, members behind a pointer are the library's own doing, unless one is a pointer that the
/// caller should have had set.
pub fn blames_an_argument(target: &Target<'_>, path: &Path) -> bool {
    let Some(&step) = path.0.last() else { return false };
    let (symbol, branch) = (&target.alphabet[step], target.branches[step.0 as usize]);
    let program = &target.build.program;
    let BranchInfo { goal, routine, condition, .. } = program.branches[branch];
    let is_unset = goal.operands == Operands::Pointers && goal.relation == Relation::Equal;
    match program.routines[routine].parameter_uses[condition] {
        ParameterUse::None => false,
        ParameterUse::Members => symbol.routine == 0 || is_unset,
        ParameterUse::Values => true,
    }
}
