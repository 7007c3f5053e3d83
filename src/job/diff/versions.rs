//! Loads the two versions that are compared: from two paths, or from the work tree and from git.

use anyhow::{Context, Result, bail};

use super::git::Revision;
use crate::frontend::files::{self, SourceFile};
use crate::job::arguments::{SourceArgs, jobs_or_all_cores};
use crate::job::config::Config;
use crate::job::selection;
use crate::job::workload::{ParsedProject, Workload};

pub struct VersionWorkloads {
    pub old: Workload,
    pub new: Workload,
    /// The old version's files last as long as this.
    _revision: Option<Revision>,
}

impl VersionWorkloads {
    /// With a `revision`, the arguments name today's files. Otherwise they name the old and the new.
    pub fn load(args: &SourceArgs, revision: Option<&str>) -> Result<VersionWorkloads> {
        let only =
            |path: &std::path::PathBuf| SourceArgs { files: vec![path.clone()], ..args.clone() };
        let later = match (revision, &args.files[..]) {
            (Some(_), _) => args.clone(),
            (None, [_, new]) => only(new),
            _ => bail!(
                "name the two versions, as in `kpath diff old.c new.c`, or write `kpath diff --git HEAD file.c`"
            ),
        };
        let config = Config::find(later.config.as_deref(), &later.files)?;
        let today = ParsedProject::files(&later, &config)?;
        let first = today.first().context("there is no C file to compare")?;
        let revision = revision.map(|name| Revision::check_out(name, &first.path)).transpose()?;
        let earlier = match &revision {
            Some(revision) => files_of(revision, &today, &later, &config)?,
            None => ParsedProject::files(&only(&args.files[0]), &config)?,
        };
        let old =
            ParsedProject::parse(&earlier, &later, config.clone()).context("the old version")?;
        let new = ParsedProject::parse(&today, &later, config)?;
        let defines = |parsed: &ParsedProject, name: &String| {
            parsed.project.units.iter().any(|it| it.function(name).is_some())
        };
        // A name that neither has is left for the new version to complain of.
        let for_new = Vec::from_iter(
            args.functions.iter().filter(|it| defines(&new, it) || !defines(&old, it)).cloned(),
        );
        let for_old = Vec::from_iter(args.functions.iter().filter(|it| defines(&old, it)).cloned());
        let has_old = old.project.units.iter().any(|it| !it.functions.is_empty());
        let load = |parsed: ParsedProject, names: Vec<String>, may_lack: bool| {
            let is_left_out = names.is_empty() && !args.functions.is_empty();
            // With files, `kpath.toml` may speak of functions that one version lacks.
            let asked =
                SourceArgs { functions: names, files: vec![first.path.clone()], ..args.clone() };
            let chosen = match selection::choose(&asked, &parsed.project, &parsed.config) {
                _ if is_left_out => Vec::new(),
                Err(_) if may_lack && asked.functions.is_empty() => Vec::new(),
                chosen => chosen?,
            };
            Workload::new(parsed.project, parsed.libraries, chosen, jobs_or_all_cores(args.jobs))
        };
        Ok(VersionWorkloads {
            old: load(old, for_old, true)?,
            new: load(new, for_new, has_old)?,
            _revision: revision,
        })
    }
}

/// Today's files as they were, and those that a folder has lost since.
fn files_of(
    revision: &Revision,
    today: &[SourceFile],
    args: &SourceArgs,
    config: &Config,
) -> Result<Vec<SourceFile>> {
    let mut earlier: Vec<SourceFile> =
        today.iter().filter_map(|file| revision.source(file)).collect();
    let paths = if args.files.is_empty() { &config.project.files } else { &args.files };
    for folder in paths.iter().filter(|path| path.is_dir()).filter_map(|path| revision.path(path)) {
        let flags = earlier.first().map(|file| file.flags.clone()).unwrap_or_default();
        for file in files::collect(&[folder], None, &[]).map(|(files, _)| files).unwrap_or_default()
        {
            if earlier.iter().all(|known| known.path != file.path) {
                earlier.push(SourceFile {
                    name: revision.name(&file.path),
                    flags: flags.clone(),
                    ..file
                });
            }
        }
    }
    Ok(earlier)
}
