//! Joins the reports of all the shards of one job.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use serde_json::Value as Json;

use super::merge_search;
use super::shard_report::ShardReport;
use crate::job::report_builder::RoutineTable;
use crate::job::suite;
use crate::model::report::{FORMAT, Report};

/// `paths` are the shards' folders or reports, in any order.
pub fn merge(paths: &[PathBuf]) -> Result<Report> {
    let mut shards =
        paths.iter().map(|path| ShardReport::read(path)).collect::<Result<Vec<ShardReport>>>()?;
    shards.sort_by_key(|shard| shard.shard.index);
    let Some(first) = shards.first() else { bail!("name the folders of the shards") };
    for shard in &shards[1..] {
        if let Some(cause) = disagreement(first, shard) {
            bail!(
                "{} and {} are not shards of one job: {cause}; run every shard with the same kpath, \
                 sources and options",
                first.name,
                shard.name
            );
        }
    }
    check_each_is_there_once(&shards)?;

    let mut merged = Report {
        format: FORMAT,
        version: first.report.version.clone(),
        interrupted: shards.iter().any(|shard| shard.report.interrupted),
        sources: first.report.sources.clone(),
        libraries: first.report.libraries.clone(),
        corrections: first.report.corrections.clone(),
        ..Report::default()
    };
    // Each function comes with the report that its indexes refer to.
    let functions = match first.job.functions {
        1 => vec![merge_search::join(&shards)?],
        _ => (shards.iter())
            .flat_map(|shard| {
                shard.report.functions.iter().map(|function| (function.clone(), &shard.report))
            })
            .collect(),
    };
    let mut table = RoutineTable::default();
    for (mut function, origin) in functions {
        function.routines = table.add(origin.routines_of(&function).into_iter().cloned());
        merged.functions.push(function);
    }
    merged.routines = table.into_routines();
    let listings = shards.iter().rev().flat_map(|shard| &shard.report.listings);
    let by_file: BTreeMap<_, _> = listings.map(|listing| (&listing.file, listing)).collect();
    merged.listings = by_file.into_values().cloned().collect();
    suite::settle(&mut merged);
    suite::assess(&mut merged);
    Ok(merged)
}

/// Why two shards are not of one job, if they are not.
fn disagreement(first: &ShardReport, second: &ShardReport) -> Option<String> {
    let (version, other) = (&first.report.version, &second.report.version);
    if version != other {
        return Some(format!("they were written by kpath {version} and kpath {other}"));
    }
    let (count, other) = (first.shard.count, second.shard.count);
    if count != other {
        return Some(format!("one is of {count} shards, and the other of {other}"));
    }
    let (sources, other) = (&first.report.sources, &second.report.sources);
    for at in 0..sources.len().max(other.len()) {
        let files = [sources, other].map(|list| list.get(at).map(|source| source.file.as_str()));
        if files[0] != files[1] {
            let [one, other] = files.map(|file| file.unwrap_or("none"));
            return Some(format!("they have different sources: {one} against {other}"));
        }
    }
    let (job, other) = (&first.job, &second.job);
    let mut inputs = job.inputs.iter().chain(&other.inputs);
    if let Some(input) =
        inputs.find(|input| !job.inputs.contains(input) || !other.inputs.contains(input))
    {
        return Some(format!("they have different sources: there is a change in {}", input.of));
    }
    let options = job.settings.iter().zip(&other.settings).find_map(|(one, other)| {
        differing_option(&serde_json::to_value(one).ok()?, &serde_json::to_value(other).ok()?)
    });
    match options {
        Some(option) => Some(format!("they have different options: {option}")),
        None => ((&job.choices, job.functions) != (&other.choices, other.functions))
            .then(|| "they differ in their functions (-f), or in the options of one".to_owned()),
    }
}

/// The first option in which two settings differ. Their JSON fields have the names of the flags.
fn differing_option(first: &Json, second: &Json) -> Option<String> {
    // An option at its default may be missing from either.
    let mut names = first.as_object()?.keys().chain(second.as_object()?.keys());
    let name = names.find(|name| first[name] != second[name])?;
    let value = &first[name];
    let show = |value: &Json| if value.is_null() { "none".to_owned() } else { value.to_string() };
    let dashes = if name.len() == 1 { "-" } else { "--" };
    differing_option(value, &second[name]).or_else(|| {
        let flag = name.replace('_', "-");
        Some(format!("{dashes}{flag} {} against {}", show(value), show(&second[name])))
    })
}

fn check_each_is_there_once(shards: &[ShardReport]) -> Result<()> {
    /// The missing shards that the message lists, so that it stays about a line long.
    const MOST_NAMED: usize = 10;
    let count = shards[0].shard.count;
    if let Some([one, other]) = shards.windows(2).find(|pair| pair[0].shard == pair[1].shard) {
        let index = one.shard.index;
        bail!("{} and {} are both shard {index}/{count}; give each once", one.name, other.name);
    }
    let given: BTreeSet<usize> = shards.iter().map(|shard| shard.shard.index).collect();
    let missing = (1..=count).filter(|index| !given.contains(index)).take(MOST_NAMED);
    let missing: Vec<String> = missing.map(|index| format!("{index}/{count}")).collect();
    let more = if count - given.len() > MOST_NAMED { " and more" } else { "" };
    ensure!(
        missing.is_empty(),
        "missing: shard {}{more}; give the folders of all {count} shards",
        missing.join(", ")
    );
    Ok(())
}
