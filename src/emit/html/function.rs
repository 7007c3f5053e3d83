//! The view of one function: how its search went, its source and graph, and its tests.

use std::collections::{HashMap, HashSet};

use maud::{Markup, html};

use super::layout::Allowance;
use super::page::{figure, fraction, notes, remainder, strength};
use super::plot::{Axis, Plot, Series, SeriesStyle};
use super::{cases, diagram, source};
use crate::emit::c::claim_stem;
use crate::emit::lettering::{self, LetteredRoutine};
use crate::emit::summary::ending;
use crate::emit::wording::{
    as_requires, beyond_limits, brief, circumstances, contradiction, count, number, values,
};
use crate::model::mutant::Mutant;
use crate::model::path::Alphabet;
use crate::model::report::{Finding, FunctionReport, Report, test_name};
use crate::model::uncovered::Uncovered;

/// The table stands beside a plot. The listing and the graph still colour every branch.
const MOST_UNCOVERED: usize = 50;
/// Only generated code has more.
const MOST_CONDITIONS: usize = 500;
// In characters, so that each takes a line or two of its card or table row.
const LONGEST_SOURCE_LINE: usize = 200;
const LONGEST_CONDITION: usize = 100;
const LONGEST_INPUTS: usize = 120;

/// The id of each function's view.
pub fn anchors(report: &Report) -> Vec<String> {
    let mut taken = HashSet::new();
    report
        .functions
        .iter()
        .map(|function| format!("f-{}", claim_stem(&function.name, &mut taken)))
        .collect()
}

/// What the views of one report share.
struct Views<'a> {
    report: &'a Report,
    anchors: &'a [String],
    /// The lines of each listing.
    listings: HashMap<&'a str, Vec<&'a str>>,
    /// The functions that have a test of each name.
    owners: HashMap<String, Vec<usize>>,
    allowance: Allowance,
    /// A callee is drawn once however many functions call it, and the script letters it anew.
    drawn: HashSet<usize>,
}

pub fn views(report: &Report, anchors: &[String]) -> Markup {
    let listings =
        report.listings.iter().map(|listing| (&*listing.file, listing.text.lines().collect()));
    let mut owners = HashMap::<_, Vec<_>>::new();
    for (at, function) in report.functions.iter().enumerate() {
        for index in 0..function.test_count() {
            owners.entry(test_name(&function.name, index)).or_default().push(at);
        }
    }
    let mut views = Views {
        owners,
        report,
        anchors,
        listings: listings.collect(),
        allowance: Allowance::share(&report.routines),
        drawn: report
            .functions
            .iter()
            .filter_map(|function| function.routines.first().copied())
            .collect(),
    };
    html! { @for index in 0..report.functions.len() { (views.view(index)) } }
}

