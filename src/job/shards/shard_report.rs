//! The report of one shard, as `merge` reads it.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, ensure};

use super::assignment;
use crate::job::stored;
use crate::model::report::{JobIdentity, Report, Shard};

pub struct ShardReport {
    /// The path as the user gave it, for messages.
    pub name: String,
    pub file: PathBuf,
    pub shard: Shard,
    pub job: JobIdentity,
    pub report: Report,
}

impl ShardReport {
    /// `path` is a shard's folder, or its report.
    pub fn read(path: &Path) -> Result<ShardReport> {
        let (mut report, name) = (stored::file::read(path)?, path.display().to_string());
        let (shard, job) = report.shard.zip(report.job.take()).ok_or_else(|| {
            anyhow!("{name} is not a shard; merge takes the folders that `gen --shard I/N` wrote")
        })?;
        let (found, due) =
            (report.functions.len(), assignment::functions_of(shard, job.functions).len());
        ensure!(
            found == due,
            "{name} is damaged: it has {found} functions of its {due}; run it again"
        );
        Ok(ShardReport { name, file: stored::file::path_of(path), shard, job, report })
    }
}
