//! Which functions, data and constants a call can come to.

use std::collections::{HashMap, HashSet};

use inkwell::module::Module;
use petgraph::algo::tarjan_scc;
use petgraph::graphmap::DiGraphMap;

use super::ir::{self, Node, Opcode};
use super::program::Reach;
use crate::frontend::glue::STUB_PREFIX;

/// A longer string is a message, not something that input is compared with.
const LONGEST_WORD: usize = 24;

/// How the memory at an address is used.
#[derive(Clone, Copy, Debug, Default)]
pub struct Uses {
    pub read: bool,
    pub written: bool,
    /// The address itself is kept or passed on.
    pub escapes: bool,
}

/// Calls `note` with each use of an object, and the instruction or constant that makes it.
pub fn for_each_use<'c>(address: Node<'c>, note: &mut impl FnMut(Node<'c>, Uses)) {
    let (read, written) =
        (Uses { read: true, ..Uses::default() }, Uses { written: true, ..Uses::default() });
    let escapes = Uses { read: true, written: true, escapes: true };
    for user in address.users() {
        let callee = user.callee_name().unwrap_or_default();
        let uses = match user.opcode() {
            Some(Opcode::LLVMLoad) => read,
            Some(Opcode::LLVMStore) if user.operand(0) != address => written,
            Some(Opcode::LLVMICmp) => Uses::default(),
            Some(Opcode::LLVMGetElementPtr) => {
                for_each_use(user, note);
                continue;
            }
            // clang's check of pointer arithmetic looks at the address, and does nothing with it.
            Some(Opcode::LLVMPtrToInt) if only_serves_checks(user) => Uses::default(),
            Some(Opcode::LLVMCall) if callee.starts_with("llvm.mem") => {
                if user.operand(0) == address { written } else { read }
            }
            Some(Opcode::LLVMCall)
                if callee.starts_with("llvm.va_") || callee.starts_with("kpath.") =>
            {
                written
            }
            Some(Opcode::LLVMCall) => {
                let mut passed = user
                    .arguments()
                    .into_iter()
                    .enumerate()
                    .filter(|&(_, argument)| argument == address);
                if passed.all(|(index, _)| user.passes_struct(index)) {
                    Uses { escapes: false, ..escapes }
                } else {
                    escapes
                }
            }
            _ => escapes,
        };
        note(user, uses);
    }
}

fn only_serves_checks(value: Node<'_>) -> bool {
    value.is_sanitizer_code()
        || (value.opcode().is_some()
            && value.is_constant()
            && value
                .users()
                .into_iter()
                .all(|user| user.opcode().is_some() && only_serves_checks(user)))
}

pub fn uses_of(address: Node<'_>) -> Uses {
    let mut all = Uses::default();
    for_each_use(address, &mut |_, uses| {
        all = Uses {
            read: all.read || uses.read,
            written: all.written || uses.written,
            escapes: all.escapes || uses.escapes,
        };
    });
    all
}

/// What each function and variable refers to.
pub struct References<'c> {
    nodes: Vec<Node<'c>>,
    index: HashMap<Node<'c>, usize>,
    graph: DiGraphMap<usize, ()>,
}

impl<'c> References<'c> {
    pub fn of(module: &Module<'c>) -> Self {
        let nodes = [ir::functions(module), ir::variables(module)].concat();
        let index: HashMap<_, _> =
            nodes.iter().enumerate().map(|(index, &node)| (node, index)).collect();
        let mut graph = DiGraphMap::new();
        for (from, &node) in nodes.iter().enumerate() {
            graph.add_node(from);
            let mut open: Vec<Node<'c>> = match node.is_function() {
                true => node
                    .all_instructions()
                    .into_iter()
                    .flat_map(Node::operands)
                    .filter(|o| o.is_constant())
                    .collect(),
                false => node.initializer().into_iter().collect(),
            };
            let mut seen = HashSet::new();
            while let Some(constant) = open.pop() {
                match index.get(&constant) {
                    Some(&to) => drop(graph.add_edge(from, to, ())),
                    None if seen.insert(constant) => open.extend(constant.operands()),
                    None => {}
                }
            }
        }
        References { nodes, index, graph }
    }

    /// Everything that the roots refer to, directly or not, in the order of the module.
    pub fn closure(&self, roots: &[Node<'c>]) -> Vec<Node<'c>> {
        let mut search = petgraph::visit::Dfs::empty(&self.graph);
        search.stack.extend(roots.iter().filter_map(|root| self.index.get(root)));
        let mut found: Vec<usize> = std::iter::from_fn(|| search.next(&self.graph)).collect();
        found.sort_unstable();
        found.into_iter().map(|index| self.nodes[index]).collect()
    }

    /// The functions that can call themselves.
    pub fn recursive(&self) -> HashSet<Node<'c>> {
        let cyclic =
            |group: &Vec<usize>| group.len() > 1 || self.graph.contains_edge(group[0], group[0]);
        tarjan_scc(&self.graph)
            .into_iter()
            .filter(cyclic)
            .flatten()
            .map(|index| self.nodes[index])
            .collect()
    }
}

