//! The control-flow graph of a routine as SVG, in which the script can find each condition and branch.

use std::fmt::Write;

use maud::{Markup, html};

use super::layout::{Allowance, GraphSizes, MARGIN, Point, Route, arrange};
use crate::emit::graph::{Edge, Graph, Node};
use crate::emit::lettering::{LetteredBranch, LetteredCondition, LetteredRoutine};
use crate::emit::wording::brief;

// Lengths are in pixels. All but the first were chosen for their looks.

/// The width of a character of the monospaced font, at the size that the style sheet gives it.
const CHARACTER_WIDTH: f64 = 7.3;
/// One line of text, with some space above and below.
const NODE_HEIGHT: f64 = 24.0;
/// The entry's round ends need more room than a condition's corners.
const ENTRY_PADDING: f64 = 20.0;
const CONDITION_PADDING: f64 = 10.0;
const ENTRY_RADIUS: u32 = 12;
const CONDITION_RADIUS: u32 = 5;
const END_RADIUS: f64 = 5.0;
/// An edge's label has no frame, so it can do with less than its full spare character.
const LABEL_TRIM: f64 = 4.0;
/// How far before a bend an edge starts to curve.
const BEND_RADIUS: f64 = 14.0;
const ARROWHEAD_LENGTH: f64 = 6.0;
/// Half the width of an arrow's head, as a share of its length.
const ARROWHEAD_SPREAD: f64 = 0.55;

/// Characters in a node: few, so that several nodes fit side by side. Its tooltip has more.
const LONGEST_LABEL: usize = 28;
const LONGEST_TOOLTIP: usize = 300;
/// The CJK scripts start here. Their characters, and most later ones, take two columns.
const FIRST_WIDE_CHARACTER: char = '\u{2e80}';

pub fn svg(lettered: &LetteredRoutine<'_>, allowance: Allowance) -> Markup {
    let graph = Graph::of(lettered.routine);
    let sizes = sizes(lettered, &graph);
    let layout = arrange(&graph, &sizes, allowance);
    let corners = (layout.centres.iter().zip(&sizes.nodes))
        .map(|(centre, size)| (centre.0 + size.0 / 2.0, centre.1 + size.1 / 2.0));
    let labels = (layout.routes.iter().zip(&sizes.labels))
        .map(|(route, width)| (route.label.0 + width / 2.0, route.label.1));
    let bends = layout.routes.iter().flat_map(|route| route.points.iter().copied());
    let (width, height) = (corners.chain(labels).chain(bends))
        .fold((0.0, 0.0), |most: Point, (x, y)| (most.0.max(x + MARGIN), most.1.max(y + MARGIN)));
    let (width, height) = (width.ceil(), height.ceil());
    html! {
        svg.graph data-routine=(lettered.id) role="img" aria-label={ "Control flow of " (lettered.routine.name) }
            viewBox={ "0 0 " (width) " " (height) } style={ "--width:" (width) "px" } {
            @for (edge, route) in graph.edges.iter().zip(&layout.routes) { (draw_edge(lettered, edge, route)) }
            @for (index, &node) in graph.nodes.iter().enumerate() {
                (draw_node(lettered, node, layout.centres[index], sizes.nodes[index]))
            }
        }
    }
}

fn caption(lettered: &LetteredRoutine<'_>, node: Node) -> String {
    match node {
        Node::Entry => brief(&lettered.routine.name, LONGEST_LABEL),
        Node::Condition(index) => brief(&lettered.routine.conditions[index].text, LONGEST_LABEL),
        Node::End => String::new(),
    }
}

/// Each label has room for one more character, since the script may give a callee longer letters.
fn sizes(lettered: &LetteredRoutine<'_>, graph: &Graph<'_>) -> GraphSizes {
    let columns = |text: &str| {
        text.chars().map(|c| if c < FIRST_WIDE_CHARACTER { 1 } else { 2 }).sum::<u32>()
    };
    let width = |text: &str| f64::from(columns(text) + 1) * CHARACTER_WIDTH;
    let node = |&node: &Node| match node {
        Node::Entry => (width(&caption(lettered, node)) + ENTRY_PADDING, NODE_HEIGHT),
        Node::Condition(index) => (
            width(&lettered.conditions[index].letter)
                + width(&caption(lettered, node))
                + CONDITION_PADDING,
            NODE_HEIGHT,
        ),
        Node::End => (2.0 * END_RADIUS, 2.0 * END_RADIUS),
    };
    let label = |edge: &Edge<'_>| {
        edge.branch.map_or(0.0, |index| width(&lettered.branches[index].name) - LABEL_TRIM)
    };
    GraphSizes {
        nodes: graph.nodes.iter().map(node).collect(),
        labels: graph.edges.iter().map(label).collect(),
    }
}

