//! The pages of `sweep`, `predict` and `compare`.

use indexmap::IndexMap;
use maud::{Markup, html};

use super::page::{figure, notes, remainder};
use super::plot::{Axis, Plot, Series, SeriesStyle, swatch};
use crate::emit::wording::{count, excerpt, number, values};
use crate::model::formula::Formula;
use crate::model::study::{
    ElementSource, FoundBy, Measurement, Prediction, Round, SetAside, StopLevel, SuiteComparison,
    Sweep,
};

/// More rows than anyone reads would only make the page slow.
const MOST_ROWS: usize = 1_000;
/// A list of paths starts open only if it fits on a screen.
const MOST_OPEN_ROWS: u64 = 20;
/// A point every few pixels, so that a fitted curve looks smooth.
const CURVE_POINTS: u32 = 120;
// An axis turns logarithmic at these ratios, where a linear one would squeeze the small values into
// a corner: between the curves of a sweep, and between what a fit measured and what it predicts.
const SWEEP_RATIO: f64 = 30.0;
const FIT_SIZE_RATIO: f64 = 10.0;
const FIT_VALUE_RATIO: f64 = 50.0;

/// `k` with a subscript.
fn k(level: &str) -> Markup {
    html! { "k" sub { (level) } }
}

fn or_dash(value: Option<u64>) -> String {
    value.map_or("–".to_owned(), number)
}

fn domain(file: &str, data: ElementSource, values: &str) -> String {
    let drawn = match data {
        ElementSource::Fresh => "fresh data, drawn anew for each input",
        ElementSource::Fixed => "fixed data, drawn once and reused",
    };
    format!("{file}; {drawn}; values {values}")
}

pub fn sweeps(sweeps: &[Sweep]) -> Markup {
    let Some(first) = sweeps.first() else { return html! {} };
    let mut sizes_by_note = IndexMap::<&String, Vec<String>>::new();
    for sweep in sweeps {
        for note in &sweep.notes {
            sizes_by_note.entry(note).or_default().push(sweep.size.to_string());
        }
    }
    html! {
        p.faint { (domain(&first.file, first.data, &first.values)) }
        div.card.wide { table {
            thead { tr {
                th { "Size" } th { "Dimensions" }
                th.number { "▲ " (k("L")) } th.number { "◯ " (k("S")) } th.number { "lmax" }
                th.number { "UFP" } th.number { "Real paths" }
            } }
            tbody { @for (colour, sweep) in sweeps.iter().enumerate() { (levels(colour, sweep)) } }
        } }
        div.plots {
            (curves(sweeps, "UFP", "distinct paths so far", |round| round.ufp))
            (curves(sweeps, "NFP", "new paths", |round| round.nfp))
            (curves(sweeps, "LLP", "steps in the longest path", |round| round.llp))
        }
        p.faint {
            "▲ " (k("L")) " is the first round with the longest path. ◯ " (k("S"))
            " is the round after the last new path. A path is real if no loop was cut short in it."
        }
        @for (note, sizes) in &sizes_by_note {
            p.note { @if sizes.len() < sweeps.len() { "At size " (sizes.join(", ")) ": " } (note) }
        }
        @for sweep in sweeps { (rounds(sweep)) }
    }
}

fn levels(colour: usize, sweep: &Sweep) -> Markup {
    let last = sweep.rows.last().copied().unwrap_or_default();
    let at_least = if sweep.still_cut { "≥ " } else { "" };
    let ranges = sweep
        .dimensions
        .iter()
        .map(|dimension| format!("{} in {}..{}", dimension.name, dimension.least, dimension.most));
    html! {
        tr {
            td.tight { (swatch(colour)) (sweep.size) }
            td { code { (ranges.collect::<Vec<_>>().join(", ")) } @if sweep.sampled { span.faint { " (sampled)" } } }
            td.number { (at_least) (number(sweep.k_l)) }
            td.number { (sweep.k_s.map_or("not reached".to_owned(), number)) }
            td.number { (at_least) (number(sweep.lmax)) }
            @for value in [last.ufp, last.real] { td.number { (number(value)) } }
        }
    }
}

