//! One prediction with what it rests on, and the table of several.

use super::{first_few, notes, or_dash, or_empty};
use crate::emit::table::Table;
use crate::emit::wording::printable;
use crate::model::formula::Formula;
use crate::model::study::{ElementSource, Growth, Prediction, StopLevel};

/// For each level: its name, its predicted value, and the formula that gives it.
fn levels(prediction: &Prediction) -> [(&'static str, Option<u64>, Option<&Formula>); 3] {
    let formulas = &prediction.formulas;
    [
        ("k_L", prediction.k_l, formulas.k_l.as_ref()),
        ("k_S", prediction.k_s, formulas.k_s.as_ref()),
        ("lmax", prediction.lmax, formulas.lmax.as_ref()),
    ]
}

/// With a tilde if it is an estimate.
fn marked(text: Option<impl ToString>, formula: Option<&Formula>) -> String {
    let mark = if formula.is_some_and(|formula| !formula.exact) { "~" } else { "" };
    or_dash(text.map(|text| format!("{mark}{}", text.to_string())))
}

fn reliability(formula: &Formula) -> String {
    let checked = match formula.checked[..] {
        [first, .., last] => format!("sizes {first} to {last}"),
        _ => "one size".to_owned(),
    };
    match formula.exact {
        true => format!("exact from size {}, checked on {checked}", formula.from),
        false => format!("estimate, checked on {checked}"),
    }
}

fn data(prediction: &Prediction) -> String {
    let (data, values) = (prediction.data.name(), &prediction.values);
    format!("{data} data; numbers that no clause bounds in {values}")
}

pub fn text(prediction: &Prediction) -> String {
    let size = match &prediction.dimensions[..] {
        [] => "no sizes".to_owned(),
        names => format!("the size n bounds {}", first_few(names)),
    };
    let mut measured = Table::new(&["n", "k_L", "k_S", "lmax", "real paths"], &[]);
    for row in &prediction.measured {
        let cells = [Some(row.size), Some(row.k_l), row.k_s, Some(row.lmax), row.paths];
        measured.add(cells.map(or_dash));
    }
    let at = format!("n = {}", prediction.at);
    let mut predicted = Table::new(&["", &at, "formula", ""], &[0, 2, 3]);
    let paths = prediction.formulas.paths.as_ref();
    let count = paths
        .filter(|formula| formula.from <= prediction.at)
        .and_then(|formula| formula.curve.at(prediction.at));
    let paths = paths.map(|_| ("real paths", count, paths));
    for (name, value, formula) in levels(prediction).into_iter().chain(paths) {
        let (text, reliability) = (formula.map(|formula| &formula.text), formula.map(reliability));
        predicted.add([
            name.to_owned(),
            marked(value, formula),
            or_dash(text),
            or_empty(reliability),
        ]);
    }
    let growth = prediction.growth.map_or("not known, since too few sizes tell", Growth::name);
    let advice = match (prediction.criterion, prediction.data) {
        (Some(StopLevel::Saturation), ElementSource::Fixed) => "saturation (k_S), for such data",
        (Some(StopLevel::Saturation), ElementSource::Fresh) => {
            "saturation (k_S; `gen --stop saturation`)"
        }
        _ => "longest path (k_L; `gen --stop longest`)",
    };
    printable(&format!(
        "{}: {size}; {}\n\n{}\n{}\ngrowth of the number of paths: {growth}\nrecommended criterion: {advice}\n{}",
        prediction.function,
        data(prediction),
        measured.text(),
        predicted.text(),
        notes(&prediction.notes)
    ))
}

/// One line for each function.
pub fn table(predictions: &[Prediction]) -> String {
    let Some(first) = predictions.first() else { return String::new() };
    let headings =
        ["function", "k_L", "k_S", "lmax", "growth", "criterion", "k_L(n)", "k_S(n)", "lmax(n)"];
    let (mut table, mut remarks) = (Table::new(&headings, &[0, 4, 5, 6, 7, 8]), Vec::new());
    for prediction in predictions {
        let values = levels(prediction).map(|(_, value, formula)| marked(value, formula));
        let classes =
            [prediction.growth.map(Growth::name), prediction.criterion.map(StopLevel::name)]
                .map(or_dash);
        let formulas =
            levels(prediction).map(|(.., formula)| marked(formula.map(|f| &f.text), formula));
        table.add(
            [prediction.function.clone()].into_iter().chain(values).chain(classes).chain(formulas),
        );
        remarks.extend(
            prediction
                .reason
                .iter()
                .chain(&prediction.notes)
                .map(|n| format!("{}: {n}", prediction.function)),
        );
    }
    printable(&format!(
        "At size n = {}; {}; ~ marks an estimate\n\n{}\n{}",
        first.at,
        data(first),
        table.text(),
        notes(&remarks)
    ))
}

pub fn csv(predictions: &[Prediction]) -> String {
    let headings = [
        "function",
        "file",
        "at",
        "data",
        "k_l",
        "k_s",
        "lmax",
        "growth",
        "criterion",
        "k_l_formula",
        "k_s_formula",
        "lmax_formula",
    ];
    let mut table = Table::new(&headings, &[]);
    for prediction in predictions {
        let about = [
            &prediction.function,
            &prediction.file,
            &prediction.at.to_string(),
            prediction.data.name(),
        ]
        .map(str::to_owned);
        let values = levels(prediction).map(|(_, value, _)| or_empty(value));
        let classes =
            [prediction.growth.map(Growth::name), prediction.criterion.map(StopLevel::name)]
                .map(or_empty);
        let formulas = levels(prediction)
            .map(|(.., formula)| or_empty(formula.map(|f| marked(Some(&f.text), formula))));
        table.add(about.into_iter().chain(values).chain(classes).chain(formulas));
    }
    table.csv()
}
