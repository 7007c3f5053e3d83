//! The mutants of assignments, calls, jumps and parameters, and of the constants in them.

use std::collections::{HashMap, HashSet};

use super::operators::{constant, stem};
use super::site::{MutantSite, Rewrite, fits_a_word};
use crate::frontend::glue::STUB_PREFIX;
use crate::instrument::ir::{Node, Opcode, ValueClass};

/// How the names of the locals begin that clang makes for itself.
const TEMPORARIES: [&str; 6] = ["agg.", "coerce", ".", "cleanup.", "saved_stack", "__vla"];
/// The blocks that a jump would run into if it were not there.
const AFTER_A_JUMP: [&str; 3] = ["if.end", "sw.bb", "sw.default"];

/// It must be shown a function's instructions in order.
pub struct SiteFinder<'m> {
    next_block: HashMap<Node<'m>, Node<'m>>,
    /// The locals written so far. A local's first write is never dropped, which would only leave it unset.
    written_locals: HashSet<Node<'m>>,
    /// The stores with which the integer parameters so far got their values.
    parameters: Vec<Node<'m>>,
}

impl<'m> SiteFinder<'m> {
    pub fn new(function: Node<'m>) -> Self {
        let next_block = function.blocks().windows(2).map(|pair| (pair[0], pair[1])).collect();
        SiteFinder { next_block, written_locals: HashSet::new(), parameters: Vec::new() }
    }

