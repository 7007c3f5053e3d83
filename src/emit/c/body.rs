//! The body of one test or reproducer: inputs, any earlier calls, the call under test, checks.

use std::collections::{BTreeSet, HashSet};

use anyhow::{Context, Result};

use super::calls::{CallWriter, declare_arguments, passed};
use super::checks::{Assertions, Framework};
use super::code::Code;
use super::expectations::Expectations;
use super::included::IncludedSource;
use super::names::{Locals, Names, rename};
use super::objects::ValueWriter;
use super::queues;
use crate::model::ctype::Kind;
use crate::model::expression::{Local, mentioned};
use crate::model::report::{Finding, FindingKind, FunctionReport, Test};
use crate::model::sequence::{Call, Fate, Register, Sequence, Signature};
use crate::model::value::{
    ENDINGS, EXIT, FAILING_ALLOCATION, HALTS, RETURN, STDIN, Value, Values, is_bracketed,
    members_key, pointer_of_offset, symbol_of_presence,
};

/// Writes the bodies of the tests and reproducers of one function.
pub struct BodyWriter<'a> {
    included: &'a IncludedSource<'a>,
    function: &'a FunctionReport,
    signature: &'a Signature,
}

/// The local variables of one body.
struct Scope<'a> {
    calls: CallWriter<'a>,
    /// The locals for the parameters and the result of the call under test.
    locals: Locals,
}

impl<'a> BodyWriter<'a> {
    pub fn new(included: &'a IncludedSource, function: &'a FunctionReport) -> Result<Self> {
        let signature = function.signature.as_ref().context("the report lacks its signature")?;
        Ok(BodyWriter { included, function, signature })
    }

    pub fn test(&self, test: &Test, framework: Framework) -> Result<String> {
        let sequence = &test.sequence;
        let mut scope = self.scope(sequence, &test.outputs, sequence.heap_inputs);
        let mut text = self.preparation(sequence, &mut scope)?;
        let locals = &scope.locals;
        let call = self.call(locals);
        let uses_result = expressions(&test.outputs).flat_map(mentioned).any(|name| name == RETURN);
        let ending = test.outputs.iter().find(|(key, _)| ENDINGS.contains(&key.as_str()));
        let call = match ending.map(|(key, value)| (key.as_str(), value)) {
            Some((EXIT, status)) => call.between("KPATH_CHECK_EXIT(", &format!(", {status})")),
            Some((HALTS, _)) => call.between("KPATH_CHECK_HALT(", ")"),
            Some((_, reads)) => call.between("KPATH_RUN_TASK(", &format!(", {reads})")),
            None => self.keep_result(
                call,
                (uses_result || sequence.result.is_some()).then(|| &locals[RETURN]),
            ),
        };
        let sources = [&[self.included.source], &self.included.linked[..]].concat();
        let is_public = sequence.public && self.included.private_stem.is_some();
        text += &match &test.stub_calls {
            Some(expected) => {
                let before = Expectations { sources, locals, is_public }.before(expected)?;
                before + &call.statement() + "    KPATH_CHECK_CALLS();\n"
            }
            None => call.statement(),
        };
        if !sequence.after.is_empty() && sequence.inputs.contains_key(FAILING_ALLOCATION) {
            text += "    kpath_fail_allocation(0);\n";
        }

        let checks = Assertions {
            source: self.included.source,
            signature: self.signature,
            locals,
            framework,
        };
        let mut checked = ending.is_some() || test.stub_calls.is_some();
        for (key, value) in test.outputs.iter().filter(|(key, _)| !ENDINGS.contains(&key.as_str()))
        {
            if let Some(check) = checks.of(key, value).with_context(|| format!("output `{key}`"))? {
                text += &check.statement();
                checked = true;
            }
        }
        if !checked {
            text += "    /* There is no output: this checks only that the call returns. */\n";
        }
        text += &self.cleanup(sequence, &mut scope)?;
        // Or code that no longer waits for its device would pass.
        let changes = |it: &Register| it.reads.len() + usize::from(it.parameter.is_some()) > 1;
        if sequence.registers.iter().any(changes) {
            text += "    KPATH_CHECK_READS();\n";
        }
        Ok(text)
    }

