//! Reads one function definition: its parameters, contract comments, conditions and uses.

#![allow(non_upper_case_globals)]

use std::collections::HashSet;

use clang_sys::*;

use super::conditions::{self, Conditions};
use super::devices::{self, Device};
use super::handed::{self, Handed};
use super::libclang::Cursor;
use super::refusal::Refusal;
use super::types::TypeTable;
use super::{annotation, refusal, terms, usage};
use crate::contract::subject::{Brackets, Param};
use crate::contract::usage::{Holder, Usage};
use crate::model::ctype::{Kind, TypeId, Variable};

/// The fewest further arguments that a variadic function is given, so that a loop over `va_arg` can
/// make several turns.
const VARIADIC_ARGUMENTS: usize = 4;
/// Those whose calls clang turns into LLVM's own copies and fills.
const BLOCK_FUNCTIONS: [&str; 6] = ["memcpy", "memmove", "memset", "mempcpy", "bcopy", "bzero"];

#[derive(Clone, Debug)]
pub struct Function {
    pub name: String,
    pub symbol: String,
    /// Its prototype, as it is shown to people.
    pub declaration: String,
    /// As the compiler found it.
    pub path: String,
    pub line: u32,
    pub end_line: u32,
    pub external: bool,
    pub visibility: Visibility,
    pub variadic: bool,
    pub returns: TypeId,
    pub params: Vec<Param>,
    /// The types of the named parameters as they are declared, whatever the body casts them to.
    pub declared: Vec<TypeId>,
    pub annotations: Vec<Annotation>,
    pub conditions: Conditions,
    pub usage: Usage,
    pub devices: Vec<Device>,
    /// The lines that call one of [`BLOCK_FUNCTIONS`]. In the IR, the assignment of a struct looks the same.
    pub block_calls: Vec<u32>,
    /// With one, it has no conditions and no uses.
    pub refusal: Option<Refusal>,
    /// What its body converts pointers to point to.
    pub(super) casts: Vec<(Holder, TypeId)>,
    pub(super) handed: Vec<Handed>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Visibility {
    Private,
    /// A user may call it, but a test must include its source for that.
    Public,
    /// A public header declares it.
    InHeader,
}

/// The ACSL comments of one declaration, which may name the parameters differently.
#[derive(Clone, Debug)]
pub struct Annotation {
    pub text: String,
    pub params: Vec<String>,
}

/// `declarations` are all those of the function, the definition among them.
pub fn read(
    definition: Cursor<'_>,
    declarations: &[Cursor<'_>],
    table: &mut TypeTable,
) -> Option<Function> {
    let body = *definition.children().iter().rfind(|c| c.kind() == CXCursor_CompoundStmt)?;
    let refusal = refusal::refusal(body);
    let readable = Some(body).filter(|_| refusal.is_none());
    let (usage, casts) = (readable.map(|body| usage::collect(definition, body)))
        .map(|collected| (collected.usage, collected.casts))
        .unwrap_or_default();
    let mut params: Vec<Param> = Vec::new();
    for (index, param) in definition.parameters().into_iter().enumerate() {
        let ty = table.add_parameter(param.ty());
        let name = Some(param.name()).filter(|name| !name.is_empty());
        let variable = Variable {
            name: name.unwrap_or_else(|| format!("arg{}", index + 1)),
            ty,
            declared_len: param.ty().array_len(),
        };
        params.push(Param { variable, dimensions: dimensions(param), variadic: false });
    }
    let declared = params.iter().map(|param| param.variable.ty).collect();
    if definition.ty().is_variadic() {
        params.extend(variadic_params(body, table));
    }
    let annotations = (declarations.iter())
        .map(|&declaration| Annotation {
            text: annotation::before(declaration),
            params: declaration.parameters().iter().map(|param| param.name()).collect(),
        })
        .filter(|annotation| !annotation.text.is_empty())
        .collect();
    let place = definition.location().in_file();
    let any_value =
        |p: &Param| format!("*(__typeof__({}) *)0", table.types[p.variable.ty].spelling);
    let arguments: Vec<_> = params.iter().map(any_value).collect();
    let example_call = format!("({})({})", definition.name(), arguments.join(", "));
    Some(Function {
        name: definition.name(),
        symbol: definition.symbol(),
        declaration: declaration(definition),
        path: place.file(),
        line: place.line,
        end_line: body.end().in_file().line,
        external: definition.linkage() == CXLinkage_External,
        variadic: definition.ty().is_variadic(),
        returns: table.add(definition.ty().result(), &example_call),
        params,
        declared,
        visibility: Visibility::Private,
        annotations,
        conditions: readable.map(conditions::of_body).unwrap_or_default(),
        casts: casts.into_iter().map(|(holder, to)| (holder, table.add(to, "0"))).collect(),
        devices: readable.map(|body| devices::below(body, table)).unwrap_or_default(),
        block_calls: readable.map(block_calls).unwrap_or_default(),
        handed: readable.map(|body| handed::of_body(body, table)).unwrap_or_default(),
        usage,
        refusal,
    })
}

fn block_calls(body: Cursor<'_>) -> Vec<u32> {
    let is_one = |node: &Cursor<'_>| {
        node.kind() == CXCursor_CallExpr
            && BLOCK_FUNCTIONS.contains(&node.name().trim_start_matches("__builtin_"))
    };
    body.descendants().into_iter().filter(is_one).map(|call| call.start().in_file().line).collect()
}

fn declaration(definition: Cursor<'_>) -> String {
    let declare = |ty: String, name: String| match ty.find(['[', ')']) {
        Some(suffix) => {
            format!("{} {name}{}", ty[..suffix].trim_end(), &ty[suffix..]).replace("* ", "*")
        }
        None => format!("{ty} {name}").replace("* ", "*"),
    };
    let mut params: Vec<_> = definition
        .parameters()
        .iter()
        .map(|param| declare(param.ty().spelling(), param.name()))
        .collect();
    params.extend(definition.ty().is_variadic().then(|| "...".to_owned()));
    let params = if params.is_empty() { "void".to_owned() } else { params.join(", ") };
    declare(definition.ty().result().spelling(), format!("{}({params})", definition.name()))
}

/// The bounds with which an array parameter is written, outermost first.
fn dimensions(param: Cursor<'_>) -> Vec<Brackets> {
    // libclang visits the bounds innermost first.
    let mut bounds: Vec<_> =
        param.operands().into_iter().filter(|e| e.constant().is_none()).collect();
    let mut ty = param.ty();
    let mut found = Vec::new();
    if ty.plain().kind() == CXType_Pointer && ty.element().is_array() {
        found.push(Brackets::Open);
        ty = ty.element();
    }
    while ty.is_array() {
        found.push(match (ty.array_len(), ty.plain().kind()) {
            (Some(len), _) => Brackets::Fixed(len),
            (_, CXType_VariableArray) => {
                bounds.pop().and_then(terms::term).map_or(Brackets::Open, Brackets::Variable)
            }
            _ => Brackets::Open,
        });
        ty = ty.element();
    }
    found
}

/// The `va_arg`s of a body, and of the functions that it hands a `va_list`. The flag is set for
/// one that is only followed to its first element, as in `*va_arg(list, char *)`.
fn va_args<'t>(body: Cursor<'t>, seen: &mut HashSet<usize>) -> Vec<(Cursor<'t>, bool)> {
    let is_list = |node: &Cursor<'_>| node.ty().canonical().spelling().contains("__va_list_tag");
    let takes_list = |function: &Cursor<'_>| function.parameters().iter().any(is_list);
    // libclang shows a list that is a parameter as the array that it is declared as.
    let reads_parameter = |node: Cursor<'_>| {
        node.kind() == CXCursor_UnexposedExpr
            && matches!(&node.operands()[..], [list] if list.ty().is_array() && is_list(list))
            && !is_list(&node)
    };
    let is_va_arg = |node: Cursor<'_>| node.is_va_arg() || reads_parameter(node);
    let (mut found, mut is_followed) = (Vec::new(), false);
    for node in body.descendants() {
        if is_va_arg(node) {
            found.push((node, std::mem::take(&mut is_followed)));
        } else if node.kind() == CXCursor_UnaryOperator {
            is_followed = node.unary_operator() == CXUnaryOperator_Deref
                && node.operands().first().is_some_and(|&operand| is_va_arg(operand));
        } else if node.kind() == CXCursor_CallExpr
            && let Some(callee) = node.referenced().and_then(Cursor::definition).filter(takes_list)
            && seen.insert(callee.identity())
        {
            found.extend(va_args(callee, seen));
        }
    }
    found
}

