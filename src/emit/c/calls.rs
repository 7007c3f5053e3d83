//! The calls around the one under test, and the variables that hold what the library makes.

use std::collections::{BTreeMap, HashSet};

use anyhow::{Context, Result};

use super::code::{Code, INDENT};
use super::names::{Locals, Names};
use super::objects::ValueWriter;
use crate::model::ctype::{Kind, Variable};
use crate::model::expression::Local;
use crate::model::sequence::{Call, Fate, Sequence, Signature};
use crate::model::source::Source;
use crate::model::value::{Value, Values, members_key};

pub struct CallWriter<'a> {
    source: &'a Source,
    pub names: Names<'a>,
    /// The name of each variable that holds what the library made, by its number.
    variables: BTreeMap<usize, String>,
    declared: HashSet<usize>,
    /// The name of the variable that counts the turns of loops, once it is declared.
    counter: Option<String>,
    pub on_heap: bool,
    pub checks_constructors: bool,
}

impl<'a> CallWriter<'a> {
    /// A variable is named after the first parameter that takes it, starting with the call under test.
    pub fn new(
        source: &'a Source,
        mut names: Names<'a>,
        sequence: &Sequence,
        on_heap: bool,
    ) -> Self {
        let mut variables = BTreeMap::new();
        let inputs = sequence.inputs.iter().chain(sequence.calls().flat_map(|call| &call.inputs));
        for (param, value) in inputs {
            if let Value::Made { number, .. } = value
                && sequence.result != Some(Fate::Made(*number))
            {
                variables.entry(*number).or_insert_with(|| names.claim(param));
            }
        }
        CallWriter {
            source,
            names,
            variables,
            declared: HashSet::new(),
            counter: None,
            on_heap,
            checks_constructors: true,
        }
    }

    /// Names a variable that is declared elsewhere.
    pub fn name_variable(&mut self, number: usize, name: &str) {
        self.declared.insert(number);
        self.variables.insert(number, name.to_owned());
    }

    fn variable(&mut self, number: usize) -> String {
        self.variables.entry(number).or_insert_with(|| self.names.claim("made")).clone()
    }

    /// What stands for each parameter: a variable that the library has filled, or a new local.
    pub fn locals(
        &mut self,
        signature: &Signature,
        inputs: &Values,
        wanted: impl Fn(&Variable) -> bool,
    ) -> Locals {
        let mut locals = Locals::new();
        for param in &signature.params {
            let local = match inputs.get(&param.name) {
                Some(&Value::Made { number, by_address }) => {
                    Local { name: self.variable(number), by_address }
                }
                _ if !wanted(param) => continue,
                _ if param.name.is_empty() => Local::new(self.names.claim("unnamed")),
                _ => Local::new(self.names.claim(&param.name)),
            };
            locals.insert(param.name.clone(), local);
        }
        locals
    }

    /// Declares the variables that a call is the first to name.
    pub fn new_variables(&mut self, signature: &Signature, inputs: &Values) -> Result<Vec<Code>> {
        let (types, mut declarations) = (&self.source.types, Vec::new());
        for param in &signature.params {
            if let Some(&Value::Made { number, by_address: true }) = inputs.get(&param.name)
                && self.declared.insert(number)
            {
                let ty = &types[types.element(param.ty).context("a handle is no pointer")?];
                let zero = if ty.is_pointer() { "NULL" } else { "{0}" };
                declarations
                    .push(Code::atom(format!("{} = {zero}", ty.declare(&self.variable(number)))));
            }
        }
        Ok(declarations)
    }

    pub fn statements(&mut self, calls: &[Call]) -> Result<String> {
        let mut text = String::new();
        let joins = |call: &Call| call.repeat.as_ref().is_some_and(|it| it.same_loop);
        for calls in calls.chunk_by(|_, next| joins(next)) {
            let repeat = calls[0].repeat.as_ref();
            let mut body = Vec::new();
            for call in calls {
                let declarations = self.new_variables(&call.signature, &call.inputs)?;
                match calls.len() {
                    1 => text.extend(declarations.into_iter().map(Code::statement)),
                    // Each turn makes an object of its own.
                    _ => body.extend(declarations),
                }
                if repeat.is_some() && self.counter.is_none() {
                    let counter = self.counter.insert(self.names.claim("i"));
                    text += &Code::atom(format!("int {counter}")).statement();
                }
                body.extend(
                    self.write(call).with_context(|| format!("the call of `{}`", call.function))?,
                );
            }
            match repeat.zip(self.counter.as_ref()) {
                Some((repeat, counter)) => text += &in_a_loop(body, counter, repeat.times),
                None => text.extend(body.into_iter().map(Code::statement)),
            }
        }
        Ok(text)
    }