    pub fn reproducer(&self, finding: &Finding) -> Result<String> {
        let sequence = &finding.sequence;
        // A sanitizer knows the exact bounds of what is on the heap.
        let named = finding.check.iter().map(|check| (check.clone(), Value::Null)).collect();
        let mut scope = self.scope(sequence, &named, true);
        let preparation = self.preparation(sequence, &mut scope)?;
        let (call, locals) = (self.call(&scope.locals), scope.locals.clone());
        if let Some(check) = &finding.check {
            let call = self.keep_result(call, Some(&locals[RETURN])).statement();
            let looks_back = mentioned(check).any(|it| ["KPATH_OLD", "kpath_length"].contains(&it));
            let keep = if looks_back { "    kpath_keep_old();\n" } else { "" };
            let check =
                Code::atom(rename(check, &locals)).between("KPATH_REQUIRE(", ")").statement();
            return Ok(format!("{preparation}{keep}{call}{check}"));
        }
        let oracle = self.function.settings.oracle.as_ref();
        let Some(oracle) = oracle.filter(|_| finding.kind == FindingKind::Oracle) else {
            let call = self.keep_result(call, sequence.result.map(|_| &locals[RETURN]));
            return Ok(preparation + &call.statement() + &self.cleanup(sequence, &mut scope)?);
        };

        // The oracle also gets a copy of the arguments that the call has not changed.
        let mut copies = Locals::new();
        for param in &self.signature.params {
            let wanted = format!("{}_before", locals[&param.name].name);
            copies.insert(param.name.clone(), Local::new(scope.calls.names.claim(&wanted)));
        }
        let mut objects = self.objects(&copies, true);
        let mut statements = declare_arguments(self.signature, &sequence.inputs, &mut objects)?;
        statements.append(&mut objects.fixups);
        let mut text: String = statements.into_iter().map(Code::statement).collect();
        text += &preparation;
        text += &self.keep_result(call, Some(&locals[RETURN])).statement();
        if sequence.inputs.contains_key(FAILING_ALLOCATION) {
            text += "    kpath_fail_allocation(0);\n";
        }
        let mut arguments = [self.arguments(&copies), self.arguments(&locals)].concat();
        if self.included.source.types[self.signature.returns].kind != Kind::Void {
            arguments.push(Code::atom(&locals[RETURN].name));
        }
        Ok(text + &Code::call(oracle, arguments).between("KPATH_CHECK_ORACLE(", ")").statement())
    }

    /// The calls in few lines, for a person to read.
    pub fn sketch(&self, sequence: &Sequence) -> Result<String> {
        let mut calls = CallWriter::new(
            self.included.source,
            self.names(sequence, &Values::new()),
            sequence,
            false,
        );
        calls.checks_constructors = false;
        let locals = Locals::new();
        let (globals, mut surroundings, failure) =
            self.shared_inputs(sequence, &mut self.objects(&locals, false))?;
        surroundings.splice(0..0, globals);
        let members = sequence.registers.iter().filter(|it| it.parameter.is_some());
        surroundings.extend(members.filter_map(queues::reads));
        let mut text: String = surroundings.into_iter().map(Code::statement).collect();
        text += &calls.statements(&sequence.before)?;
        text.extend(failure.map(Code::statement));
        let last = Call::new(&self.function.name, self.signature.clone(), sequence.inputs.clone());
        Ok(text + &calls.statements(&[last])?)
    }

