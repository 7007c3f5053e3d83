//! Where the nodes and edges of a graph go. dagre arranges most graphs in layers. Its time grows
//! with the cube of a tangled graph's size, so such a graph becomes a ladder instead.

use std::panic::{AssertUnwindSafe, catch_unwind};

use dagre::graph::GraphOptions;
use dagre::{EdgeLabel, LayoutOptions, NodeLabel};

use crate::emit::graph::{Edge, Graph, Node};
use crate::model::routine::Routine;

/// An [`effort`] of 1 takes about a fifth of a millisecond, so one graph gets under a tenth of a second.
const MOST_EFFORT: usize = 400;
/// All the graphs of a report get about two seconds.
const MOST_EFFORT_IN_ALL: usize = 10_000;
/// A `switch` with more arms is too wide to read in layers.
const MOST_ARMS: usize = 16;

// Lengths are in pixels, and were chosen for their looks.

/// Around a whole graph.
pub const MARGIN: f64 = 12.0;
const LABEL_HEIGHT: f64 = 14.0;
/// Between an edge and its label.
const LABEL_OFFSET: f64 = 5.0;
/// Between the nodes of a layer, between its edges, and between layers.
const NODE_GAP: f64 = 20.0;
const EDGE_GAP: f64 = 14.0;
const LAYER_GAP: f64 = 26.0;

pub type Point = (f64, f64);

/// The room that a graph's parts need.
pub struct GraphSizes {
    /// Width and height.
    pub nodes: Vec<Point>,
    /// The width of each edge's label.
    pub labels: Vec<f64>,
}

pub struct GraphLayout {
    pub centres: Vec<Point>,
    pub routes: Vec<Route>,
}

pub struct Route {
    pub points: Vec<Point>,
    /// The centre of the label.
    pub label: Point,
}

/// The most effort that one graph of a report may take. No clock decides it, so that one report
/// always gives one page.
#[derive(Clone, Copy)]
pub struct Allowance(usize);

impl Allowance {
    /// The largest allowance under which all the graphs that fit it stay within the total.
    pub fn share(routines: &[Routine]) -> Allowance {
        let mut efforts: Vec<_> =
            routines.iter().map(|routine| effort(&Graph::of(routine))).collect();
        efforts.retain(|&effort| effort <= MOST_EFFORT);
        efforts.sort_unstable();
        let mut spent = 0;
        let first_over = efforts.into_iter().find(|effort| {
            spent += effort;
            spent > MOST_EFFORT_IN_ALL
        });
        Allowance(first_over.map_or(MOST_EFFORT, |effort| effort - 1))
    }
}

/// About how many layers the edges cross in all.
fn effort(graph: &Graph<'_>) -> usize {
    if graph.edges.chunk_by(|a, b| a.from == b.from).any(|arms| arms.len() > MOST_ARMS) {
        return usize::MAX;
    }
    let mut layers = vec![0usize; graph.nodes.len()];
    for edge in graph.edges.iter().filter(|edge| edge.to > edge.from) {
        layers[edge.to] = layers[edge.to].max(layers[edge.from] + 1);
    }
    graph.edges.iter().map(|edge| layers[edge.from].abs_diff(layers[edge.to]).max(1)).sum()
}

pub fn arrange(graph: &Graph<'_>, sizes: &GraphSizes, allowance: Allowance) -> GraphLayout {
    let is_affordable = graph.edges.len() > 1 && effort(graph) <= allowance.0;
    // A panic in dagre must not cost the user the report.
    let attempt = || catch_unwind(AssertUnwindSafe(|| layers(graph, sizes))).ok().flatten();
    is_affordable.then(attempt).flatten().unwrap_or_else(|| ladder(graph, sizes))
}

