//! The body of one test or reproducer: inputs, any earlier calls, the call under test, checks.

use std::collections::HashSet;

use anyhow::{Context, Result};

use super::checks::{Checks, Framework};
use super::code::Code;
use super::included::IncludedSource;
use super::names::{Locals, mentioned, rename, unused};
use super::objects::Objects;
use super::queues;
use crate::model::ctype::{Kind, Variable};
use crate::model::report::{Call, Finding, FindingKind, FunctionReport, Sequence, Signature, Test};
use crate::model::value::{
    EXIT, FAILING_ALLOCATION, RETURN, STDIN, Value, Values, pointer_of_offset, symbol_of_presence,
};

/// Writes the bodies of the tests and reproducers of one function.
pub struct BodyWriter<'a> {
    included: &'a IncludedSource<'a>,
    function: &'a FunctionReport,
    signature: &'a Signature,
}

/// The local variables of one body.
struct Scope {
    /// The names that a further variable must avoid.
    taken: HashSet<String>,
    /// Those of the call under test.
    locals: Locals,
    /// Those of each earlier call.
    earlier: Vec<Locals>,
}

impl<'a> BodyWriter<'a> {
    pub fn new(included: &'a IncludedSource, function: &'a FunctionReport) -> Result<Self> {
        let signature = function.signature.as_ref().context("the report lacks its signature")?;
        Ok(BodyWriter { included, function, signature })
    }

    pub fn test(&self, test: &Test, framework: Framework) -> Result<String> {
        let scope = self.scope(&test.sequence, &test.outputs);
        let locals = &scope.locals;
        let mut text = self.preparation(&test.sequence, &scope, test.sequence.heap_inputs)?;
        let call = Code::call(&self.function.name, self.arguments(self.signature, locals));
        let uses_result = expressions(&test.outputs).flat_map(mentioned).any(|name| name == RETURN);
        let call = match test.outputs.get(EXIT) {
            Some(status) => call.between("KPATH_CHECK_EXIT(", &format!(", {status})")),
            None => self.keep_result(call, self.signature, uses_result.then(|| &locals[RETURN])),
        };
        text += &call.statement();

        let checks =
            Checks { source: self.included.source, signature: self.signature, locals, framework };
        let mut checked = test.outputs.contains_key(EXIT);
        for (key, value) in test.outputs.iter().filter(|(key, _)| *key != EXIT) {
            if let Some(check) = checks.of(key, value).with_context(|| format!("output `{key}`"))? {
                text += &check.statement();
                checked = true;
            }
        }
        if !checked {
            text += "    /* There is no output: this checks only that the call returns. */\n";
        }
        Ok(text)
    }

    pub fn reproducer(&self, finding: &Finding) -> Result<String> {
        let scope = self.scope(&finding.sequence, &Values::new());
        // A sanitizer knows the exact bounds of what is on the heap.
        let preparation = self.preparation(&finding.sequence, &scope, true)?;
        let Scope { mut taken, locals, .. } = scope;
        let call = Code::call(&self.function.name, self.arguments(self.signature, &locals));
        let oracle = self.function.settings.oracle.as_ref();
        let Some(oracle) = oracle.filter(|_| finding.kind == FindingKind::Oracle) else {
            return Ok(preparation + &self.keep_result(call, self.signature, None).statement());
        };

        // The oracle also gets a copy of the arguments that the call has not changed.
        let mut copies = Locals::new();
        for param in &self.signature.params {
            let wanted = format!("{}_before", locals[&param.name]);
            copies.insert(param.name.clone(), self.claim(&wanted, &mut taken));
        }
        let mut objects = self.objects(&copies, true);
        let mut statements =
            declare_arguments(self.signature, &finding.sequence.inputs, &mut objects)?;
        statements.append(&mut objects.fixups);
        let mut text: String = statements.into_iter().map(Code::statement).collect();
        text += &preparation;
        text += &self.keep_result(call, self.signature, Some(&locals[RETURN])).statement();
        if finding.sequence.inputs.contains_key(FAILING_ALLOCATION) {
            text += "    kpath_fail_allocation(0);\n";
        }
        let mut arguments =
            [self.arguments(self.signature, &copies), self.arguments(self.signature, &locals)]
                .concat();
        if self.included.source.types[self.signature.returns].kind != Kind::Void {
            arguments.push(Code::atom(&locals[RETURN]));
        }
        Ok(text + &Code::call(oracle, arguments).between("KPATH_CHECK_ORACLE(", ")").statement())
    }

