//! The calls of stubs that a test expects, and the statement with which a stub reports one.

use anyhow::{Context, Result, bail};

use super::code::{Code, INDENT};
use super::names::{Locals, identifier, rename};
use super::number::{as_text, constant, without_declarations};
use crate::model::ctype::{CType, Kind, TypeId, Types};
use crate::model::source::{Source, Stub};
use crate::model::stub_calls::{Argument, MOST_ARGUMENTS, StubCall, StubCalls};
use crate::model::value::Value;

/// An unsigned number above this is most likely a register, an address or a mask.
const LARGEST_DECIMAL: i128 = 9;

pub struct Expectations<'a> {
    /// The source under test, and then those that it links.
    pub sources: Vec<&'a Source>,
    pub locals: &'a Locals,
    /// The test names only what the public headers declare.
    pub is_public: bool,
}

/// The first statement of a stub's body, whose parameters are `kpath_1` and so on.
pub fn report_of_call(stub: &Stub, params: &[TypeId], types: &Types) -> String {
    let argument = |(nth, &ty): (usize, &TypeId)| match &types[ty] {
        ty if ty.is_number() => format!("kpath_{nth}"),
        ty if ty.is_pointer() => format!("(kpath_pointer)kpath_{nth}"),
        _ => format!("(kpath_pointer)&kpath_{nth}"),
    };
    let arguments = (1..=MOST_ARGUMENTS).zip(params).map(argument);
    let all = [identifier(&stub.name)].into_iter().chain(arguments).map(Code::atom);
    Code::call("KPATH_CALLED", all.collect()).statement()
}

impl Expectations<'_> {
    /// What comes just before the call under test.
    pub fn before(&self, expected: &StubCalls) -> Result<String> {
        let mut text = String::new();
        if expected.rounds.is_empty() {
            text += "    KPATH_EXPECT_NO_CALLS();\n";
        } else if expected.any_order && expected.unfolded().count() > 1 {
            text += "    KPATH_IN_ANY_ORDER();\n";
        }
        for round in &expected.rounds {
            let statements = round.calls.iter().map(|call| self.statements(call));
            let statements = statements.collect::<Result<Vec<_>>>()?.concat();
            let lines = |indent| {
                String::from_iter(
                    statements.iter().map(|it| it.clone().between("", ";").lines(indent)),
                )
            };
            text += &match (round.times, statements.len()) {
                (1, _) => lines(INDENT),
                (times, 1) => format!("    KPATH_TIMES({times})\n{}", lines(2 * INDENT)),
                (times, _) => format!("    KPATH_TIMES({times}) {{\n{}    }}\n", lines(2 * INDENT)),
            };
        }
        text.extend(
            (expected.more > 0).then(|| format!("    KPATH_EXPECT_MORE({});\n", expected.more)),
        );
        Ok(text)
    }

    fn statements(&self, call: &StubCall) -> Result<Vec<Code>> {
        if call.is_write {
            let value = match call.arguments[..] {
                [Argument::Is(Value::Int(value))] => format!("{value:#x}"),
                _ => "KPATH_ANY".to_owned(),
            };
            let parts = vec![Code::atom(&call.stub), Code::atom(value)];
            return Ok(vec![Code::call("KPATH_EXPECT_WRITE", parts)]);
        }
        let mut stubs =
            self.sources.iter().flat_map(|&source| source.stubs.iter().map(move |it| (source, it)));
        let (source, stub) = stubs
            .find(|(_, stub)| stub.name == call.stub)
            .with_context(|| format!("`{}` is no stub", call.stub))?;
        let Kind::Function { params, .. } = &source.types[stub.ty].kind else {
            bail!("`{}` is not a function", call.stub)
        };
        let can_name = std::ptr::eq(source, self.sources[0]) && !self.is_public;
        let (mut arguments, mut members) = (vec![Code::atom(identifier(&stub.name))], Vec::new());
        for (nth, (argument, &id)) in (1..).zip(call.arguments.iter().zip(params)) {
            let types = &source.types;
            let ty = if can_name { types[id].clone() } else { without_declarations(&types[id]) };
            let pointee = &types[types.element(id).unwrap_or(id)];
            arguments.push(match argument {
                Argument::Any => Code::atom("KPATH_ANY"),
                Argument::Is(Value::Fields(values)) => {
                    for (name, value) in values {
                        let parts = [
                            nth.to_string(),
                            pointee.spelling.clone(),
                            name.clone(),
                            value.to_string(),
                        ];
                        members.push(Code::call("KPATH_WITH_MEMBER", parts.map(Code::atom).into()));
                    }
                    Code::atom("KPATH_STRUCT")
                }
                Argument::Is(value) => self.matcher(value, &ty, pointee)?,
            });
        }
        Ok([vec![Code::call("KPATH_EXPECT", arguments)], members].concat())
    }

    fn matcher(&self, value: &Value, ty: &CType, pointee: &CType) -> Result<Code> {
        let byte = CType {
            cast: false,
            bits: None,
            spelling: "unsigned char".into(),
            size: 1,
            kind: Kind::Int { signed: false },
        };
        Ok(match value {
            Value::Null => Code::atom("NULL"),
            Value::Opaque => Code::atom("KPATH_NOT_NULL"),
            Value::At(pointer) => {
                Code::atom(format!("KPATH_SAME({})", rename(&pointer.to_string(), self.locals)))
            }
            Value::Text(bytes) => Code::string(bytes),
            Value::List(items) => {
                let is_bytes = matches!(pointee.kind, Kind::Void | Kind::Char);
                let element = if is_bytes { byte } else { without_declarations(pointee) };
                match as_text(items, if pointee.kind == Kind::Char { pointee } else { &element }) {
                    Some(bytes) => Code::string(&bytes).between("KPATH_BYTES(", ")"),
                    None => {
                        let items = items
                            .iter()
                            .map(|item| number(item, &element))
                            .collect::<Result<_>>()?;
                        Code::list(format!("KPATH_ARRAY({}, ", element.spelling), items, ")")
                    }
                }
            }
            other => number(other, ty)?,
        })
    }
}

fn number(value: &Value, ty: &CType) -> Result<Code> {
    let text = match (value, &ty.kind) {
        (Value::Int(n), Kind::Int { signed: false }) if *n > LARGEST_DECIMAL && ty.size <= 4 => {
            Some(format!("{n:#x}"))
        }
        _ => constant(value, Some(ty)),
    };
    text.map(Code::atom).with_context(|| format!("{value} is no argument of a stub"))
}