fn layers(graph: &Graph<'_>, sizes: &GraphSizes) -> Option<GraphLayout> {
    let options = GraphOptions { directed: true, multigraph: true, compound: false };
    let mut layered = dagre::graph::Graph::<NodeLabel, EdgeLabel>::with_options(options);
    let boxed = |(width, height)| Some(NodeLabel { width, height, ..NodeLabel::default() });
    for (index, &size) in sizes.nodes.iter().enumerate() {
        layered.set_node(index.to_string(), boxed(size));
    }
    // A loop from a node to itself goes out to an extra node, and back.
    let legs = |index: usize| {
        let (from, to) = (graph.edges[index].from.to_string(), graph.edges[index].to.to_string());
        let turn = format!("turn{index}");
        if from == to { vec![(from, turn.clone()), (turn, to)] } else { vec![(from, to)] }
    };
    for (index, &width) in sizes.labels.iter().enumerate() {
        for (leg, (from, to)) in legs(index).into_iter().enumerate() {
            let width = if leg == 0 { width } else { 0.0 };
            if leg == 1 {
                layered.set_node(from.clone(), boxed((1.0, 1.0)));
            }
            let label = EdgeLabel {
                width,
                height: LABEL_HEIGHT,
                label_offset: LABEL_OFFSET,
                ..Default::default()
            };
            layered.set_edge(from, to, Some(label), Some(&index.to_string()));
        }
    }
    let (nodesep, edgesep, ranksep, marginx, marginy) =
        (NODE_GAP, EDGE_GAP, LAYER_GAP, MARGIN, MARGIN);
    let spacing =
        LayoutOptions { nodesep, edgesep, ranksep, marginx, marginy, ..Default::default() };
    dagre::layout(&mut layered, Some(spacing));

    let finite = |x: f64, y: f64| (x.is_finite() && y.is_finite()).then_some((x, y));
    let centre = |index: usize| {
        let node = layered.node(&index.to_string())?;
        finite(node.x?, node.y?)
    };
    let route = |index: usize| {
        let name = index.to_string();
        let find = |(from, to): (String, String)| layered.edge(&from, &to, Some(&name));
        let legs: Vec<&EdgeLabel> = legs(index).into_iter().map(find).collect::<Option<_>>()?;
        let points = legs.iter().flat_map(|leg| &leg.points).map(|at| finite(at.x, at.y));
        let mut points: Vec<Point> = points.collect::<Option<_>>()?;
        // Square corners at the height of the extra node take the place of the points that touch it.
        if legs.len() == 2 {
            let turn = legs[0].points.len();
            points.drain(turn.checked_sub(1)?..=turn);
            let depth = layered.node(&format!("turn{index}"))?.y?;
            let corners = [points.get(turn - 2)?, points.get(turn - 1)?].map(|at| (at.0, depth));
            points.splice(turn - 1..turn - 1, corners);
        }
        let label = legs[0].x.zip(legs[0].y).or(points.first().copied())?;
        Some(Route { points, label })
    };
    Some(GraphLayout {
        centres: (0..graph.nodes.len()).map(centre).collect::<Option<_>>()?,
        routes: (0..graph.edges.len()).map(route).collect::<Option<_>>()?,
    })
}

/// One column, in the order of the source. Each branch is a rung under its condition, from which
/// a lane on the right leads to its destination.
fn ladder(graph: &Graph<'_>, sizes: &GraphSizes) -> GraphLayout {
    /// From one rung to the next: a label's height and some space.
    const RUNG: f64 = 20.0;
    /// From one lane to the next.
    const LANE: f64 = 10.0;
    /// Between parts that must not touch.
    const GAP: f64 = 12.0;
    /// What a rung needs beside its label, for its stem and an end node.
    const RUNG_OVERHANG: f64 = 40.0;
    let (stem, label_left) = (MARGIN + GAP, MARGIN + 2.0 * GAP);
    let mut centres = vec![(0.0, 0.0); graph.nodes.len()];
    let mut rungs = Vec::new();
    let mut y = MARGIN;
    for arms in graph.edges.chunk_by(|a, b| a.from == b.from) {
        let (width, height) = sizes.nodes[arms[0].from];
        centres[arms[0].from] = (MARGIN + width / 2.0, y + height / 2.0);
        y += height;
        rungs.extend((1..=arms.len()).map(|nth| y + RUNG * nth as f64));
        y += RUNG * arms.len() as f64 + GAP;
    }
    // For each node, the top and bottom of the lane that leads to it.
    let mut spans: Vec<Option<Point>> = vec![None; graph.nodes.len()];
    for (index, edge) in graph.edges.iter().enumerate() {
        let (y, destination) = (rungs[index], centres[edge.to].1);
        if graph.nodes[edge.to] == Node::End {
            centres[edge.to] = (label_left + sizes.labels[index] + 2.0 * GAP, y);
        } else {
            let (top, bottom) = spans[edge.to].unwrap_or((destination, destination));
            spans[edge.to] = Some((top.min(y), bottom.max(y)));
        }
    }
    let lanes = lanes(&spans);
    let widths = sizes
        .nodes
        .iter()
        .map(|size| size.0)
        .chain(sizes.labels.iter().map(|label| label + RUNG_OVERHANG));
    let first_lane = MARGIN + widths.fold(0.0, f64::max) + 2.0 * GAP;
    let route = |(index, edge): (usize, &Edge<'_>)| {
        let (y, (to_x, to_y)) = (rungs[index], centres[edge.to]);
        let half_width = sizes.nodes[edge.to].0 / 2.0;
        let mut points =
            vec![(stem, centres[edge.from].1 + sizes.nodes[edge.from].1 / 2.0), (stem, y)];
        if graph.nodes[edge.to] == Node::End {
            points.push((to_x - half_width, y));
        } else {
            let x = first_lane + LANE * lanes[edge.to] as f64;
            points.extend([(x, y), (x, to_y), (to_x + half_width, to_y)]);
        }
        Route {
            points,
            label: (label_left + sizes.labels[index] / 2.0, y - LABEL_HEIGHT / 2.0 - 1.0),
        }
    };
    GraphLayout { routes: graph.edges.iter().enumerate().map(route).collect(), centres }
}