/// What one function or variable adds to the reach of all that come to it.
pub fn summary(node: Node<'_>) -> Reach {
    let mut reach = Reach::default();
    let name = node.name();
    if let Some(stub) = name.strip_prefix(STUB_PREFIX) {
        reach.stubs.insert(stub.to_owned());
    } else if node.is_declaration() {
        reach
            .externals
            .extend((!name.starts_with("llvm.") && !name.starts_with("__ubsan")).then_some(name));
    } else if node.is_variable() {
        let text = node.initializer().and_then(Node::string).filter(|_| node.is_read_only());
        let word =
            text.map(|text| text.split(|&byte| byte == 0).next().unwrap_or_default().to_vec());
        reach.strings.extend(
            word.map(|word| instance_of(&word))
                .filter(|word| (1..=LONGEST_WORD).contains(&word.len())),
        );
    } else if !name.starts_with("__kpath") {
        let is_called =
            |user: &Node<'_>| user.callee() == Some(node) && !user.arguments().contains(&node);
        reach.hidden_choices = !node.users().iter().all(is_called);
        node.all_instructions()
            .into_iter()
            .for_each(|instruction| note_instruction(instruction, &mut reach));
    }
    reach
}

/// Text that a `scanf` format accepts: each conversion becomes a digit.
fn instance_of(format: &[u8]) -> Vec<u8> {
    let mut parts = format.split(|&byte| byte == b'%');
    let mut text = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let letter = part.iter().position(|byte| {
            *byte == b']' || (byte.is_ascii_alphabetic() && !b"hlLzjt".contains(byte))
        });
        text.push(b'1');
        text.extend(&part[letter.map_or(0, |at| at + 1)..]);
    }
    text
}

fn note_instruction(instruction: Node<'_>, reach: &mut Reach) {
    use Opcode::*;
    let Some(opcode) = instruction.opcode() else { return };
    let is_local = |address: Node<'_>| address.is(LLVMAlloca);
    reach.can_fault |= match opcode {
        LLVMLoad => !is_local(instruction.operand(0)),
        LLVMStore => !is_local(instruction.operand(1)),
        LLVMCall => instruction
            .callee()
            .is_some_and(|callee| !callee.is_function() || callee.is_declaration()),
        LLVMSDiv | LLVMUDiv | LLVMSRem | LLVMURem => true,
        _ => false,
    };
    // `x - 1000` is zero, or overflows, where x is near that constant.
    let checked = instruction.callee_name().is_some_and(|name| name.contains(".with.overflow"));
    if checked
        || (matches!(opcode, LLVMAdd | LLVMSub | LLVMXor) && !instruction.is_sanitizer_code())
    {
        let constants = instruction
            .operands()
            .into_iter()
            .filter_map(Node::int)
            .filter(|n| n.unsigned_abs() > 8);
        reach.offsets.extend(constants.flat_map(|n| [n, n.wrapping_neg()]));
    }
    if instruction.is_sanitizer_code() {
        return;
    }
    reach.instructions += 1;
    match opcode {
        LLVMICmp | LLVMFCmp | LLVMSwitch | LLVMAnd => {
            reach.integers.extend(instruction.operands().into_iter().filter_map(Node::int));
            reach.reals.extend(instruction.operands().into_iter().filter_map(Node::real));
        }
        LLVMIndirectBr | LLVMCallBr => reach.hidden_choices = true,
        LLVMCall => {
            reach.calls_pointers |=
                instruction.callee().is_some_and(|c| !c.is_function() && !c.is_inline_assembly());
            let bytes = instruction
                .arguments()
                .into_iter()
                .filter_map(Node::int)
                .filter(|n| (9..127).contains(n));
            reach.integers.extend(bytes);
        }
        _ => {}
    }
}

impl Reach {
    pub(super) fn absorb(&mut self, other: &Reach) {
        self.routines.extend(&other.routines);
        self.globals.extend(&other.globals);
        self.reads.extend(&other.reads);
        self.writes.extend(&other.writes);
        self.externals.extend(other.externals.iter().cloned());
        self.stubs.extend(other.stubs.iter().cloned());
        self.hidden_choices |= other.hidden_choices;
        self.calls_pointers |= other.calls_pointers;
        self.can_fault |= other.can_fault;
        self.integers.extend(&other.integers);
        self.offsets.extend(&other.offsets);
        self.reals.extend(&other.reals);
        self.strings.extend(other.strings.iter().cloned());
        self.instructions += other.instructions;
    }
}