/// Arguments of the types that those ask for, in turn.
fn variadic_params(body: Cursor<'_>, table: &mut TypeTable) -> Vec<Param> {
    let uses = va_args(body, &mut HashSet::new());
    let mut types: Vec<_> =
        uses.iter().map(|&(node, one)| (table.add(node.ty(), "0"), one)).collect();
    types.retain(|&(ty, _)| table.types[ty].kind != Kind::Unsupported);
    let count = types.len().max(VARIADIC_ARGUMENTS);
    (1..)
        .zip(types.into_iter().cycle().take(count))
        .map(|(nth, (ty, one))| Param {
            variable: Variable { name: format!("vararg{nth}"), ty, declared_len: None },
            dimensions: Vec::from_iter(one.then_some(Brackets::Fixed(1))),
            variadic: true,
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contract::expr::Expr;
    use crate::frontend::testing::function;

    #[test]
    fn array_parameters_keep_their_dimensions() {
        let f = function("void f(int n, int m, int a[n][m], int b[][4]) {}");
        let variable = |name: &str| Brackets::Variable(Expr::Name(name.into()));
        assert_eq!(f.params[2].dimensions, [variable("n"), variable("m")]);
        assert_eq!(f.params[3].dimensions, [Brackets::Open, Brackets::Fixed(4)]);
    }

    #[test]
    fn further_arguments_are_also_for_a_helper_that_takes_the_list() {
        let unit = crate::frontend::testing::unit(
            "#include <stdarg.h>
         void helper(va_list v) { if (va_arg(v, long)) helper(v); }
         void f(int n, ...) { va_list v; va_start(v, n); helper(v); }",
        );
        assert_eq!(unit.function("f").unwrap().params.len(), 1 + VARIADIC_ARGUMENTS);
    }

    #[test]
    fn further_arguments_take_the_types_of_the_va_args_in_turn() {
        let f = function(
            "#include <stdarg.h>
         void f(int n, ...) { va_list v; va_start(v, n); va_arg(v, int); va_arg(v, double); }",
        );
        let types: Vec<_> = f.params.iter().map(|param| param.variable.ty).collect();
        let (int, double) = (types[0], types[2]);
        assert_ne!(int, double);
        assert_eq!(types, [int, int, double, int, double]);
        assert_eq!(f.declaration, "void f(int n, ...)");
    }
}
