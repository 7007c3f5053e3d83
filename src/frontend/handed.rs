//! What a function hands to callees that may be stubs: the evidence for what those fill.

#![allow(non_upper_case_globals)]

use std::collections::{HashMap, HashSet};

use clang_sys::*;

use super::libclang::{Cursor, Type};
use super::terms::uncast;
use super::types::TypeTable;
use crate::contract::names;
use crate::model::ctype::TypeId;
use crate::model::library::{self, Use};

/// Records within records are looked into so far, and taken to hold pointers below that.
const MOST_LEVELS: usize = 8;
/// What a variable is called that takes the number of elements which a call has delivered.
const AMOUNTS: [&str; 5] = ["got", "nread", "read", "received", "nrx"];

/// One pointer argument of one call. Positions count from 0.
#[derive(Clone, Debug)]
pub struct Handed {
    /// The function, or the variable or member that points to it.
    pub callee: String,
    pub is_indirect: bool,
    pub position: usize,
    /// The parameter's name in the prototype, or else that of the argument.
    pub name: String,
    /// The arguments whose product is its length.
    pub factors: Vec<usize>,
    pub object: Object,
    /// The type of that, if it is plain, is no array, and can be named outside the function.
    pub ty: Option<TypeId>,
    /// The function has put something there before the call.
    pub is_prepared: bool,
    /// The function also passes it on as a string.
    pub is_string: bool,
    /// The call's result goes into a variable that is named like a length.
    pub yields_length: bool,
}

/// What an argument points to, by its type before any cast. Sizes are in bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Object {
    /// One variable or member without pointers.
    Plain(u64),
    Array(u64),
    /// Numbers, of which it is not known how many there are. The size is that of one.
    Elements(u64),
    WithPointers(u64),
    Unknown,
}

pub fn of_body(body: Cursor<'_>, table: &mut TypeTable) -> Vec<Handed> {
    let (mut all, mut prepared, mut receivers) = (Vec::new(), HashSet::new(), HashMap::new());
    let nodes = body.descendants();
    let strings = HashSet::from_iter(nodes.iter().flat_map(|&node| strings_of(node)));
    for node in nodes {
        match (node.kind(), &node.operands()[..]) {
            (CXCursor_VarDecl, &[.., value]) => {
                receivers.insert(uncast(value).expression_identity(), node.name());
            }
            (CXCursor_BinaryOperator, &[place, value])
                if node.binary_operator() == CXBinaryOperator_Assign =>
            {
                receivers.insert(uncast(value).expression_identity(), place.bare().name());
                let is_part = place.bare().kind() != CXCursor_DeclRefExpr;
                prepared.extend(root(place).filter(|_| is_part && value.constant() != Some(0)));
            }
            (CXCursor_CallExpr, [callee, arguments @ ..]) => {
                let receiver = receivers.get(&node.expression_identity());
                let call = Call { callee: *callee, arguments, receiver };
                all.extend(call.handed(&prepared, &strings, table));
                prepared.extend(call.written_by_library());
            }
            _ => {}
        }
    }
    all
}

struct Call<'a, 't> {
    callee: Cursor<'t>,
    arguments: &'a [Cursor<'t>],
    /// The name of what its result is assigned to.
    receiver: Option<&'a String>,
}

impl<'t> Call<'_, 't> {
    fn handed(
        &self,
        prepared: &HashSet<usize>,
        strings: &HashSet<usize>,
        table: &mut TypeTable,
    ) -> Vec<Handed> {
        let is_holder =
            |it: &Cursor<'_>| [CXCursor_DeclRefExpr, CXCursor_MemberRefExpr].contains(&it.kind());
        let holder = [self.callee].into_iter().chain(self.callee.descendants()).find(is_holder);
        let Some(declaration) = holder.and_then(Cursor::referenced) else { return Vec::new() };
        let is_indirect = declaration.kind() != CXCursor_FunctionDecl;
        let is_real =
            || declaration.definition().is_some() || declaration.location().in_system_header();
        if !is_indirect && is_real() {
            return Vec::new();
        }
        let params = parameter_names(declaration, self.arguments.len());
        let is_amount = |name: &String| {
            names::is_length(name) || names::words(name).iter().any(|it| AMOUNTS.contains(&&**it))
        };
        let pointers = self.arguments.iter().enumerate().filter(|(_, it)| {
            it.ty().is_pointer_like()
                && !it.ty().element().is_const()
                && !it.ty().element().is_function()
        });
        let describe = |(position, &argument): (usize, &Cursor<'t>)| {
            let object = object_of(argument);
            let pointee = uncast(argument).ty().element().canonical();
            let is_nameable =
                || !pointee.declaration().is_local() && !pointee.spelling().contains("(unnamed");
            Handed {
                callee: declaration.name(),
                is_indirect,
                position,
                name: Some(params[position].clone())
                    .filter(|name| !name.is_empty())
                    .unwrap_or_else(|| uncast(argument).name()),
                factors: self.factors(position, object, &params),
                object,
                ty: (matches!(object, Object::Plain(_)) && is_nameable())
                    .then(|| table.add(pointee, "0")),
                is_prepared: root(argument).is_some_and(|it| prepared.contains(&it)),
                is_string: root(argument).is_some_and(|it| strings.contains(&it)),
                yields_length: self.receiver.is_some_and(is_amount),
            }
        };
        pointers.map(describe).collect()
    }

    /// The first length after a buffer, or else the one just before it. As in `fread`, a size and a
    /// count may follow each other.
    fn factors(&self, buffer: usize, object: Object, params: &[String]) -> Vec<usize> {
        let is_length = |&at: &usize| {
            let Some(&argument) = self.arguments.get(at) else { return false };
            let (value, param) = (uncast(argument), &params[at]);
            let is_its_size = matches!(object, Object::Array(size)
                if at == buffer + 1 && value.constant() == Some(size.into()));
            is_integer(argument.ty())
                && (names::is_length(param)
                    || (value.kind() == CXCursor_UnaryExpr && at == buffer + 1)
                    || (param.is_empty() && (is_its_size || names::is_length(&value.name())))
                    || (at == buffer + 1 && argument.ty().spelling().contains("size")))
        };
        // A length after another pointer is shared only if that is a buffer of the same type.
        let is_passable = |&at: &usize| {
            let [ours, theirs] = [buffer, at].map(|at| self.arguments[at].ty().canonical());
            theirs.is_pointer_like()
                && theirs.element().unqualified().kind() != CXType_Void
                && theirs.element().unqualified().kind() == ours.element().unqualified().kind()
        };
        let next = (buffer + 1..self.arguments.len()).find(|at| !is_passable(at));
        match next.filter(is_length) {
            Some(at) if is_length(&(at + 1)) && !names::is_size(&params[at + 1]) => {
                vec![at, at + 1]
            }
            Some(at) => vec![at],
            None => Vec::from_iter(buffer.checked_sub(1).filter(is_length)),
        }
    }

    /// The variable that a function like `memcpy` or `sprintf` writes data to.
    fn written_by_library(&self) -> Option<usize> {
        let name = self.callee.bare().name();
        let writes = matches!(library::use_of_argument(&name, 0), Use::Written | Use::WrittenText);
        root(
            *self
                .arguments
                .first()
                .filter(|_| writes && self.arguments.len() > 1 && name != "memset")?,
        )
    }
}

