//! One prediction with what it rests on, and the table of several.

use super::{first_few, notes, or_dash, or_empty};
use crate::emit::summary::printable;
use crate::emit::table::Table;
use crate::model::formula::Formula;
use crate::model::study::{Criterion, Data, Growth, Prediction};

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

fn standing(formula: &Formula) -> String {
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
    for own in &prediction.measured {
        let cells = [Some(own.size), Some(own.k_l), own.k_s, Some(own.lmax), own.paths];
        measured.add(cells.map(or_dash));
    }
    let at = format!("n = {}", prediction.at);
    let mut foretold = Table::new(&["", &at, "formula", ""], &[0, 2, 3]);
    let paths = prediction.formulas.paths.as_ref();
    let count =
        paths.filter(|own| own.from <= prediction.at).and_then(|own| own.curve.at(prediction.at));
    let paths = paths.map(|_| ("real paths", count, paths));
    for (name, value, formula) in levels(prediction).into_iter().chain(paths) {
        let (text, standing) = (formula.map(|own| &own.text), formula.map(standing));
        foretold.add([name.to_owned(), marked(value, formula), or_dash(text), or_empty(standing)]);
    }
    let growth = prediction.growth.map_or("not known, since too few sizes tell", Growth::name);
    let advice = match (prediction.criterion, prediction.data) {
        (Some(Criterion::Saturation), Data::Fixed) => "saturation (k_S), for such data",
        (Some(Criterion::Saturation), Data::Fresh) => "saturation (k_S; `gen --stop saturation`)",
        _ => "longest path (k_L; `gen --stop longest`)",
    };
    printable(&format!(
        "{}: {size}; {}\n\n{}\n{}\ngrowth of the number of paths: {growth}\nrecommended criterion: {advice}\n{}",
        prediction.function,
        data(prediction),
        measured.text(),
        foretold.text(),
        notes(&prediction.notes)
    ))
}

/// One line for each function.
pub fn table(predictions: &[Prediction]) -> String {
    let Some(first) = predictions.first() else { return String::new() };
    let headings =
        ["function", "k_L", "k_S", "lmax", "growth", "criterion", "k_L(n)", "k_S(n)", "lmax(n)"];
    let (mut table, mut remarks) = (Table::new(&headings, &[0, 4, 5, 6, 7, 8]), Vec::new());
    for own in predictions {
        let values = levels(own).map(|(_, value, formula)| marked(value, formula));
        let classes =
            [own.growth.map(Growth::name), own.criterion.map(Criterion::name)].map(or_dash);
        let formulas = levels(own).map(|(.., formula)| marked(formula.map(|f| &f.text), formula));
        table.add([own.function.clone()].into_iter().chain(values).chain(classes).chain(formulas));
        remarks
            .extend(own.reason.iter().chain(&own.notes).map(|n| format!("{}: {n}", own.function)));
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
    for own in predictions {
        let about =
            [&own.function, &own.file, &own.at.to_string(), own.data.name()].map(str::to_owned);
        let values = levels(own).map(|(_, value, _)| or_empty(value));
        let classes =
            [own.growth.map(Growth::name), own.criterion.map(Criterion::name)].map(or_empty);
        let formulas = levels(own)
            .map(|(.., formula)| or_empty(formula.map(|f| marked(Some(&f.text), formula))));
        table.add(about.into_iter().chain(values).chain(classes).chain(formulas));
    }
    table.csv()
}