    /// `has_block_call` says whether the instruction's line calls `memcpy` or the like.
    pub fn of(&mut self, instruction: Node<'m>, has_block_call: bool) -> Vec<MutantSite<'m>> {
        let constants = |indexes: std::ops::Range<usize>| {
            indexes.filter_map(|index| constant(instruction, index, instruction)).collect()
        };
        match instruction.opcode() {
            Some(Opcode::LLVMStore) => self.store(instruction),
            Some(Opcode::LLVMLoad) => self.load(instruction).into_iter().collect(),
            Some(Opcode::LLVMCall) => self.call(instruction, has_block_call),
            Some(Opcode::LLVMRet) => constants(0..instruction.operands().len()),
            Some(Opcode::LLVMSelect) if stem(instruction) == "cond" => constants(1..3),
            Some(Opcode::LLVMBr) => self.jump(instruction).into_iter().collect(),
            _ => Vec::new(),
        }
    }

    /// Whether a write to the address is a statement that could be left out.
    fn is_assignment(&mut self, address: Node<'m>) -> bool {
        let is_first = address.is(Opcode::LLVMAlloca) && self.written_locals.insert(address);
        let is_result = matches!(&*stem(address), "retval" | "agg.result");
        !is_first && !is_result && !address.name().starts_with("arrayinit")
    }

    /// A parameter that is compared, such as the bound of a loop, is mistaken for the next parameter of
    /// its size.
    fn load(&self, load: Node<'m>) -> Option<MutantSite<'m>> {
        let at = self.parameters.iter().position(|store| store.operand(1) == load.operand(0))?;
        load.users().iter().any(|user| stem(*user) == "cmp").then_some(())?;
        let mut others = self.parameters[at + 1..].iter().chain(&self.parameters[..at]);
        let other = *others.find(|store| store.operand(0).class() == load.class())?;
        let [from, to] =
            [load.operand(0), other.operand(1)].map(|it| parameter_name(it).unwrap_or_default());
        Some(MutantSite::switch(Rewrite::Load { load, other }, format!("`{from}` becomes `{to}`")))
    }

    fn store(&mut self, store: Node<'m>) -> Vec<MutantSite<'m>> {
        let (value, address) = (store.operand(0), store.operand(1));
        if parameter_name(address).is_some()
            && matches!(value.class(), ValueClass::Int(..=64))
            && !self.written_locals.contains(&address)
        {
            self.parameters.push(store);
        }
        if is_temporary(store.operand(1)) {
            return Vec::new();
        }
        let point = match store.is_plain_access() && fits_a_word(store.operand(0)) {
            true => Some(Rewrite::Store(store)),
            false => statement(store),
        };
        let dropped = point.filter(|_| self.is_assignment(store.operand(1)));
        constant(store, 0, store).into_iter().chain(dropped.map(dropped_assignment)).collect()
    }

    fn call(&mut self, call: Node<'m>, has_block_call: bool) -> Vec<MutantSite<'m>> {
        let (symbol, mut arguments) = (call.callee_name(), call.arguments());
        let name = symbol.as_deref().map(|name| name.strip_prefix(STUB_PREFIX).unwrap_or(name));
        let mut can_go = call.users().is_empty()
            && !call.next().is_some_and(|it| it.is(Opcode::LLVMUnreachable));
        let callee = match name.map(|name| (name, name.strip_prefix("llvm."))) {
            None if call.callee().is_some_and(Node::is_inline_assembly) => return Vec::new(),
            None => "the callback".to_owned(),
            Some((name, _)) if name.starts_with("__kpath") || name.starts_with("__ubsan") => {
                return Vec::new();
            }
            // The linker puts a number after the name of a static function that two files have.
            Some((name, None)) => format!("`{}`", name.split('.').next().unwrap_or(name)),
            Some((_, Some(intrinsic))) => {
                let Some((name @ ("memcpy" | "memmove" | "memset"), _)) =
                    intrinsic.split_once(".p")
                else {
                    return Vec::new();
                };
                // clang also copies and clears whole variables with these.
                can_go &= !is_temporary(arguments[0].base()) && self.is_assignment(arguments[0]);
                if !has_block_call {
                    return statement(call)
                        .filter(|_| can_go)
                        .map(dropped_assignment)
                        .into_iter()
                        .collect();
                }
                arguments.truncate(if can_go { 3 } else { 0 });
                format!("`{name}`")
            }
        };
        let mut sites: Vec<_> =
            (0..arguments.len()).filter_map(|at| constant(call, at, call)).collect();
        for (index, pair) in arguments.windows(2).enumerate() {
            let are_alike = pair[0].class() == pair[1].class() && fits_a_word(pair[0]);
            if are_alike
                && pair[0] != pair[1]
                && !call.passes_struct(index)
                && !call.passes_struct(index + 1)
            {
                let text =
                    format!("arguments {} and {} of {callee} are swapped", index + 1, index + 2);
                sites.push(MutantSite::switch(Rewrite::Arguments { call, index }, text));
            }
        }
        let dropped = statement(call).filter(|_| can_go);
        sites
            .extend(dropped.map(|point| {
                MutantSite::switch(point, format!("the call of {callee} is dropped"))
            }));
        sites
    }

    fn jump(&self, jump: Node<'m>) -> Option<MutantSite<'m>> {
        let ([target], &next) =
            (&jump.block().successors()[..], self.next_block.get(&jump.block())?)
        else {
            return None;
        };
        let statement = match &*stem(*target) {
            "return" => "`return`",
            "sw.epilog" | "for.end" | "while.end" | "do.end" => "`break`",
            "for.inc" | "for.cond" | "while.cond" | "while.body" | "do.cond" => "`continue`",
            name if name.contains('.') => return None,
            _ => "`goto`",
        };
        let is_possible =
            AFTER_A_JUMP.contains(&&*stem(next)) && next.opening() == next.instructions()[0];
        is_possible.then(|| {
            MutantSite::switch(Rewrite::Jump { jump, next }, format!("{statement} is dropped"))
        })
    }
}

fn dropped_assignment(point: Rewrite<'_>) -> MutantSite<'_> {
    MutantSite::switch(point, "the assignment is dropped".into())
}

fn parameter_name(address: Node<'_>) -> Option<String> {
    address
        .is(Opcode::LLVMAlloca)
        .then(|| address.name().strip_suffix(".addr").map(str::to_owned))?
}

fn is_temporary(address: Node<'_>) -> bool {
    address.is(Opcode::LLVMAlloca) && TEMPORARIES.iter().any(|it| address.name().starts_with(it))
}

/// A block that a computed `goto` can enter cannot be split.
fn statement(instruction: Node<'_>) -> Option<Rewrite<'_>> {
    instruction
        .block()
        .users()
        .iter()
        .all(|it| it.is_instruction())
        .then_some(Rewrite::Statement(instruction))
}
