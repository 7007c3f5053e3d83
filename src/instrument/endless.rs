//! The loops of firmware: those that are meant never to end, and those that wait for a device.
//!
//! | Loop | Is | Hook |
//! |---|---|---|
//! | Empty, in a function that does nothing else in the end | A halt | `__kpath_halt` |
//! | Empty, in a function that can also go on | A failed assertion | `kpath.fault_if` |
//! | With no way out but a failure | A task | `__kpath_task_turn` |
//! | It has a way out but no condition, and calls a stub | Perhaps a wait for another task | `__kpath_wait` |
//! | It only reads something volatile, and tests that | Polling | `__kpath_poll` |

use std::collections::HashSet;

use super::ir::{Editor, Node, Opcode};
use super::program::{Program, Reach};
use super::volatile;
use crate::frontend::glue::STUB_PREFIX;
use crate::model::library;
use crate::model::report::FindingKind;
use crate::model::source::assembly;

pub struct Cycle<'m> {
    /// The block that each turn comes back to.
    pub header: Node<'m>,
    /// The blocks outside it that lead to the header.
    pub entries: Vec<Node<'m>>,
    pub body: Vec<Node<'m>>,
}

/// `cycles` are all the loops of one function, which has no steps yet.
pub fn instrument<'m>(
    cycles: &[&Cycle<'m>],
    routine: Option<usize>,
    editor: &Editor<'m>,
    program: &mut Program,
    reach: &mut Reach,
) {
    let (idle, busy): (Vec<&Cycle<'m>>, Vec<_>) = cycles.iter().partition(|it| it.is_idle());
    let busy_headers = HashSet::from_iter(busy.iter().map(|cycle| cycle.header));
    for cycle in idle {
        let (start, end) = (cycle.header.opening(), cycle.header.terminator());
        let entry = start.function().blocks()[0];
        let tasks = busy.iter().filter(|it| it.is_endless(&busy_headers)).map(|it| it.header);
        editor.before(start);
        if goes_on(vec![entry], &tasks.collect()) {
            let check = Some((FindingKind::Assertion, "a check fails, and the program halts"));
            let place = [end].into_iter().chain(cycle.entries.iter().map(|it| it.terminator()));
            let place = place.map(Node::place).find(|&(line, _)| line > 0).unwrap_or_default();
            let site = editor.int(32, program.site(routine, place, check));
            editor.call("kpath.fault_if", &[editor.int(1, 1), site]);
        } else if cycle.instructions().any(|it| it.callee_name().is_some()) {
            editor.call("__kpath_task_turn", &[]);
            reach.has_task = true;
        } else {
            editor.call("__kpath_halt", &[]);
        }
    }
    for cycle in &busy {
        if cycle.is_endless(&busy_headers) {
            editor.before(cycle.header.opening()).call("__kpath_task_turn", &[]);
            reach.has_task = true;
        } else if cycle.polls() {
            let entries = cycle.entries.iter().map(|entry| (entry.terminator(), 0));
            let stands_still = editor.int(32, cycle.stands_still().into());
            for (at, is_turn) in entries.chain([(cycle.header.opening(), 1)]) {
                editor.before(at).call("__kpath_poll", &[editor.int(32, is_turn), stands_still]);
            }
        } else if cycle.may_wait() {
            editor.before(cycle.header.opening()).call("__kpath_wait", &[]);
            reach.has_wait = true;
        }
    }
}

impl<'m> Cycle<'m> {
    fn instructions(&self) -> impl Iterator<Item = Node<'m>> {
        self.body.iter().flat_map(|block| block.instructions())
    }

    /// Whether it never ends, and does nothing but perhaps some assembly, such as `nop`.
    fn is_idle(&self) -> bool {
        let is_assembly = |callee: Node<'_>| {
            let stub = callee.name().strip_prefix(STUB_PREFIX).map(str::to_owned);
            callee.is_inline_assembly() || stub.is_some_and(|it| it.starts_with(assembly::PREFIX))
        };
        self.body
            .iter()
            .all(|&block| matches!(successors(block)[..], [to] if self.body.contains(&to)))
            && (self.instructions())
                .all(|it| it.is(Opcode::LLVMBr) || it.callee().is_some_and(is_assembly))
    }

    fn is_endless(&self, busy_headers: &HashSet<Node<'m>>) -> bool {
        let body = HashSet::<Node<'m>>::from_iter(self.body.iter().copied());
        let next = self.body.iter().flat_map(|&block| successors(block));
        !goes_on(next.filter(|block| !body.contains(block)).collect(), busy_headers)
    }

    fn may_wait(&self) -> bool {
        let is_its_test = |&block: &Node<'m>| {
            let next = successors(block);
            let is_named = |word| next.iter().all(|to| to.name().starts_with(word));
            next.iter().any(|to| !self.body.contains(to))
                && ["for.", "while.", "do."].into_iter().any(is_named)
        };
        let is_stub = |name: String| {
            name.strip_prefix(STUB_PREFIX).is_some_and(|it| !it.starts_with(assembly::PREFIX))
        };
        self.instructions().filter_map(Node::callee_name).any(is_stub)
            && !self.body.iter().filter(|&&block| successors(block).len() == 2).any(is_its_test)
    }

    /// Whether only a device or an interrupt can end it: it counts nothing, and calls nothing.
    fn polls(&self) -> bool {
        use Opcode::*;
        let is_passive = |it: Node<'_>| match it.opcode() {
            Some(LLVMStore) => it.operand(1).is(LLVMAlloca),
            Some(LLVMLoad | LLVMGetElementPtr | LLVMICmp | LLVMAnd | LLVMLShr | LLVMXor) => true,
            Some(LLVMBr | LLVMPHI | LLVMZExt | LLVMSExt | LLVMTrunc) => true,
            _ => it.is_sanitizer_code(),
        };
        self.instructions().all(is_passive) && self.instructions().any(volatile::is_read)
    }

    /// Of a loop that polls: whether no turn builds on what an earlier one has stored, as `p = p->next` does.
    fn stands_still(&self) -> bool {
        let stores = Vec::from_iter(self.instructions().filter(|it| it.is(Opcode::LLVMStore)));
        let (mut open, mut seen) =
            (Vec::from_iter(stores.iter().map(|it| it.operand(0))), HashSet::new());
        while let Some(value) = open.pop() {
            if stores.iter().any(|store| store.operand(1) == value) {
                return false;
            }
            if self.instructions().any(|it| it == value) && seen.insert(value) {
                open.extend(value.operands());
            }
        }
        true
    }
}