impl Views<'_> {
    fn view(&mut self, index: usize) -> Markup {
        let function = &self.report.functions[index];
        html! {
            section.view.function id=(self.anchors[index]) {
                header {
                    h1.code { (function.name) }
                    span.faint { (function.file) ":" (function.line) }
                    @if self.anchors.len() > 1 { (self.navigation(index)) }
                }
                @if let Some(reason) = &function.reason {
                    p.note { "Skipped: " (reason) }
                } @else {
                    (facts(function))
                    div.findings { @for (nth, finding) in (1..).zip(&function.findings) {
                        @let link = format!("#{}/{}", self.anchors[index], cases::finding_name(nth));
                        (self.finding(finding, &link, function.findings.len() == 1))
                    } }
                    (self.workbench(function))
                    div.pair { (progress(function)) (untaken(function, &self.report.alphabet(function))) }
                    (self.independence(function))
                }
            }
        }
    }

    fn navigation(&self, index: usize) -> Markup {
        let link = |index: Option<usize>, text: &str| {
            let anchor = index.and_then(|index| self.anchors.get(index));
            html! { @if let Some(anchor) = anchor { a href={ "#" (anchor) } { (text) } } }
        };
        html! {
            nav {
                (link(index.checked_sub(1), "Previous"))
                (link(Some(index + 1), "Next"))
                a href="#overview" { "All functions" }
            }
        }
    }

    fn lines(&self, file: &str) -> &[&str] {
        self.listings.get(file).map_or(&[], Vec::as_slice)
    }

    fn finding(&self, finding: &Finding, link: &str, is_open: bool) -> Markup {
        let line = self.lines(&finding.file).get((finding.line as usize).wrapping_sub(1));
        html! {
            details.card.finding open[is_open] {
                summary {
                    span.tag.bad { (finding.kind.name()) } " " b { (finding.message) } " "
                    span.faint { (finding.file) ":" (finding.line) } " "
                    a.scripted href=(link) { "Show its path" }
                }
                @if let Some(line) = line { p.code { (brief(line, LONGEST_SOURCE_LINE)) } }
                @for line in circumstances(finding) { p.faint { (line) } }
            }
        }
    }

    /// The three linked panes: source, graph and tests.
    fn workbench(&mut self, function: &FunctionReport) -> Markup {
        let mut shown = lettering::of(self.report, function);
        shown.retain(|lettered| {
            Some(&lettered.id) == function.routines.first()
                || !lettered.branches.is_empty()
                || function.findings.iter().any(|finding| source::holds(lettered.routine, finding))
        });
        let Some((tested, callees)) = shown.split_first() else { return html! {} };
        let undrawn: Vec<_> =
            callees.iter().filter(|callee| self.drawn.insert(callee.id)).collect();
        html! {
            div.workbench {
                div.card.source-pane {
                    div.toolbar { div.tabs {} (legend()) }
                    div.scroll { (self.source(tested, &function.survivors)) }
                }
                div.card.graph-pane { div.scroll { (diagram::svg(tested, self.allowance)) } }
                (tests_pane(function))
            }
            div hidden {
                @for callee in undrawn { (self.source(callee, &[])) (diagram::svg(callee, self.allowance)) }
            }
            (cases::script(function, &self.report.alphabet(function), &shown))
        }
    }

    fn source(&self, lettered: &LetteredRoutine<'_>, survivors: &[Mutant]) -> Markup {
        source::listing(lettered, self.lines(&lettered.routine.file), survivors)
    }

    /// Each condition of a decision, with its pair of tests.
    fn independence(&self, function: &FunctionReport) -> Markup {
        let link = |test: &String| {
            // Two files may have a function of that name, and then its own test is meant.
            let owners = self.owners.get(test).map_or(&[][..], Vec::as_slice);
            let this_one =
                owners.iter().find(|&&at| std::ptr::eq(&self.report.functions[at], function));
            let at = this_one.or(owners.first()).copied();
            html! { a.code href=[at.map(|at| format!("#{}/{test}", self.anchors[at]))] { (test) } }
        };
        let all = &function.independence;
        html! {
            @if !all.is_empty() { div.card.independence {
                h3 { "MC/DC: two tests in which the condition alone changes the outcome" }
                p.faint { "Unique-cause MC/DC, in which a condition that is not evaluated counts as unchanged." }
                table {
                    thead { tr { th { "Line" } th { "Condition" } th { "True in" } th { "False in" } } }
                    tbody { @for it in all.iter().take(MOST_CONDITIONS) { tr {
                        td.tight { (it.line) }
                        td { code { (brief(&it.condition, LONGEST_CONDITION)) } }
                        @match &it.pair {
                            Some(pair) => { @for test in pair { td { (link(test)) } } }
                            None => td colspan="2" { span.tag.bad { "no pair" } },
                        }
                    } } }
                }
                (remainder(all.len(), MOST_CONDITIONS))
            } }
        }
    }
}

fn facts(function: &FunctionReport) -> Markup {
    let contract = &function.contract;
    html! {
        div.figures {
            (figure(&number(function.path_count), "paths"))
            (figure(&fraction(function.branches), "branches"))
            @if function.own_branches != function.branches {
                (figure(&fraction(function.own_branches), "without callees"))
            }
            (figure(&number(function.test_count() as u64), "tests"))
            (figure(&number(function.longest_path as u64), "longest path"))
            (strength([function]))
            dl {
                dt { "Search" } dd { (ending(function)) }
                @if let Some(assumptions @ [_, ..]) = function.assumptions.as_deref() {
                    dt { "Assuming" } dd { (assumptions.join("; ")) }
                }
                @if !function.stubs.is_empty() {
                    dt { "Stubs" } dd.code { (function.stubs.join(", ")) }
                }
                @if !contract.stated.is_empty() {
                    dt { "Stated" } dd.code { (contract.stated.join("; ")) }
                }
                @if !contract.ensures.is_empty() {
                    dt { "Ensures" } dd.code { (contract.ensures.join("; ")) }
                }
                @if !contract.guessed.is_empty() {
                    dt { "Guessed" } dd.code { (as_requires(&contract.guessed)) }
                }
            }
        }
        (notes(&function.all_notes()))
    }
}