fn draw_node(
    lettered: &LetteredRoutine<'_>,
    node: Node,
    (x, y): Point,
    (width, height): Point,
) -> Markup {
    let frame = |radius: u32| {
        let (left, top) = ((x - width / 2.0).round(), (y - height / 2.0).round());
        html! { rect x=(left) y=(top) width=(width.round()) height=(height) rx=(radius) {} }
    };
    let (x, y) = (x.round(), y.round());
    html! {
        @match node {
            Node::End => circle.end cx=(x) cy=(y) r=(END_RADIUS) {},
            Node::Entry => g.entry { (frame(ENTRY_RADIUS)) text x=(x) y=(y) { (caption(lettered, node)) } },
            Node::Condition(index) => {
                @let LetteredCondition { letter, coverage } = &lettered.conditions[index];
                @let condition = &lettered.routine.conditions[index];
                g data-condition=(index) data-state=(coverage.state()) {
                    title { "line " (condition.line) ": " (brief(&condition.text, LONGEST_TOOLTIP)) }
                    (frame(CONDITION_RADIUS))
                    text x=(x) y=(y) { tspan.letter { (letter) } " " (caption(lettered, node)) }
                }
            }
        }
    }
}

fn draw_edge(lettered: &LetteredRoutine<'_>, edge: &Edge<'_>, route: &Route) -> Markup {
    let lines: Vec<_> = edge.segment.lines.iter().map(u32::to_string).collect();
    let branch = edge.branch.map(|index| &lettered.branches[index]);
    html! {
        g.edge data-step=[edge.branch] data-from=[edge.from.checked_sub(1)] data-lines=(lines.join(" "))
            data-state=[branch.map(|branch| branch.coverage.state())] {
            path d=(arrow(&route.points)) {}
            @if let Some(LetteredBranch { name, .. }) = branch {
                text x=(route.label.0.round()) y=(route.label.1.round()) { (name) }
            }
        }
    }
}

/// A line with round corners, and a head at its end.
fn arrow(points: &[Point]) -> String {
    let distance = |a: Point, b: Point| (b.0 - a.0).hypot(b.1 - a.1);
    let towards = |from: Point, to: Point, length: f64| {
        let share = length / distance(from, to);
        (from.0 + (to.0 - from.0) * share, from.1 + (to.1 - from.1) * share)
    };
    let mut points = points.to_vec();
    // Coordinates are written to half a pixel, so points that are nearer than that are one.
    points.dedup_by(|a, b| distance(*a, *b) < 0.5);
    let [.., before, tip] = points[..] else { return String::new() };
    let mut path = String::new();
    let mut draw = |command: char, (x, y): Point| {
        let _ = write!(path, "{command}{} {}", (x * 2.0).round() / 2.0, (y * 2.0).round() / 2.0);
    };
    draw('M', points[0]);
    for bend in points.windows(3) {
        let near = |to: Point| towards(bend[1], to, BEND_RADIUS.min(distance(bend[1], to) / 2.0));
        if bend[0].0 != bend[1].0 || bend[1].0 != bend[2].0 {
            draw('L', near(bend[0]));
            draw('Q', bend[1]);
            draw(' ', near(bend[2]));
        }
    }
    draw('L', tip);
    let base = towards(tip, before, ARROWHEAD_LENGTH);
    let across = ((base.1 - tip.1) * ARROWHEAD_SPREAD, (tip.0 - base.0) * ARROWHEAD_SPREAD);
    draw('M', (base.0 + across.0, base.1 + across.1));
    draw('L', tip);
    draw('L', (base.0 - across.0, base.1 - across.1));
    path
}
