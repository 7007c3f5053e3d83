//! Whether the sizes and tokens in a finding's calls are ones that a caller would pass.

use crate::api::Operation;
use crate::contract::expr::{Builtin, Expr};
use crate::contract::names;
use crate::contract::place::is_atom;
use crate::exec::target::Target;
use crate::input::plan::ObjectInfo;
use crate::model::ctype::{Kind, Types, Variable};
use crate::model::sequence::Sequence;
use crate::model::value::{Value, Values};

/// Whether the caller says how long an object is: by a clause, a terminator, or a length beside it.
pub fn has_its_size(target: &Target<'_>, sequence: &Sequence, object: &ObjectInfo) -> bool {
    let tested = target.signature().params;
    let earlier = sequence.before.iter().map(|call| (&call.signature.params, &call.inputs));
    let calls = || earlier.clone().chain([(&tested, &sequence.inputs)]);
    let has_length_beside = |(params, _): (&Vec<Variable>, _)| {
        params.windows(2).any(|pair| {
            pair[0].name == object.place
                && (names::is_size(&pair[1].name) || names::is_length(&pair[1].name))
        })
    };
    match &object.guessed_len {
        None => true,
        // A caller would put a null pointer behind those that it counts.
        Some(_) if object.runs_to_null => false,
        // A length beside a string was drawn with no regard to it.
        Some(Expr::Call(Builtin::Len, _)) => object.is_text && !calls().any(has_length_beside),
        Some(len) => {
            let is_apart = |call| stand_apart(target, call, &object.place, len);
            is_atom(len)
                && !calls().any(is_apart)
                && object
                    .revisable
                    .as_ref()
                    .is_none_or(|it| !target.revisions.sizes.contains_key(&it.holder))
        }
    }
}

/// Whether a parameter between a pointer and its guessed length casts doubt on the guess. That is a pointer
/// to another kind of data or a cursor into the same, to which the length may as well belong, or a
/// dimension, which may multiply the length.
fn stand_apart(
    target: &Target<'_>,
    (params, values): (&Vec<Variable>, &Values),
    pointer: &str,
    len: &Expr,
) -> bool {
    let len = if let Expr::Index(array, _) = len { array } else { len };
    let (Expr::Name(len), types) = (len, target.types()) else { return false };
    let position = |name: &str| params.iter().position(|param| param.name == name);
    let (Some(from), Some(to)) = (position(pointer), position(len)) else { return false };
    let pointee = |param: &Variable| types.element(param.ty).map(|to| &types[to].kind);
    let casts_doubt = |it: &Variable| match pointee(it) {
        None => names::is_dimension(&it.name),
        kind => {
            kind != pointee(&params[from]) || matches!(values.get(&it.name), Some(Value::At(_)))
        }
    };
    !names::belongs_to(len, pointer) && params[from..to.max(from)].iter().any(casts_doubt)
}

/// Whether a call says how much the caller has put into a buffer that the library lends, as
/// `commit(ring, len)` does after `reserve(ring, len)`. No test fills such a buffer.
pub fn measures_a_lent_buffer(target: &Target<'_>, sequence: &Sequence) -> bool {
    let (api, types) = (target.build.api(), target.types());
    let lends = |it: &Operation| lends_memory(types, it);
    operations(target, sequence).filter(|it| !lends(it)).any(|call| {
        let mut lenders = api.operations.iter().filter(|it| it.takes() & call.takes() != 0);
        let mut sizes = arguments(call).map(|it| &it.name).filter(|name| names::is_size(name));
        arguments(call).all(|it| !types[it.ty].is_pointer())
            && sizes.next().is_some_and(|size| {
                lenders.any(|it| lends(it) && arguments(it).any(|it| it.name == *size))
            })
    })
}

/// Whether a call takes what only another call on the same object gives out: a block to free, or a number
/// such as a handle or a mark. A test draws these like any other input.
pub fn makes_up_a_token(target: &Target<'_>, sequence: &Sequence) -> bool {
    let (api, types) = (target.build.api(), target.types());
    operations(target, sequence).any(|call| {
        let others = || api.operations.iter().filter(|it| it.takes() & call.takes() != 0);
        let gives_back = names::frees(&call.function.name)
            || names::words(&call.function.name).contains(&"release".to_owned());
        arguments(call).any(|param| match types[param.ty].kind {
            Kind::Int { .. } => {
                names::is_token(&param.name) && others().any(|it| it.function.returns == param.ty)
            }
            _ => {
                gives_back
                    && others().any(|it| lends_memory(types, it) && it.function.returns == param.ty)
            }
        })
    })
}

fn operations<'a>(
    target: &'a Target<'_>,
    sequence: &'a Sequence,
) -> impl Iterator<Item = &'a Operation> {
    let called = sequence.before.iter().map(|call| &call.function).chain([&target.function.name]);
    called.filter_map(|name| target.build.api().operation(name))
}

fn lends_memory(types: &Types, operation: &Operation) -> bool {
    let Kind::Pointer { to, to_const: false } = types[operation.function.returns].kind else {
        return false;
    };
    operation.result == 0 && (types[to].kind == Kind::Void || types[to].size == 1)
}

/// The parameters that are no handles.
fn arguments(operation: &Operation) -> impl Iterator<Item = &Variable> {
    let params = operation.function.params.iter().enumerate();
    params.filter(|(at, _)| operation.handle(*at).is_none()).map(|(_, param)| &param.variable)
}