/// For each span from top to bottom, a lane that no other span is in at that height.
fn lanes(spans: &[Option<Point>]) -> Vec<usize> {
    let mut by_top: Vec<(usize, Point)> =
        spans.iter().enumerate().filter_map(|(index, span)| Some((index, (*span)?))).collect();
    by_top.sort_by(|a, b| a.1.0.total_cmp(&b.1.0));
    let (mut lanes, mut busy_until) = (vec![0; spans.len()], Vec::<f64>::new());
    for (index, (top, bottom)) in by_top {
        let free = busy_until.iter().position(|&until| until < top).unwrap_or(busy_until.len());
        busy_until.resize(busy_until.len().max(free + 1), 0.0);
        (lanes[index], busy_until[free]) = (free, bottom);
    }
    lanes
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::routine::{Branch, Condition, Direction, Segment};

    /// A condition for each list of destinations. A destination past the last condition is an end.
    fn routine(destinations: &[Vec<usize>]) -> Routine {
        let to = |next| Segment { next: Some(next), ..Segment::default() };
        let condition = |destinations: &Vec<usize>| Condition {
            text: String::new(),
            line: 1,
            column: 1,
            end_line: 1,
            end_column: 1,
            branches: destinations
                .iter()
                .map(|&next| Branch { direction: Direction::True, then: to(next) })
                .collect(),
        };
        let conditions = destinations.iter().map(condition).collect();
        Routine {
            name: "f".into(),
            file: "f.c".into(),
            line: 1,
            end_line: 1,
            entry: to(0),
            conditions,
            decisions: Vec::new(),
            mutants: Vec::new(),
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_flow_gets_nodes_apart_and_edges_that_join_them(
            destinations in prop::collection::vec(prop::collection::vec(0..10usize, 1..4), 0..9),
            allowance in prop::sample::select(vec![0, MOST_EFFORT]),
        ) {
            let routine = routine(&destinations);
            let graph = Graph::of(&routine);
            let size = |node: &Node| if *node == Node::End { (10.0, 10.0) } else { (80.0, 24.0) };
            let sizes = GraphSizes { nodes: graph.nodes.iter().map(size).collect(), labels: vec![16.0; graph.edges.len()] };
            let layout = arrange(&graph, &sizes, Allowance(allowance));
            let touches = |node: usize, (x, y): Point, (width, height): Point| {
                let (centre, size) = (layout.centres[node], sizes.nodes[node]);
                (x - centre.0).abs() <= (size.0 + width) / 2.0 && (y - centre.1).abs() <= (size.1 + height) / 2.0
            };
            for node in 0..graph.nodes.len() {
                prop_assert!((0..node).all(|other| !touches(other, layout.centres[node], sizes.nodes[node])));
            }
            for (edge, route) in graph.edges.iter().zip(&layout.routes) {
                prop_assert!(touches(edge.from, route.points[0], (1.0, 1.0)));
                prop_assert!(touches(edge.to, route.points[route.points.len() - 1], (1.0, 1.0)));
            }
        }
    }

    #[test]
    fn tangled_graphs_and_the_largest_of_very_many_are_not_layered() {
        let back_to_start =
            |count| routine(&(1..=count).map(|next| vec![next, 0]).collect::<Vec<_>>());
        let fits = |routine: &Routine, among: &[Routine]| {
            effort(&Graph::of(routine)) <= Allowance::share(among).0
        };
        let (small, middling, tangled) = (back_to_start(3), back_to_start(20), back_to_start(200));
        let few = [small.clone(), middling.clone(), tangled.clone()];
        assert!(fits(&small, &few) && fits(&middling, &few) && !fits(&tangled, &few));
        let many = [vec![small.clone(); 100], vec![middling.clone(); 400]].concat();
        assert!(fits(&small, &many) && !fits(&middling, &many));
    }
}