/// The variables that a call takes as strings: for a `const char *` that no number follows, or after a format.
fn strings_of(call: Cursor<'_>) -> Vec<usize> {
    let operands = if call.kind() == CXCursor_CallExpr { call.operands() } else { Vec::new() };
    let is_variadic = || operands[0].ty().element().is_variadic();
    let is_string = |&(at, argument): &(usize, &Cursor<'_>)| {
        let is_counted = operands.get(at + 1).is_some_and(|next| is_integer(next.ty()));
        argument.ty().is_pointer_like()
            && ((argument.ty().element().spelling() == "const char" && !is_counted)
                || is_variadic())
    };
    operands.iter().enumerate().skip(1).filter(is_string).filter_map(|(_, &it)| root(it)).collect()
}

/// One name for each argument. It is empty where the prototype has none.
fn parameter_names(declaration: Cursor<'_>, count: usize) -> Vec<String> {
    let children = declaration.children();
    let params = children.iter().filter(|child| child.kind() == CXCursor_ParmDecl);
    let mut names = Vec::from_iter(params.map(|param| param.name()));
    let typedef = children.iter().find(|child| child.kind() == CXCursor_TypeRef);
    match typedef.and_then(|it| it.referenced()).filter(|it| it.kind() == CXCursor_TypedefDecl) {
        Some(typedef) if names.is_empty() => parameter_names(typedef, count),
        _ => {
            names.resize(count, String::new());
            names
        }
    }
}

fn object_of(argument: Cursor<'_>) -> Object {
    let value = uncast(argument);
    let (ty, element) = (value.ty(), value.ty().element());
    let is_variable = value.unary_operator() == CXUnaryOperator_AddrOf
        && value.operands().iter().all(|it| it.bare().kind() != CXCursor_ArraySubscriptExpr);
    match element.size() {
        _ if !ty.is_pointer_like() || element.canonical().kind() == CXType_Void => Object::Unknown,
        0 => Object::WithPointers(0),
        size if !is_plain(element, MOST_LEVELS) => Object::WithPointers(size),
        _ if ty.is_array() && ty.size() > 0 => Object::Array(ty.size()),
        size if element.is_array() => Object::Array(size),
        size if is_variable || element.canonical().kind() == CXType_Record => Object::Plain(size),
        size => Object::Elements(size),
    }
}

fn is_integer(ty: Type<'_>) -> bool {
    (CXType_Char_U..=CXType_Int128).contains(&ty.canonical().kind())
}

fn is_plain(ty: Type<'_>, levels: usize) -> bool {
    let ty = ty.canonical();
    match ty.kind() {
        _ if levels == 0 => false,
        CXType_Record => ty.fields().iter().all(|field| is_plain(field.ty(), levels - 1)),
        CXType_ConstantArray => is_plain(ty.element(), levels - 1),
        kind => kind == CXType_Enum || (CXType_Bool..=CXType_LongDouble).contains(&kind),
    }
}

/// The identity of the variable, or of the member behind a pointer, that a place is part of.
fn root(place: Cursor<'_>) -> Option<usize> {
    let node = uncast(place);
    let inner = node.operands().first().copied();
    match node.kind() {
        CXCursor_MemberRefExpr if inner.is_some_and(|it| !it.ty().is_pointer_like()) => {
            root(inner?)
        }
        CXCursor_DeclRefExpr | CXCursor_MemberRefExpr => Some(node.referenced()?.identity()),
        CXCursor_ArraySubscriptExpr | CXCursor_UnaryOperator | CXCursor_BinaryOperator => {
            root(inner?)
        }
        _ => None,
    }
}
