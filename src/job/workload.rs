//! Loads what a job works on: its sources, and the functions chosen from them.

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};

use super::arguments::{SourceArgs, jobs_or_all_cores};
use super::config::Config;
use super::selection::{self, ChosenFunction};
use crate::exec::build::{Build, Recipe, Sources};
use crate::exec::libraries::Libraries;
use crate::frontend::files::{self, SourceFile};
use crate::frontend::flags;
use crate::frontend::project::Project;
use crate::instrument::pipeline::LoopHooks;
use crate::model::role::Corrections;
use crate::model::settings::StateSource;

/// The functions that a message lists, so that it stays about a line long.
const MOST_NAMED: usize = 8;

/// A project that is parsed, before any function is chosen.
pub struct ParsedProject {
    pub project: Project,
    pub libraries: Libraries,
    pub config: Config,
}

impl ParsedProject {
    /// Reads `kpath.toml`, and parses the sources that it or the arguments name.
    pub fn load(args: &SourceArgs) -> Result<ParsedProject> {
        let config = Config::find(args.config.as_deref(), &args.files)?;
        ParsedProject::parse(&ParsedProject::files(args, &config)?, args, config)
    }

    pub fn files(args: &SourceArgs, config: &Config) -> Result<Vec<SourceFile>> {
        args.options.validate().map_err(|error| anyhow!("--{error}"))?;
        let configured = &config.project;
        let paths = if args.files.is_empty() { &configured.files } else { &args.files };
        let database = args.compile_commands.as_ref().or(configured.compile_commands.as_ref());
        if paths.is_empty() && database.is_none() {
            bail!("no source is given; name a C file, as in `kpath file.c`");
        }
        // Each list of flags, with the folder that its relative paths start from.
        let flags = [(&config.folder, &configured.clang_args), (&PathBuf::new(), &args.clang_args)];
        let (files, warnings) = files::collect(
            paths,
            database.map(PathBuf::as_path),
            &flags.map(|(folder, flags)| (folder.as_path(), &flags[..])),
        )?;
        // Before parsing, since a flag that is left out may be why a file does not compile.
        warn(&warnings);
        Ok(files)
    }

    pub fn parse(files: &[SourceFile], args: &SourceArgs, config: Config) -> Result<ParsedProject> {
        let clauses: Vec<String> = config.clauses().chain(&args.options.require).cloned().collect();
        let (project, libraries) = parse_files(
            files,
            &[&config.project.link[..], &args.link].concat(),
            &clauses,
            &config.corrections(),
        )?;
        Ok(ParsedProject { project, libraries, config })
    }
}

/// `clauses` are those given outside the sources. Warnings go to standard error.
pub fn parse_files(
    files: &[SourceFile],
    link: &[PathBuf],
    clauses: &[String],
    corrections: &Corrections,
) -> Result<(Project, Libraries)> {
    files.iter().try_for_each(|file| flags::check_runnable(&file.flags))?;
    let libraries = Libraries::open(link)?;
    let project = Project::load(files, clauses, corrections, &libraries)?;
    warn(&project.warnings);
    Ok((project, libraries))
}

pub fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
}

/// Sources that are parsed and compiled to bitcode, and the functions chosen from them.
pub struct Workload {
    pub sources: Sources,
    /// In the order of their units.
    pub functions: Vec<ChosenFunction>,
    pub jobs: usize,
}

impl Workload {
    /// For a command that studies single calls.
    pub fn load(args: &SourceArgs) -> Result<Workload> {
        let mut workload = Workload::load_with_config(args)?.0;
        workload
            .functions
            .iter_mut()
            .for_each(|chosen| chosen.settings.state = StateSource::Invented);
        Ok(workload)
    }

    pub fn load_with_config(args: &SourceArgs) -> Result<(Workload, Config)> {
        let ParsedProject { project, libraries, config } = ParsedProject::load(args)?;
        let functions = selection::choose(args, &project, &config)?;
        let workload = Workload::new(project, libraries, functions, jobs_or_all_cores(args.jobs))?;
        Ok((workload, config))
    }

    pub fn new(
        project: Project,
        libraries: Libraries,
        functions: Vec<ChosenFunction>,
        jobs: usize,
    ) -> Result<Workload> {
        let units: Vec<usize> = functions.iter().map(|chosen| chosen.unit).collect();
        Ok(Workload {
            sources: Sources::compile(project, libraries, &units, jobs)?,
            functions,
            jobs,
        })
    }

    /// The functions, in one group for each unit.
    pub fn by_unit(&self) -> Vec<&[ChosenFunction]> {
        self.functions.chunk_by(|a, b| a.unit == b.unit).collect()
    }

    /// For a command that takes a single function.
    pub fn only_function(&self) -> Result<&ChosenFunction> {
        match &self.functions[..] {
            [only] => Ok(only),
            several => {
                let names: Vec<_> =
                    several.iter().take(MOST_NAMED).map(|chosen| chosen.name.as_str()).collect();
                bail!(
                    "this command takes one function of one file; choose it with -f, from: {}",
                    names.join(", ")
                )
            }
        }
    }

    /// Compiles what it takes to run some functions of one unit.
    pub fn build(&self, functions: &[ChosenFunction]) -> Result<Build<'_>> {
        self.compile(functions, self.with_helpers(functions), false)
    }

    /// Like [`Self::build`], for a second program in one worker, whose globals start at `first_cell`.
    pub fn build_behind(&self, functions: &[ChosenFunction], first_cell: u64) -> Result<Build<'_>> {
        let (called, for_solver) = (self.with_helpers(functions), uses_solver(functions));
        let recipe = Recipe { called, first_cell, for_solver, ..Recipe::default() };
        Build::new(&self.sources, functions[0].unit, recipe)
    }

    /// Like [`Self::build`], but without the helpers that would build the functions' state.
    pub fn build_alone(&self, functions: &[ChosenFunction]) -> Result<Build<'_>> {
        self.compile(functions, called(functions), false)
    }

    /// Like [`Self::build`], but a sweep can cap the turns of each loop.
    pub fn build_for_sweeps(&self, functions: &[ChosenFunction]) -> Result<Build<'_>> {
        self.compile(functions, called(functions), true)
    }

    /// The names of all that the tests of some functions of one unit may call.
    pub fn with_helpers(&self, functions: &[ChosenFunction]) -> Vec<String> {
        let with_state = functions.iter().filter(|chosen| chosen.settings.builds_state());
        let mut names = called(functions);
        for helper in self.sources.helpers_of(functions[0].unit, with_state.map(|it| &it.name)) {
            names.extend(Some(helper).filter(|helper| !names.contains(helper)));
        }
        names
    }

    fn compile(
        &self,
        functions: &[ChosenFunction],
        called: Vec<String>,
        cap: bool,
    ) -> Result<Build<'_>> {
        let count = functions.iter().any(|chosen| chosen.settings.k.is_some());
        let for_solver = !cap && uses_solver(functions);
        let recipe = Recipe { called, loops: LoopHooks { count, cap }, first_cell: 0, for_solver };
        Build::new(&self.sources, functions[0].unit, recipe)
    }
}

fn uses_solver(functions: &[ChosenFunction]) -> bool {
    functions.iter().any(|chosen| chosen.settings.uses_solver())
}

/// The functions and their oracles.
fn called(functions: &[ChosenFunction]) -> Vec<String> {
    functions
        .iter()
        .flat_map(|it| [&it.name].into_iter().chain(&it.settings.oracle))
        .cloned()
        .collect()
}