fn curves(sweeps: &[Sweep], name: &'static str, meaning: &str, of: fn(&Round) -> u64) -> Markup {
    let mut series = Vec::new();
    for (colour, sweep) in sweeps.iter().enumerate() {
        // A long sweep leaves rounds out, so a level may fall between two rows.
        let mark = |level: u64| {
            let row = sweep.rows.iter().rfind(|round| round.k <= level)?;
            Some((level as f64, of(row) as f64))
        };
        let line = sweep.rows.iter().map(|round| (round.k as f64, of(round) as f64));
        series.extend([
            Series { style: SeriesStyle::Line, colour, points: line.collect() },
            Series {
                style: SeriesStyle::Triangles,
                colour,
                points: Vec::from_iter(mark(sweep.k_l)),
            },
            Series {
                style: SeriesStyle::Rings,
                colour,
                points: Vec::from_iter(sweep.k_s.and_then(mark)),
            },
        ]);
    }
    let tops = |column: fn(&(f64, f64)) -> f64| {
        let top = |line: &Series| line.points.iter().map(column).fold(1.0, f64::max);
        series.iter().filter(|line| line.style == SeriesStyle::Line).map(top).collect::<Vec<_>>()
    };
    let plot = Plot {
        x: axis("k", &tops(|at| at.0), SWEEP_RATIO),
        y: axis(name, &tops(|at| at.1), SWEEP_RATIO),
        series,
    };
    plot.figure(format!("{name}: {meaning}"))
}

/// Logarithmic if the largest of `values` is more than `ratio` times the least.
fn axis(name: &'static str, values: &[f64], ratio: f64) -> Axis {
    let (least, most) = values.iter().fold((f64::MAX, 0.0), |(a, b), &v| (v.min(a), v.max(b)));
    if most > least.max(1.0) * ratio { Axis::logarithmic(name) } else { Axis::linear(name) }
}

fn rounds(sweep: &Sweep) -> Markup {
    html! {
        details.card.wide {
            summary { "Rounds of size " (sweep.size) }
            table {
                thead { tr { @for name in ["k", "Tests", "UFP", "NFP", "LLP", "Real", "Seconds"] { th.number { (name) } } } }
                tbody { @for row in sweep.rows.iter().take(MOST_ROWS) { tr {
                    @for value in [row.k, row.tests, row.ufp, row.nfp, row.llp, row.real] {
                        td.number { (number(value)) }
                    }
                    td.number { (format!("{:.3}", row.seconds)) }
                } } }
            }
            (remainder(sweep.rows.len(), MOST_ROWS))
        }
    }
}

pub fn prediction(prediction: &Prediction) -> Markup {
    let formulas = &prediction.formulas;
    html! {
        h2 { code { (prediction.function) } " at size " (number(prediction.at)) }
        p.faint {
            (domain(&prediction.file, prediction.data, &prediction.values))
            @if !prediction.dimensions.is_empty() { "; the size bounds " (prediction.dimensions.join(", ")) }
        }
        @if let Some(reason) = &prediction.reason { p.note { (reason) } } @else {
            div.figures {
                (figure(&or_dash(prediction.k_l), k("L")))
                (figure(&or_dash(prediction.k_s), k("S")))
                (figure(&or_dash(prediction.lmax), "lmax"))
                @if let Some(growth) = prediction.growth { (figure(growth.name(), "growth of real paths")) }
                @match prediction.criterion {
                    Some(StopLevel::Saturation) => (figure("saturation", "where to stop")),
                    Some(StopLevel::LongestPath) => (figure("longest path", "where to stop")),
                    None => {},
                }
            }
            div.plots {
                (fit(prediction, "k_L", &formulas.k_l, prediction.k_l, |row| Some(row.k_l)))
                (fit(prediction, "k_S", &formulas.k_s, prediction.k_s, |row| row.k_s))
                (fit(prediction, "lmax", &formulas.lmax, prediction.lmax, |row| Some(row.lmax)))
                (fit(prediction, "real paths", &formulas.paths, None, |row| row.paths))
            }
            p.faint { "● measured; the dashed line is the fitted curve; ◯ predicted." }
            (measurements(&prediction.measured))
        }
        (notes(&prediction.notes))
    }
}

