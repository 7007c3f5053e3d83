//! Joins the reports of all the shards of one job.

mod search;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};
use serde_json::Value as Json;

use super::assemble::Routines;
use super::{shards, stored};
use crate::model::report::{FORMAT, Job, Report, Shard};

/// A shard's report, and where it was read from.
struct Part {
    name: String,
    file: PathBuf,
    shard: Shard,
    job: Job,
    report: Report,
}

/// `paths` are the shards' folders or reports, in any order.
pub fn merge(paths: &[PathBuf]) -> Result<Report> {
    let mut parts = paths.iter().map(|path| read(path)).collect::<Result<Vec<Part>>>()?;
    parts.sort_by_key(|part| part.shard.index);
    let Some(first) = parts.first() else { bail!("name the folders of the shards") };
    for part in &parts[1..] {
        if let Some(cause) = disagreement(first, part) {
            bail!(
                "{} and {} are not shards of one job: {cause}; run every shard with the same kpath, \
                 sources and options",
                first.name,
                part.name
            );
        }
    }
    check_each_is_there_once(&parts)?;

    let mut merged = Report {
        format: FORMAT,
        version: first.report.version.clone(),
        interrupted: parts.iter().any(|part| part.report.interrupted),
        sources: first.report.sources.clone(),
        libraries: first.report.libraries.clone(),
        ..Report::default()
    };
    let functions = match first.job.functions {
        1 => vec![search::join(&parts)?],
        _ => (parts.iter())
            .flat_map(|part| part.report.functions.iter().map(|own| (own.clone(), &part.report)))
            .collect(),
    };
    let mut routines = Routines::default();
    for (mut function, origin) in functions {
        function.routines = routines.add(origin.routines_of(&function).into_iter().cloned());
        merged.functions.push(function);
    }
    merged.routines = routines.all;
    let listings = parts.iter().rev().flat_map(|part| &part.report.listings);
    let by_file: BTreeMap<_, _> = listings.map(|listing| (&listing.file, listing)).collect();
    merged.listings = by_file.into_values().cloned().collect();
    Ok(merged)
}

fn read(path: &Path) -> Result<Part> {
    let (mut report, name) = (stored::read(path)?, path.display().to_string());
    let (shard, job) = report.shard.zip(report.job.take()).ok_or_else(|| {
        anyhow!("{name} is not a shard; merge takes the folders that `gen --shard I/N` wrote")
    })?;
    let (found, due) = (report.functions.len(), shards::functions_of(shard, job.functions).len());
    ensure!(found == due, "{name} is damaged: it has {found} functions of its {due}; run it again");
    Ok(Part { name, file: stored::file_of(path), shard, job, report })
}

fn disagreement(ours: &Part, theirs: &Part) -> Option<String> {
    let (version, other) = (&ours.report.version, &theirs.report.version);
    if version != other {
        return Some(format!("they were written by kpath {version} and kpath {other}"));
    }
    let (count, other) = (ours.shard.count, theirs.shard.count);
    if count != other {
        return Some(format!("one is of {count} shards, and the other of {other}"));
    }
    let files = |part: &Part| -> Vec<String> {
        part.report.sources.iter().map(|source| source.file.clone()).collect()
    };
    let (named, other) = (files(ours), files(theirs));
    if let Some(at) = (0..named.len().max(other.len())).find(|&at| named.get(at) != other.get(at)) {
        let [one, other] = [named.get(at), other.get(at)].map(|own| own.map_or("none", |own| own));
        return Some(format!("they have different sources: {one} against {other}"));
    }
    let (own, other) = (&ours.job, &theirs.job);
    let mut inputs = own.inputs.iter().chain(&other.inputs);
    if let Some(input) = inputs.find(|one| !own.inputs.contains(one) || !other.inputs.contains(one))
    {
        return Some(format!("they have different sources: there is a change in {}", input.of));
    }
    let options = own.settings.iter().zip(&other.settings).find_map(|(one, other)| {
        differing_option(&serde_json::to_value(one).ok()?, &serde_json::to_value(other).ok()?)
    });
    match options {
        Some(option) => Some(format!("they have different options: {option}")),
        None => ((&own.choices, own.functions) != (&other.choices, other.functions))
            .then(|| "they differ in their functions (-f), or in the options of one".to_owned()),
    }
}

/// The fields of the settings have the names of their flags.
fn differing_option(ours: &Json, theirs: &Json) -> Option<String> {
    let (name, one) = ours.as_object()?.iter().find(|(name, one)| theirs[name] != **one)?;
    let show = |value: &Json| if value.is_null() { "none".to_owned() } else { value.to_string() };
    let dashes = if name.len() == 1 { "-" } else { "--" };
    differing_option(one, &theirs[name]).or_else(|| {
        let flag = name.replace('_', "-");
        Some(format!("{dashes}{flag} {} against {}", show(one), show(&theirs[name])))
    })
}

fn check_each_is_there_once(parts: &[Part]) -> Result<()> {
    const MOST_NAMED: usize = 10;
    let count = parts[0].shard.count;
    if let Some([one, other]) = parts.windows(2).find(|pair| pair[0].shard == pair[1].shard) {
        let index = one.shard.index;
        bail!("{} and {} are both shard {index}/{count}; give each once", one.name, other.name);
    }
    let given: BTreeSet<usize> = parts.iter().map(|part| part.shard.index).collect();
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
