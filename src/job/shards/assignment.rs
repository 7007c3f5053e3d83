//! One shard's part of a job, and what it records so that `merge` can check and join the parts.

use std::fs::{self, File};
use std::io::{BufWriter, Read, Seek, Write};
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use crate::frontend::flags;
use crate::job::workload::Workload;
use crate::model::report::{JobIdentity, Report, Shard};
use crate::model::source::{Digest, digest};
use crate::search::path_set::Hash;

/// A shard of a split search writes this beside its report: each path's hash, in rising order.
pub const PATHS_FILE: &str = "paths.bin";
const HASH_BYTES: usize = size_of::<u128>();

/// What one shard has to do.
pub struct Assignment {
    pub shard: Shard,
    /// The indexes of its functions among the workload's.
    pub functions: Range<usize>,
    /// The whole job, which every shard must describe alike.
    job: JobIdentity,
    /// The searching process writes its paths here, since they may be too many for a message.
    paths: Option<File>,
}

/// Reads `I/N`.
pub fn parse(text: &str) -> Result<Shard, String> {
    let numbers = text.split_once('/').and_then(|(index, count)| {
        Some((index.trim().parse::<u16>().ok()?.into(), count.trim().parse::<u16>().ok()?.into()))
    });
    match numbers {
        Some((index, count)) if (1..=count).contains(&index) => Ok(Shard { index, count }),
        _ => Err("write I/N, as in 1/4, with I from 1 to N, and N at most 65535".to_owned()),
    }
}

/// A shard takes consecutive functions, since those share units and so take the least compiling.
/// A single function goes to every shard.
pub fn functions_of(shard: Shard, functions: usize) -> Range<usize> {
    let boundary = |index: usize| index.saturating_mul(functions).div_ceil(shard.count);
    if functions == 1 { 0..1 } else { boundary(shard.index - 1)..boundary(shard.index) }
}

impl Assignment {
    pub fn new(workload: &Workload, shard: Shard) -> Result<Assignment> {
        let job = describe(workload)?;
        let paths = (job.functions == 1).then(tempfile::tempfile).transpose();
        let paths = paths.context("cannot make a temporary file; check TMPDIR")?;
        let functions = functions_of(shard, job.functions);
        log::info!(
            "shard {}/{} takes {} of {} functions",
            shard.index,
            shard.count,
            functions.len(),
            job.functions
        );
        Ok(Assignment { shard, functions, job, paths })
    }

    /// Whether the job has one function, which all the shards search.
    pub fn splits_search(&self) -> bool {
        self.paths.is_some()
    }

    pub fn record_paths(&self, mut hashes: Vec<Hash>) -> Result<()> {
        let Some(file) = &self.paths else { return Ok(()) };
        hashes.sort_unstable();
        let mut file = BufWriter::new(file);
        (hashes.into_iter())
            .try_for_each(|(high, low)| {
                file.write_all(&(u128::from(high) << 64 | u128::from(low)).to_le_bytes())
            })
            .and_then(|()| file.flush())
            .context("cannot write a temporary file; check TMPDIR")
    }

    /// Marks a report as this shard's. Returns the content of [`PATHS_FILE`], if it has one.
    pub fn mark(self, report: &mut Report) -> Result<Option<Vec<u8>>> {
        let read = |mut file: File| {
            let mut bytes = Vec::new();
            file.rewind().and_then(|()| file.read_to_end(&mut bytes)).map(|_| bytes)
        };
        let paths = self.paths.map(read).transpose().context("cannot read a temporary file")?;
        report.shard = Some(self.shard);
        report.job = Some(JobIdentity { paths: paths.as_deref().map(digest), ..self.job });
        Ok(paths)
    }
}

/// The hashes of the paths of the shard whose report is `file`.
pub fn read_paths(file: &Path, job: &JobIdentity) -> Result<Vec<u128>> {
    let file = file.with_file_name(PATHS_FILE);
    let remedy = "copy the shard's whole folder, or run the shard again";
    let bytes = fs::read(&file)
        .map_err(|error| anyhow::anyhow!("cannot read {}: {error}; {remedy}", file.display()))?;
    ensure!(
        job.paths == Some(digest(&bytes)),
        "{} is damaged, or belongs to another report; {remedy}",
        file.display()
    );
    Ok(bytes.as_chunks::<HASH_BYTES>().0.iter().map(|entry| u128::from_le_bytes(*entry)).collect())
}

/// What `merge` compares to tell that shards are of one job.
/// Nothing in it depends on where the checkout lies, so that shards can run on any machine.
fn describe(workload: &Workload) -> Result<JobIdentity> {
    let (project, functions) = (&workload.sources.project, &workload.functions);
    let mut job = JobIdentity { functions: functions.len(), ..JobIdentity::default() };
    for chosen in functions {
        if !job.settings.contains(&chosen.settings) {
            job.settings.push(chosen.settings.clone());
        }
    }
    let listed: Vec<_> =
        functions.iter().map(|chosen| (chosen.unit, &chosen.name, &chosen.settings)).collect();
    job.choices = digest(&serde_json::to_vec(&listed)?);
    for unit in &project.units {
        let of = format!("the flags of {}", unit.source.file);
        let flags =
            Digest { of, digest: digest(flags::portable(&unit.source).join("\0").as_bytes()) };
        for input in unit.contents.iter().chain([&flags]) {
            job.inputs.extend((!job.inputs.contains(input)).then(|| input.clone()));
        }
    }
    for library in workload.sources.libraries.paths.iter().map(Path::new) {
        let bytes = fs::read(library).with_context(|| format!("cannot read {library:?}"))?;
        let of = library.file_name().unwrap_or_default().to_string_lossy().into_owned();
        job.inputs.push(Digest { of, digest: digest(&bytes) });
    }
    Ok(job)
}