/// The plot of one quantity: its measurements, the curve of its formula, and the predicted value.
fn fit(
    prediction: &Prediction,
    name: &'static str,
    formula: &Option<Formula>,
    predicted: Option<u64>,
    of: fn(&Measurement) -> Option<u64>,
) -> Markup {
    let point = |row: &Measurement| Some((row.size as f64, of(row)? as f64));
    let measured: Vec<_> = prediction.measured.iter().filter_map(point).collect();
    let Some(&last) = measured.last() else { return html! {} };
    let predicted_point = predicted.map(|value| (prediction.at as f64, value as f64));
    let far = predicted_point.filter(|point| point.0 > last.0).unwrap_or(last);
    let curve = formula.iter().flat_map(|formula| {
        // The points crowd at small sizes, where a logarithmic axis needs them.
        let (from, to) = ((formula.from as f64).max(measured[0].0).min(far.0) + 1.0, far.0 + 1.0);
        let size =
            move |nth| from * (to / from).powf(f64::from(nth) / f64::from(CURVE_POINTS)) - 1.0;
        (0..=CURVE_POINTS).map(size).map(|size| (size, formula.curve.height(size)))
    });
    let highest_early = measured[measured.len() / 2].1;
    let plot = Plot {
        x: axis("size n", &[last.0, far.0], FIT_SIZE_RATIO),
        y: axis(name, &[highest_early, far.1], FIT_VALUE_RATIO),
        series: vec![
            Series { style: SeriesStyle::Dashed, colour: 1, points: curve.collect() },
            Series { style: SeriesStyle::Dots, colour: 0, points: measured.clone() },
            Series {
                style: SeriesStyle::Rings,
                colour: 1,
                points: Vec::from_iter(predicted_point),
            },
        ],
    };
    plot.figure(html! {
        (name)
        @if let Some(formula) = formula {
            (if formula.exact { " = " } else { " ≈ " }) code { (formula.text) }
            @if formula.from > 1 { span.faint { " from n = " (formula.from) } }
        } @else { span.faint { ": no formula holds" } }
    })
}

fn measurements(measured: &[Measurement]) -> Markup {
    html! {
        details.card.wide {
            summary { "Measurements" }
            table {
                thead { tr {
                    th.number { "Size" } th.number { (k("L")) } th.number { (k("S")) }
                    th.number { "lmax" } th.number { "Real paths" }
                } }
                tbody { @for row in measured { tr {
                    @for value in [Some(row.size), Some(row.k_l), row.k_s, Some(row.lmax), row.paths] {
                        td.number { (or_dash(value)) }
                    }
                } } }
            }
        }
    }
}

pub fn comparison(comparison: &SuiteComparison) -> Markup {
    let sides = [
        (FoundBy::OnlyTheirs, "Only theirs", comparison.only_theirs),
        (FoundBy::OnlyOurs, "Only ours", comparison.only_ours),
        (FoundBy::Both, "In both", comparison.both),
    ];
    html! {
        p.faint {
            (comparison.file) " against " (count(comparison.their_tests as u64, "test")) " in " (comparison.against)
        }
        div.figures {
            @for (_, name, total) in sides.iter().rev() { (figure(&number(*total), name.to_lowercase())) }
            (figure(&number(comparison.differences.len() as u64), "outputs differ"))
        }
        (notes(&comparison.notes))
        (differences(comparison))
        (set_aside("Their inputs that lie outside the contract", &comparison.outside))
        (set_aside("Their inputs on which the function fails", &comparison.failing))
        @for (side, name, total) in sides { @if total > 0 {
            @let paths: Vec<_> = comparison.paths.iter().filter(|path| path.side == side).take(MOST_ROWS).collect();
            details.card.wide open[side != FoundBy::Both && total <= MOST_OPEN_ROWS] {
                summary { (name) ": " (count(total, "path")) }
                table {
                    thead { tr { th { "Path" } th { "Inputs" } th { "Their test" } } }
                    tbody { @for path in &paths { tr {
                        td.code { (excerpt(&path.path)) }
                        td.code { (values(&path.inputs)) }
                        td { (path.test.as_deref().unwrap_or_default()) }
                    } } }
                }
                @if total > paths.len() as u64 { p.faint { "Only the first " (number(paths.len() as u64)) " are listed." } }
            }
        } }
    }
}

fn differences(comparison: &SuiteComparison) -> Markup {
    html! {
        @if !comparison.differences.is_empty() { div.card.wide {
            h3 { "Outputs that differ" }
            table {
                thead { tr { @for name in ["Their test", "Inputs", "Output", "Theirs", "Ours"] { th { (name) } } } }
                tbody { @for difference in comparison.differences.iter().take(MOST_ROWS) { tr {
                    td { (difference.test) } td.code { (values(&difference.inputs)) } td.code { (difference.output) }
                    td.code { (excerpt(&difference.theirs.to_string())) } td.code { (excerpt(&difference.ours.to_string())) }
                } } }
            }
            (remainder(comparison.differences.len(), MOST_ROWS))
        } }
    }
}

fn set_aside(title: &str, tests: &[SetAside]) -> Markup {
    html! {
        @if !tests.is_empty() { div.card.wide {
            h3 { (title) }
            table {
                thead { tr { th { "Their test" } th { "Inputs" } th { "Why" } } }
                tbody { @for test in tests.iter().take(MOST_ROWS) {
                    tr { td { (test.test) } td.code { (values(&test.inputs)) } td { (test.reason) } }
                } }
            }
            (remainder(tests.len(), MOST_ROWS))
        } }
    }
}