/// clang ends `do … while (1)` with a conditional branch.
fn successors(block: Node<'_>) -> Vec<Node<'_>> {
    match block.terminator().branch_condition().and_then(Node::int) {
        Some(truth) => vec![block.successors()[usize::from(truth == 0)]],
        None => block.successors(),
    }
}

/// Whether some way from the `open` blocks does not end in a failure: it returns, exits, jumps away,
/// or comes to one of the `loops`.
fn goes_on<'m>(mut open: Vec<Node<'m>>, loops: &HashSet<Node<'m>>) -> bool {
    let leaves = |name: String| {
        let name = name.strip_prefix(STUB_PREFIX).unwrap_or(&name);
        name.contains("longjmp") || library::find(name).is_some_and(|function| function.exits)
    };
    let mut seen = HashSet::new();
    while let Some(block) = open.pop() {
        let end = block.terminator();
        if loops.contains(&block)
            || end.is(Opcode::LLVMRet)
            || block.instructions().into_iter().filter_map(Node::callee_name).any(leaves)
        {
            return true;
        }
        open.extend(successors(block).into_iter().filter(|&next| seen.insert(next)));
    }
    false
}

#[cfg(test)]
mod tests {
    use crate::instrument::testing::Sample;

    #[test]
    fn each_kind_of_loop_gets_its_hook() {
        let hooks = ["__kpath_halt", "kpath.fault_if", "__kpath_task_turn", "__kpath_poll"];
        for (body, expected) in [
            ("g(); for (;;) {}", [1, 0, 0, 0]),
            ("if (n) g(); do {} while (1);", [1, 0, 0, 0]),
            ("if (n) { g(); while (1); }", [0, 1, 0, 0]),
            ("while (g()) {} for (;;) { while (g()) {} if (n) for (;;); }", [0, 1, 1, 0]),
            ("for (;;) if (g()) abort();", [0, 0, 1, 0]),
            ("for (;;) if (g()) exit(0);", [0, 0, 0, 0]),
            ("for (;;) if (g()) break;", [0, 0, 0, 0]),
            ("while (!(*p & 2)) {}", [0, 0, 0, 2]),
            ("static volatile int done; while (!done) {}", [0, 0, 0, 2]),
            ("volatile int local = n; while (local) {}", [0, 0, 0, 0]),
            ("while (!*p && --n) {}", [0, 0, 0, 0]),
        ] {
            let sample = Sample::of(&format!(
                "int g(void); _Noreturn void exit(int), abort(void);
                void f(unsigned n, volatile int *p) {{ {body} }}"
            ));
            assert_eq!(hooks.map(|hook| sample.calls("f", hook)), expected, "{body}");
        }
    }
}
