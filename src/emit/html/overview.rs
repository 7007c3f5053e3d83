//! All the functions of a report at a glance, and all its findings.

use maud::{Markup, html};

use super::page::{figure, fraction, percent, remainder, strength};
use crate::emit::summary::ending;
use crate::emit::wording::{and_infeasible, number};
use crate::model::report::{Coverage, FunctionReport, Report};

/// More rows than anyone reads would only make the page slow.
const MOST_FINDINGS: usize = 1_000;
/// A shorter table is seen at a glance, and needs no filter.
const FILTER_FROM: usize = 10;

pub fn overview(report: &Report, anchors: &[String]) -> Markup {
    html! {
        @if report.interrupted { p.note { "The job was interrupted, so these results are partial." } }
        @if let Some(shard) = report.shard {
            p.note { "This is shard " (shard.index) " of " (shard.count) "; " code { "kpath merge" } " joins them." }
        }
        @if report.functions.len() > 1 { (totals(&report.functions)) }
        @if report.functions.len() >= FILTER_FROM {
            input #find-function .scripted type="search" placeholder="Filter functions" aria-label="Filter functions";
        }
        div.card.wide { table #functions {
            thead { tr {
                @for name in ["Function", "Place", "Branches"] { th { button { (name) } } }
                @for name in ["Paths", "Tests", "Runs"] { th.number { button { (name) } } }
                @for name in ["Search ended", "Findings"] { th { button { (name) } } }
            } }
            tbody { @for (function, anchor) in report.functions.iter().zip(anchors) { (row(function, anchor)) } }
        } }
        @if report.functions.len() > 1 && report.findings().next().is_some() { (findings(report, anchors)) }
    }
}

fn totals(functions: &[FunctionReport]) -> Markup {
    let sum = |of: fn(&FunctionReport) -> usize| functions.iter().map(of).sum::<usize>();
    let branches = Coverage {
        covered: sum(|function| function.own_branches.covered),
        total: sum(|function| function.own_branches.total),
        infeasible: sum(|function| function.own_branches.infeasible),
    };
    let skipped = sum(|function| function.reason.iter().len());
    html! {
        div.figures {
            (figure(&number(functions.len() as u64), html! {
                "functions" @if skipped > 0 { ", " (skipped) " skipped" }
            }))
            (figure(&format!("{}%", percent(branches)), format!("{} own branches{}", fraction(branches), and_infeasible(branches))))
            (figure(&number(functions.iter().map(|function| function.path_count).sum()), "paths"))
            (figure(&number(sum(|function| function.test_count()) as u64), "tests"))
            (figure(&number(sum(|function| function.findings.len()) as u64), "findings"))
            (strength(functions))
        }
    }
}

fn row(function: &FunctionReport, anchor: &str) -> Markup {
    let (stop, findings) = (function.stop.name(), function.findings.len());
    let covered = percent(function.branches);
    html! {
        tr {
            td { a.code href={ "#" (anchor) } { (function.name) } }
            td.faint { (function.file) ":" (function.line) }
            @if let Some(reason) = &function.reason {
                td.faint data-key="-1" { (reason) }
                @for _ in 0..3 { td data-key="-1" {} }
            } @else {
                td.tight data-key=(covered) {
                    span.bar { span style={ "width:" (covered) "%" } {} }
                    (fraction(function.branches)) (and_infeasible(function.branches))
                }
                @for value in [function.path_count, function.test_count() as u64, function.runs] {
                    td.number data-key=(value) { (number(value)) }
                }
            }
            td { span class={ "tag " (stop) } title=(ending(function)) { (stop) } }
            td data-key=(findings) { @if findings > 0 { span.tag.bad { (findings) } } }
        }
    }
}

fn findings(report: &Report, anchors: &[String]) -> Markup {
    let rows = report.functions.iter().zip(anchors).flat_map(|(function, anchor)| {
        (1..).zip(&function.findings).map(move |(nth, finding)| (function, anchor, nth, finding))
    });
    let mut rows: Vec<_> = rows.collect();
    rows.sort_by_key(|(.., finding)| !finding.confirmed);
    html! {
        h2 { "Findings" }
        div.card.wide { table {
            thead { tr { th { "Kind" } th { "Function" } th { "Place" } th { "What happens" } } }
            tbody { @for (function, anchor, nth, finding) in rows.iter().copied().take(MOST_FINDINGS) { tr {
                td { span.tag.bad { @if finding.confirmed { "confirmed " } (finding.kind.name()) } }
                td { a.code href={ "#" (anchor) "/" (super::cases::finding_name(nth)) } { (function.name) } }
                td.faint { (finding.file) ":" (finding.line) }
                td { (finding.message) @if finding.guessed { span.faint { " (guessed contract)" } } }
            } } }
        } }
        (remainder(rows.len(), MOST_FINDINGS))
    }
}
