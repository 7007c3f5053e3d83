//! Which functions and variables refer to which.

use std::collections::{HashMap, HashSet};

use inkwell::module::Module;
use petgraph::algo::tarjan_scc;
use petgraph::graphmap::DiGraphMap;

use super::ir::{self, Node};
use super::link;

/// What each function and variable refers to.
pub struct References<'m> {
    nodes: Vec<Node<'m>>,
    index: HashMap<Node<'m>, usize>,
    graph: DiGraphMap<usize, ()>,
    /// The same, and from each function to those that it may call through a pointer.
    with_pointers: DiGraphMap<usize, ()>,
}

impl<'m> References<'m> {
    pub fn of(module: &'m Module<'_>) -> Self {
        let nodes = [ir::functions(module), ir::variables(module)].concat();
        let index: HashMap<_, _> =
            nodes.iter().enumerate().map(|(index, &node)| (node, index)).collect();
        let mut graph = DiGraphMap::new();
        for (from, &node) in nodes.iter().enumerate() {
            graph.add_node(from);
            let mut open: Vec<Node<'m>> = match node.is_function() {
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
        let mut with_pointers = graph.clone();
        let pointed_to = Vec::from_iter(nodes.iter().copied().filter(|&it| is_pointed_to(it)));
        for (from, &node) in nodes.iter().enumerate().filter(|(_, node)| node.is_function()) {
            let mut calls =
                if pointed_to.is_empty() { Vec::new() } else { node.all_instructions() };
            calls.retain(|call| call.calls_a_pointer());
            for to in pointed_to.iter().filter(|&&to| calls.iter().any(|call| call.can_call(to))) {
                with_pointers.add_edge(from, index[to], ());
            }
        }
        References { nodes, index, graph, with_pointers }
    }

    /// Everything that the roots refer to, directly or not, in the order of the module.
    pub fn closure(&self, roots: &[Node<'m>]) -> Vec<Node<'m>> {
        self.closure_in(&self.graph, roots)
    }

    /// The same, with what they may come to through pointers that other functions have stored.
    pub fn closure_with_pointers(&self, roots: &[Node<'m>]) -> Vec<Node<'m>> {
        self.closure_in(&self.with_pointers, roots)
    }

    fn closure_in(&self, graph: &DiGraphMap<usize, ()>, roots: &[Node<'m>]) -> Vec<Node<'m>> {
        let mut search = petgraph::visit::Dfs::empty(graph);
        search.stack.extend(roots.iter().filter_map(|root| self.index.get(root)));
        let mut found: Vec<usize> = std::iter::from_fn(|| search.next(graph)).collect();
        found.sort_unstable();
        found.into_iter().map(|index| self.nodes[index]).collect()
    }

    /// The functions that can call themselves.
    pub fn recursive(&self) -> HashSet<Node<'m>> {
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

/// Whether a function of the sources is named other than to call it, or to hand it to one like `qsort`.
fn is_pointed_to(function: Node<'_>) -> bool {
    let keeps = |user: Node<'_>| match user.callee() {
        Some(callee) => {
            user.arguments().contains(&function)
                && !(callee.is_function() && callee.is_declaration())
        }
        None => true,
    };
    function.is_function()
        && link::origin(function).is_some()
        && function.users().into_iter().any(keeps)
}

#[cfg(test)]
mod tests {
    use crate::instrument::testing::Sample;

    #[test]
    fn a_call_through_a_pointer_may_come_to_the_stored_functions_of_its_type() {
        let sample = Sample::of(
            "void qsort(void *, unsigned long, unsigned long, int (*)(int));
         struct s { int (*step)(int); void (*end)(void); };
         static int stored(int x) { return x; }
         static int lent(int x) { return x; }
         static void of_another_type(void) {}
         void init(struct s *s) { s->step = stored; s->end = of_another_type; qsort(s, 1, 1, lent); }
         int run(struct s *s) { return s->step(1); }",
        );
        let program = &sample.program;
        let routines = program.reach_through_state["run"].routines.iter();
        let names = Vec::from_iter(routines.map(|&at| &program.routines[at].routine.name));
        assert_eq!(names, ["run", "stored"]);
        assert_eq!(sample.reach("run").routines.len(), 1);
        assert!(!program.reach_through_state.contains_key("init"));
    }

    #[test]
    fn only_functions_in_a_cycle_count_their_depth() {
        let sample = Sample::of(
            "void pong(void);
         void itself(void) { itself(); }
         void ping(void) { pong(); }
         void pong(void) { ping(); }
         void caller(void) { ping(); }",
        );
        for hook in ["kpath.descend", "kpath.ascend"] {
            assert_eq!(
                ["itself", "ping", "pong", "caller"].map(|f| sample.calls(f, hook)),
                [1, 1, 1, 0]
            );
        }
    }
}