    /// Names the arguments of all the calls and the result, so that they hide nothing that the body needs.
    fn scope(&self, sequence: &Sequence, outputs: &Values) -> Scope {
        let mut taken: HashSet<String> = outer_names(self.signature, &sequence.inputs)
            .chain(outer_names(self.signature, outputs))
            .collect();
        taken.insert(self.function.name.clone());
        taken.extend(self.function.settings.oracle.clone());
        for call in &sequence.before {
            taken.insert(call.function.clone());
            taken.extend(outer_names(&call.signature, &call.inputs));
        }
        let mut locals = self.name_arguments(self.signature, "", &mut taken);
        locals.insert(RETURN.to_owned(), self.claim("result", &mut taken));
        // The arguments of the second call end in `_2`.
        let earlier = (1..)
            .zip(&sequence.before)
            .map(|(nth, call)| self.name_arguments(&call.signature, &format!("_{nth}"), &mut taken))
            .collect();
        Scope { taken, locals, earlier }
    }

    fn name_arguments(
        &self,
        signature: &Signature,
        suffix: &str,
        taken: &mut HashSet<String>,
    ) -> Locals {
        let local = |param: &Variable| {
            let stem = if param.name.is_empty() { "unnamed" } else { &param.name };
            (param.name.clone(), self.claim(&format!("{stem}{suffix}"), taken))
        };
        signature.params.iter().map(local).collect()
    }

    fn claim(&self, wanted: &str, taken: &mut HashSet<String>) -> String {
        let name =
            unused(wanted, |name| !taken.contains(name) && !self.included.reserved.contains(name));
        taken.insert(name.clone());
        name
    }

    fn objects<'b>(&'b self, locals: &'b Locals, on_heap: bool) -> Objects<'b> {
        let source = self.included.source;
        Objects { source, types: &source.types, locals, on_heap, fixups: Vec::new() }
    }

    /// All that comes before the call under test.
    fn preparation(&self, sequence: &Sequence, scope: &Scope, on_heap: bool) -> Result<String> {
        let inputs = self.inputs(sequence, &scope.locals, on_heap)?;
        Ok(inputs + &self.earlier_calls(&sequence.before, &scope.earlier, on_heap)?)
    }

    /// The arguments of the call under test, and the inputs that all the calls share.
    fn inputs(&self, sequence: &Sequence, locals: &Locals, on_heap: bool) -> Result<String> {
        let mut objects = self.objects(locals, on_heap);
        // Weak data must be there before it is given its value.
        let present = sequence.inputs.keys().filter_map(|key| symbol_of_presence(key));
        let mut statements =
            Vec::from_iter(present.map(|symbol| Code::atom(format!("KPATH_PRESENT({symbol})"))));
        statements.extend(declare_arguments(self.signature, &sequence.inputs, &mut objects)?);
        let earlier_globals = sequence.before.iter().flat_map(|call| &call.signature.globals);
        let globals = self.signature.globals.iter().chain(earlier_globals);
        let mut surroundings = Vec::new();
        for (key, value) in sequence.inputs.iter().filter(|(key, _)| !locals.contains_key(*key)) {
            let context = || format!("input `{key}`");
            let global = globals.clone().find(|global| global.name == *key);
            match (global, key.as_str(), value) {
                (Some(global), ..) => {
                    statements.push(objects.assign(key, global.ty, value).with_context(context)?);
                }
                (_, key, Value::Int(offset)) if pointer_of_offset(key).is_some() => {
                    let pointer = rename(pointer_of_offset(key).unwrap_or(key), locals);
                    statements.push(Code::atom(format!("KPATH_MISALIGN({pointer}, {offset})")));
                }
                (_, key, _) if symbol_of_presence(key).is_some() => {}
                (_, STDIN, Value::Text(bytes)) => {
                    surroundings.push(Code::string(bytes).between("KPATH_STDIN(", ")"));
                }
                (_, FAILING_ALLOCATION, Value::Int(nth)) => {
                    surroundings.push(Code::atom(format!("kpath_fail_allocation({nth})")));
                }
                _ => surroundings.extend(
                    queues::statement(key, value, &objects, &self.included.linked)
                        .with_context(context)?,
                ),
            }
        }
        let statements = statements.into_iter().chain(objects.fixups).chain(surroundings);
        Ok(statements.map(Code::statement).collect())
    }

