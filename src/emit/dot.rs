//! Control-flow graphs in the DOT language of Graphviz.

use std::collections::HashSet;

use super::c::claim_stem;
use super::folder::Files;
use super::graph::{Graph, Node};
use super::lettering::{
    self, BranchCoverage, ConditionCoverage, LetteredBranch, LetteredCondition, LetteredRoutine,
};
use super::wording::brief;
use crate::model::report::Report;

/// One line of source. Graphviz does not wrap a label, so a longer one widens the whole graph.
const LONGEST_LABEL: usize = 80;
/// Enough for any sensible name or path, and far below the length at which Graphviz refuses a string.
const LONGEST_STRING: usize = 1_000;

/// A file for each function, with the callees in which it takes a step.
pub fn add_graphs(report: &Report, files: &mut Files) {
    let is_reached = |branch: &LetteredBranch| {
        matches!(branch.coverage, BranchCoverage::Taken | BranchCoverage::OnlyFaulting)
    };
    let mut taken = HashSet::new();
    for function in report.functions.iter().filter(|function| !function.routines.is_empty()) {
        let mut text = format!("digraph {} {{\n", quoted(&function.name));
        text += "  graph [fontname=monospace, color=gray, labeljust=l];\n";
        text +=
            "  node [fontname=monospace, shape=box, style=\"rounded,filled\", fillcolor=white];\n";
        text += "  edge [fontname=monospace];\n";
        for (index, lettered) in lettering::of(report, function).iter().enumerate() {
            if index == 0 || lettered.branches.iter().any(is_reached) {
                text += &cluster(index, lettered);
            }
        }
        files.add(format!("graphs/{}.dot", claim_stem(&function.name, &mut taken)), text + "}\n");
    }
}

fn cluster(index: usize, lettered: &LetteredRoutine<'_>) -> String {
    let (routine, graph) = (lettered.routine, Graph::of(lettered.routine));
    let place = quoted(&format!("{}:{}", routine.file, routine.line));
    let mut text = format!("  subgraph cluster_{index} {{\n    label={place};\n");
    for (id, &node) in graph.nodes.iter().enumerate() {
        let look = match node {
            Node::Entry => format!("label={}, shape=ellipse", quoted(&routine.name)),
            Node::End => "shape=point, width=0.15, fillcolor=black".to_owned(),
            Node::Condition(condition) => {
                let LetteredCondition { letter, coverage } = &lettered.conditions[condition];
                let text = brief(&routine.conditions[condition].text, LONGEST_LABEL);
                // Pale green, red and yellow.
                let colour = match coverage {
                    ConditionCoverage::All => "#d7f2df",
                    ConditionCoverage::None => "#fde0de",
                    _ => "#fdf0c4",
                };
                format!("label={}, fillcolor=\"{colour}\"", quoted(&format!("{letter}: {text}")))
            }
        };
        text += &format!("    n{index}_{id} [{look}];\n");
    }
    for edge in &graph.edges {
        let look = edge.branch.map_or(String::new(), |branch| {
            let LetteredBranch { name, coverage } = &lettered.branches[branch];
            let style = match coverage {
                BranchCoverage::Taken => "",
                BranchCoverage::OnlyFaulting => ", color=red",
                BranchCoverage::Untaken => ", color=red, style=dashed",
                BranchCoverage::Infeasible => ", color=grey, style=dotted",
            };
            format!(" [label={}{style}]", quoted(name))
        });
        text += &format!("    n{index}_{} -> n{index}_{}{look};\n", edge.from, edge.to);
    }
    text + "  }\n"
}

/// Graphviz reads both backslash escapes and HTML entities in a label.
fn quoted(text: &str) -> String {
    let text = brief(text, LONGEST_STRING).replace('\\', "\\\\").replace('"', "\\\"");
    format!("\"{}\"", text.replace('&', "&amp;"))
}
