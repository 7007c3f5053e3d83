//! A test's outputs as assertions.

use anyhow::{Context, Result, bail};

use super::code::Code;
use super::names::{Locals, rename};
use super::number::{as_text, constant, is_zero, significant};
use super::stubs::function_name;
use crate::model::ctype::{Kind, TypeId};
use crate::model::expression;
use crate::model::sequence::Signature;
use crate::model::source::Source;
use crate::model::value::{RETURN, STDOUT, Value};

/// Whose runner and assertions a file of tests uses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Framework {
    Plain,
    Cmocka,
    Unity,
}

pub struct Assertions<'a> {
    pub source: &'a Source,
    pub signature: &'a Signature,
    pub locals: &'a Locals,
    pub framework: Framework,
}

impl Assertions<'_> {
    /// The statement that checks one output, if there is anything to check.
    pub fn of(&self, key: &str, value: &Value) -> Result<Option<Code>> {
        let types = &self.source.types;
        let id = self.type_of(key);
        let ty = id.map(|id| &types[id]);
        let actual = rename(key, self.locals);
        // Only some checks have a cmocka form: its floats are single, and its integers 64 bits.
        let pick = |plain, cmocka| if self.framework == Framework::Cmocka { cmocka } else { plain };
        let compare =
            |name: &str, expected: Code| Code::call(name, vec![Code::atom(&actual), expected]);
        let check = |name: &str| Code::call(name, vec![Code::atom(&actual)]);
        let number = || constant(value, ty).map(Code::atom).context("not a number");
        let same_pointer = |address: String| {
            compare(pick("KPATH_CHECK_POINTER", "assert_ptr_equal"), Code::atom(address))
        };
        Ok(Some(match value {
            Value::Text(bytes) if key == STDOUT => {
                Code::string(bytes).between("KPATH_CHECK_STDOUT(", ")")
            }
            Value::Text(bytes) => compare("KPATH_CHECK_STRING", Code::string(bytes)),
            Value::Int(_) if ty.is_some_and(|ty| ty.is_integer() && ty.size <= 8) => {
                compare(pick("KPATH_CHECK_INT", "assert_int_equal"), number()?)
            }
            Value::Int(_) if ty.is_none_or(|ty| ty.kind != Kind::Float) => {
                compare("KPATH_CHECK_INT", number()?)
            }
            Value::Int(_) | Value::Float(_) | Value::Literal(_) => {
                compare("KPATH_CHECK_FLOAT", number()?)
            }
            Value::Null => check(pick("KPATH_CHECK_NULL", "assert_null")),
            Value::Opaque => check(pick("KPATH_CHECK_NOT_NULL", "assert_non_null")),
            Value::At(address) => same_pointer(rename(&address.to_string(), self.locals)),
            Value::Callback(name) => same_pointer(function_name(self.source, name)),
            Value::List(items) if items.is_empty() => return Ok(None),
            Value::List(items) => self.elements(key, &actual, id, items)?,
            Value::Fields(_) | Value::Stream(_) | Value::Made { .. } => {
                bail!("{value} cannot be compared")
            }
        }))
    }

    /// The check of an array.
    fn elements(
        &self,
        key: &str,
        actual: &str,
        id: Option<TypeId>,
        items: &[Value],
    ) -> Result<Code> {
        let types = &self.source.types;
        let element = id.and_then(|id| types.element(id)).map(|id| &types[id]);
        if let Some(bytes) = element.and_then(|element| as_text(items, element)) {
            return Ok(Code::string(&bytes).between(&format!("KPATH_CHECK_BYTES({actual}, "), ")"));
        }
        let are_integers = items.iter().all(|item| matches!(item, Value::Int(_)))
            && element.is_none_or(|element| element.kind != Kind::Float);
        let name = if are_integers { "KPATH_CHECK_INTS" } else { "KPATH_CHECK_FLOATS" };
        let expected = significant(items, is_zero).iter().map(|item| constant(item, element));
        let expected: Option<Vec<_>> = expected.map(|text| text.map(Code::atom)).collect();
        let expected = expected.with_context(|| format!("`{key}` is not a list of numbers"))?;
        Ok(Code::list(format!("{name}({actual}, {}, {{", items.len()), expected, "})"))
    }

    /// The type of a key made of names, members and subscripts. It only chooses how values are spelt.
    fn type_of(&self, key: &str) -> Option<TypeId> {
        expression::type_of(&expression::parse(key)?, &self.source.types, |name| {
            let mut variables = self.signature.params.iter().chain(&self.signature.globals);
            let declared = variables.find(|variable| variable.name == name).map(|it| it.ty);
            declared.or((name == RETURN).then_some(self.signature.returns))
        })
    }
}