    /// The arguments are declared in the test's outermost block, since a call may keep a pointer to
    /// one. All are made before the first call, since making one on the heap clears `errno`.
    fn earlier_calls(&self, calls: &[Call], locals: &[Locals], on_heap: bool) -> Result<String> {
        let (mut declarations, mut statements) = (Vec::new(), Vec::new());
        for (Call { function, signature, inputs }, locals) in calls.iter().zip(locals) {
            let mut objects = self.objects(locals, on_heap);
            let arguments = declare_arguments(signature, inputs, &mut objects);
            declarations
                .extend(arguments.with_context(|| format!("the earlier call of `{function}`"))?);
            declarations.append(&mut objects.fixups);
            let call = Code::call(function, self.arguments(signature, locals));
            statements.push(self.keep_result(call, signature, None));
        }
        Ok(declarations.into_iter().chain(statements).map(Code::statement).collect())
    }

    fn arguments(&self, signature: &Signature, locals: &Locals) -> Vec<Code> {
        let cast = |ty| if self.included.source.types[ty].cast { "(void *)" } else { "" };
        let argument =
            |param: &Variable| Code::atom(format!("{}{}", cast(param.ty), locals[&param.name]));
        signature.params.iter().map(argument).collect()
    }

    /// With no `variable`, the result is dropped.
    fn keep_result(&self, call: Code, signature: &Signature, variable: Option<&String>) -> Code {
        let returns = &self.included.source.types[signature.returns];
        match variable {
            _ if returns.kind == Kind::Void => call,
            Some(name) => call.between(&format!("{} = ", returns.declare(name)), ""),
            None => call.between("(void)", ""),
        }
    }
}

/// A local variable for each parameter. One that `inputs` lacks is zero.
fn declare_arguments(
    signature: &Signature,
    inputs: &Values,
    objects: &mut Objects,
) -> Result<Vec<Code>> {
    let mut declarations = Vec::new();
    for param in &signature.params {
        let value = inputs.get(&param.name).unwrap_or(&Value::Null);
        let declaration = objects.declare(&objects.locals[&param.name], param.ty, value);
        declarations.push(declaration.with_context(|| format!("input `{}`", param.name))?);
    }
    Ok(declarations)
}

/// The names in `values` that are not parameters, such as those of globals.
fn outer_names(signature: &Signature, values: &Values) -> impl Iterator<Item = String> {
    let names = expressions(values).flat_map(mentioned);
    names.filter(|name| signature.params.iter().all(|param| param.name != *name)).map(str::to_owned)
}

/// The keys, and the expressions within the values.
fn expressions(values: &Values) -> impl Iterator<Item = &str> {
    let mut found: Vec<&str> = values.keys().map(String::as_str).collect();
    let mut pending: Vec<&Value> = values.values().collect();
    while let Some(value) = pending.pop() {
        match value {
            Value::At(address) => found.push(address),
            Value::List(items) => pending.extend(items),
            Value::Fields(members) => pending.extend(members.values()),
            _ => {}
        }
    }
    found.into_iter()
}