    /// No local may hide what the body needs.
    fn names(&self, sequence: &Sequence, outputs: &Values) -> Names<'a> {
        let mut taken: HashSet<String> = outer_names(self.signature, &sequence.inputs)
            .chain(outer_names(self.signature, outputs))
            .collect();
        taken.insert(self.function.name.clone());
        taken.extend(self.function.settings.oracle.clone());
        for call in sequence.calls() {
            taken.insert(call.function.clone());
            taken.extend(outer_names(&call.signature, &call.inputs));
        }
        Names { reserved: &self.included.reserved, taken }
    }

    fn scope(&self, sequence: &Sequence, outputs: &Values, on_heap: bool) -> Scope<'a> {
        let mut calls =
            CallWriter::new(self.included.source, self.names(sequence, outputs), sequence, on_heap);
        let mut locals = calls.locals(self.signature, &sequence.inputs, |_| true);
        let result = calls.names.claim("result");
        if let Some(Fate::Made(number)) = sequence.result {
            calls.name_variable(number, &result);
        }
        locals.insert(RETURN.to_owned(), Local::new(result));
        Scope { calls, locals }
    }

    fn objects<'b>(&'b self, locals: &'b Locals, on_heap: bool) -> ValueWriter<'b> {
        let source = self.included.source;
        ValueWriter { source, types: &source.types, locals, on_heap, fixups: Vec::new() }
    }

    /// All that comes before the call under test.
    fn preparation(
        &self,
        sequence: &Sequence,
        Scope { calls, locals }: &mut Scope,
    ) -> Result<String> {
        let lines =
            |statements: Vec<Code>| String::from_iter(statements.into_iter().map(Code::statement));
        // Weak data must be there before it is given its value.
        let present = sequence.inputs.keys().filter_map(|key| symbol_of_presence(key));
        let present =
            lines(present.map(|symbol| Code::atom(format!("KPATH_PRESENT({symbol})"))).collect());
        let earlier = calls.statements(&sequence.before)?;
        let mut objects = self.objects(locals, calls.on_heap);
        let mut arguments = calls.new_variables(self.signature, &sequence.inputs)?;
        arguments.extend(declare_arguments(self.signature, &sequence.inputs, &mut objects)?);
        let (globals, surroundings, failure) = self.shared_inputs(sequence, &mut objects)?;
        let offsets = sequence.inputs.iter().filter_map(|(key, offset)| {
            let pointer = rename(pointer_of_offset(key)?, locals);
            Some(Code::atom(format!("KPATH_MISALIGN({pointer}, {offset})")))
        });
        let members = Vec::from_iter(sequence.registers.iter().filter(|it| it.parameter.is_some()));
        let devices = BTreeSet::from_iter(members.iter().flat_map(|it| &it.parameter));
        let moves = devices.into_iter().map(|it| format!("KPATH_DEVICE({})", rename(it, locals)));
        // These come last, since a store to a member would count as a write from then on.
        objects.fixups.extend(members.into_iter().flat_map(|it| queues::register(it, locals)));
        let [arguments, globals, offsets, fixups, surroundings, failure] = [
            arguments,
            globals,
            offsets.chain(moves.map(Code::atom)).collect(),
            objects.fixups,
            surroundings,
            Vec::from_iter(failure),
        ]
        .map(lines);
        Ok(match earlier.is_empty() {
            true => [present, arguments, globals, offsets, fixups, surroundings, failure].concat(),
            false => [
                present,
                globals,
                surroundings,
                earlier,
                "\n".to_owned(),
                arguments,
                offsets,
                fixups,
                failure,
            ]
            .concat(),
        })
    }

    /// The statements for the globals, for the stubs and standard input, and for the failing allocation.
    fn shared_inputs(
        &self,
        sequence: &Sequence,
        objects: &mut ValueWriter,
    ) -> Result<(Vec<Code>, Vec<Code>, Option<Code>)> {
        let is_argument = |key: &String| {
            self.signature.params.iter().any(|it| it.name == *key || members_key(&it.name) == *key)
        };
        let (mut globals, mut surroundings, mut failure) = (Vec::new(), Vec::new(), None);
        for (key, value) in sequence.inputs.iter().filter(|(key, _)| !is_argument(key)) {
            let context = || format!("input `{key}`");
            let global = self.signature.globals.iter().find(|global| global.name == *key);
            match (global, key.as_str(), value) {
                (Some(global), ..) => {
                    globals.push(objects.assign(key, global.ty, value).with_context(context)?);
                }
                (_, key, _) if pointer_of_offset(key).or(symbol_of_presence(key)).is_some() => {}
                (_, STDIN, Value::Text(bytes)) => {
                    surroundings.push(Code::string(bytes).between("KPATH_STDIN(", ")"));
                }
                (_, FAILING_ALLOCATION, Value::Int(nth)) => {
                    failure = Some(Code::atom(format!("kpath_fail_allocation({nth})")));
                }
                // The sequence's registers and the expected calls have what these come to.
                (_, key, _) if is_bracketed(key) => {}
                _ => surroundings.extend(
                    queues::statement(key, value, objects, &self.included.linked)
                        .with_context(context)?,
                ),
            }
        }
        let sources = [&[self.included.source], &self.included.linked[..]].concat();
        for (key, sizes) in &sequence.fill_sizes {
            surroundings.push(queues::sizes(key, sizes, &sources)?);
        }
        let others = sequence.registers.iter().filter(|it| it.parameter.is_none());
        surroundings.extend(others.flat_map(|it| queues::register(it, objects.locals)));
        Ok((globals, surroundings, failure))
    }

    fn cleanup(&self, sequence: &Sequence, scope: &mut Scope) -> Result<String> {
        let is_freed = sequence.result == Some(Fate::Freed);
        let free = is_freed.then(|| format!("    kpath_free({});\n", scope.locals[RETURN]));
        Ok(free.unwrap_or_default() + &scope.calls.statements(&sequence.after)?)
    }

    fn call(&self, locals: &Locals) -> Code {
        Code::call(&self.function.name, self.arguments(locals))
    }

    fn arguments(&self, locals: &Locals) -> Vec<Code> {
        let params = self.signature.params.iter();
        params.map(|param| passed(self.included.source, param, &locals[&param.name])).collect()
    }

    /// With no `variable`, the result is dropped.
    fn keep_result(&self, call: Code, variable: Option<&Local>) -> Code {
        let returns = &self.included.source.types[self.signature.returns];
        match variable {
            _ if returns.kind == Kind::Void => call,
            Some(local) => call.between(&format!("{} = ", returns.declare(&local.name)), ""),
            None => call.between("(void)", ""),
        }
    }
}

/// The names in `values` that are not parameters, such as those of globals.
fn outer_names(signature: &Signature, values: &Values) -> impl Iterator<Item = String> {
    let names = expressions(values).flat_map(mentioned);
    names.filter(|name| signature.params.iter().all(|param| param.name != *name)).map(str::to_owned)
}

/// The keys, and the expressions within the values.
fn expressions(values: &Values) -> impl Iterator<Item = &str> {
    let mut found =
        Vec::from_iter(values.keys().map(String::as_str).filter(|key| !is_bracketed(key)));
    let mut pending: Vec<&Value> = values.values().collect();
    while let Some(value) = pending.pop() {
        match value {
            Value::At(address) => found.push(&address.base),
            Value::List(items) => pending.extend(items),
            Value::Fields(members) => pending.extend(members.values()),
            _ => {}
        }
    }
    found.into_iter()
}