    fn write(&mut self, call: &Call) -> Result<Vec<Code>> {
        let Call { function, signature, inputs, repeat, .. } = call;
        let types = &self.source.types;
        // In a loop, each turn has objects of its own, which the library may keep.
        let on_heap = self.on_heap || repeat.is_some();
        let is_literal = |param: &Variable| match (inputs.get(&param.name), &types[param.ty].kind) {
            _ if signature.variadic || inputs.values().any(has_place) => false,
            (Some(Value::Text(_)), Kind::Pointer { to, to_const }) => {
                *to_const && types[*to].kind == Kind::Char && !self.on_heap
            }
            (Some(Value::Null | Value::Callback(_)), Kind::Pointer { .. }) => true,
            _ => types[param.ty].is_number(),
        };
        let counts = |param: &Variable| {
            repeat.as_ref().is_some_and(|it| it.counting.as_ref() == Some(&param.name))
        };
        let inline: Vec<&Variable> =
            signature.params.iter().filter(|it| is_literal(it) || counts(it)).collect();
        let counter = self.counter.clone().unwrap_or_default();
        let locals = self.locals(signature, inputs, |param| !inline.contains(&param));
        let mut objects = ValueWriter {
            source: self.source,
            types,
            locals: &locals,
            on_heap,
            fixups: Vec::new(),
        };
        let mut body = declare_arguments(signature, inputs, &mut objects)?;
        body.append(&mut objects.fixups);
        let mut argument = |param: &Variable| match (
            locals.get(&param.name),
            inputs.get(&param.name).unwrap_or(&Value::Null),
        ) {
            (Some(local), _) => Ok(passed(self.source, param, local)),
            (_, Value::Text(bytes)) if counts(param) => {
                Ok(Code::call("KPATH_NUMBERED", vec![Code::string(bytes), Code::atom(&counter)]))
            }
            (_, Value::Text(bytes)) => Ok(Code::string(bytes)),
            (_, Value::Int(0)) if counts(param) => Ok(Code::atom(&counter)),
            (_, value) if counts(param) => Ok(objects
                .initializer(param.ty, value, None)?
                .between("", &format!(" + {counter}"))),
            (_, value) => objects.initializer(param.ty, value, None),
        };
        let code = Code::call(
            function,
            signature.params.iter().map(&mut argument).collect::<Result<_>>()?,
        );
        body.extend(self.with_result(code, call));
        Ok(body)
    }

    /// The call, and the check that a constructor has made its object.
    fn with_result(&mut self, code: Code, call: &Call) -> Vec<Code> {
        let returns = &self.source.types[call.signature.returns];
        let is_there = |name: &str| Code::atom(format!("KPATH_REQUIRE({name} != NULL)"));
        match call.result {
            Some(Fate::Made(number)) => {
                let name = self.variable(number);
                self.declared.insert(number);
                let declaration = code.between(&format!("{} = ", returns.declare(&name)), "");
                [declaration]
                    .into_iter()
                    .chain(
                        (returns.is_pointer() && self.checks_constructors).then(|| is_there(&name)),
                    )
                    .collect()
            }
            _ if call.switches => vec![code.between("KPATH_UNTIL_SWITCH(", ")")],
            _ if !self.checks_constructors => vec![code],
            Some(Fate::Stores(number)) => vec![code, is_there(&self.variable(number))],
            Some(Fate::Equals(value)) => {
                vec![code.between("KPATH_REQUIRE(", &format!(" == {value})"))]
            }
            Some(Fate::Freed) => vec![code.between("kpath_free(", ")")],
            None => vec![code],
        }
    }
}

fn in_a_loop(body: Vec<Code>, counter: &str, times: u64) -> String {
    let (open, close) = if body.len() > 1 { (" {", "    }\n") } else { ("", "") };
    let lines: String =
        body.into_iter().map(|code| code.between("", ";").lines(2 * INDENT)).collect();
    format!("    for ({counter} = 0; {counter} < {times}; {counter}++){open}\n{lines}{close}")
}

fn has_place(value: &Value) -> bool {
    match value {
        Value::At(_) => true,
        Value::List(items) => items.iter().any(has_place),
        Value::Fields(fields) => fields.values().any(has_place),
        _ => false,
    }
}

/// The argument for a parameter that has a local.
pub fn passed(source: &Source, param: &Variable, local: &Local) -> Code {
    Code::atom(format!("{}{local}", if source.types[param.ty].cast { "(void *)" } else { "" }))
}

/// Declares the local of each parameter that has one, and sets the caller's members of the library's
/// structs. A local that `inputs` lacks is zero.
pub fn declare_arguments(
    signature: &Signature,
    inputs: &Values,
    objects: &mut ValueWriter,
) -> Result<Vec<Code>> {
    let mut statements = Vec::new();
    for param in &signature.params {
        let (value, locals) = (inputs.get(&param.name).unwrap_or(&Value::Null), objects.locals);
        let context = || format!("input `{}`", param.name);
        match (locals.get(&param.name), value, inputs.get(&members_key(&param.name))) {
            (Some(local), Value::Made { .. }, Some(Value::Fields(members))) => statements
                .extend(objects.set_members(local, param.ty, members).with_context(context)?),
            (None, ..) | (_, Value::Made { .. }, _) => {}
            (Some(local), ..) => statements
                .push(objects.declare(&local.name, param.ty, value).with_context(context)?),
        }
    }
    Ok(statements)
}