fn legend() -> Markup {
    html! {
        div.legend {
            span data-state="all" { "every way" }
            span data-state="some" { "not every way" }
            span data-state="none" { "no path" }
            span.survivor { "surviving mutant" }
        }
    }
}

fn tests_pane(function: &FunctionReport) -> Markup {
    let untested = function.path_count.saturating_sub(function.tests.len() as u64);
    html! {
        div.card.tests-pane {
            noscript { p { "The list of tests needs JavaScript. report.json has them too." } }
            div.toolbar.scripted {
                input type="search" placeholder="Filter by text, or path: a -b" aria-label="Filter tests";
                @if untested > 0 {
                    span.faint title="--max-tests all keeps a test for every path" {
                        (count(untested, "path")) " without a test"
                    }
                }
                span.pager {
                    output {}
                    button data-turn="-1" aria-label="Previous page" { "‹" }
                    button data-turn="1" aria-label="Next page" { "›" }
                }
            }
            div.scroll.scripted tabindex="0" aria-label="Tests; the arrow keys choose one" {
                table.cases { thead { tr { th { "Test" } th { "Inputs" } th { "Outputs" } } } tbody {} }
            }
            div.path.scripted {}
        }
    }
}

fn progress(function: &FunctionReport) -> Markup {
    let found = function.progress.iter().map(|&(runs, paths)| (runs as f64, paths as f64));
    let mut points: Vec<_> = found.collect();
    points.extend(points.last().map(|&(runs, paths)| (runs.max(function.runs as f64), paths)));
    let plot = Plot {
        x: Axis::logarithmic("runs"),
        y: Axis::linear("paths"),
        series: vec![Series { style: SeriesStyle::Stairs, colour: 0, points }],
    };
    html! { @if !function.progress.is_empty() { (plot.figure("Paths found against runs")) } }
}

fn untaken(function: &FunctionReport, alphabet: &Alphabet) -> Markup {
    let (infeasible, branches): (Vec<_>, Vec<_>) =
        function.uncovered.iter().partition(|it| it.infeasible.is_some());
    let place = |branch: &Uncovered| {
        html! {
            td.tight { button.step { (alphabet[branch.step].name) } }
            td { code { (brief(&branch.condition, LONGEST_CONDITION)) } " " span.faint { (branch.file) ":" (branch.line) } }
        }
    };
    html! {
        @if !branches.is_empty() { div.card.untaken {
            h3 { "Branches that the paths found do not take" }
            table {
                thead { tr { th { "Step" } th { "Condition" } th { "Direction" } th { "Nearest miss" } } }
                tbody { @for branch in branches.iter().take(MOST_UNCOVERED) { tr {
                    (place(branch))
                    td { (branch.direction) @if function.rules_out(branch) { span.faint { " (proved impossible)" } } }
                    td {
                        @if branch.faults {
                            "only runs that end in a finding take it"
                        } @else if !branch.needs.is_empty() {
                            (beyond_limits(&branch.needs))
                        } @else if let Some(miss) = &branch.nearest {
                            code { (miss.needed) }
                            @if !miss.inputs.is_empty() { span.faint { " with " (brief(&values(&miss.inputs), LONGEST_INPUTS)) } }
                        } @else { span.faint { "not reached" } }
                    }
                } } }
            }
            (remainder(branches.len(), MOST_UNCOVERED))
        } }
        @if !infeasible.is_empty() { div.card.infeasible {
            h3 { "Infeasible branches" }
            table {
                thead { tr { th { "Step" } th { "Condition" } th { "Direction" } th { "Why" } th { "Proved for" } } }
                tbody { @for branch in infeasible.iter().take(MOST_UNCOVERED) { tr {
                    (place(branch))
                    td { (branch.direction) }
                    @if let Some(proof) = &branch.infeasible {
                        td { (contradiction(proof, LONGEST_CONDITION)) }
                        td { @if proof.for_any_call { "any call" } @else { "this contract and these assumptions" } }
                    }
                } } }
            }
            (remainder(infeasible.len(), MOST_UNCOVERED))
        } }
    }
}
