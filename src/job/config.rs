//! Finds and reads `kpath.toml`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};
use serde::Deserialize;

use super::options::Options;
use super::typos::nearest;
use crate::frontend::text::Text;
use crate::model::role::{Correction, Corrections, Role};

pub const FILE_NAME: &str = "kpath.toml";

/// What `kpath.toml` holds. Its paths are relative to its own folder.
#[derive(Clone, Debug, Default)]
pub struct Config {
    pub project: ProjectConfig,
    pub options: Options,
    pub functions: BTreeMap<String, FunctionConfig>,
    pub folder: PathBuf,
}

/// The top-level keys that are not [`Options`].
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct ProjectConfig {
    pub files: Vec<PathBuf>,
    pub compile_commands: Option<PathBuf>,
    pub clang_args: Vec<String>,
    pub link: Vec<PathBuf>,
    pub output: Option<PathBuf>,
    pub verbose: bool,
    pub no_verify: bool,
    pub fail_on: Option<FailOn>,
}

/// Which findings give the exit status 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum FailOn {
    #[default]
    Any,
    Confirmed,
}

/// A `[function.NAME]` table.
#[derive(Clone, Debug, Default)]
pub struct FunctionConfig {
    pub skip: bool,
    pub correction: Correction,
    pub options: Options,
}

/// The keys of a function's table that make its [`Correction`], and are not [`Options`].
const CORRECTION_KEYS: [&str; 3] = ["role", "public", "succeeds"];

/// The fields of [`ProjectConfig`], as the file spells them.
const PROJECT_KEYS: [&str; 8] = [
    "files",
    "compile-commands",
    "clang-args",
    "link",
    "output",
    "verbose",
    "no-verify",
    "fail-on",
];

impl Config {
    /// The given file, or else a `kpath.toml` in the current folder or beside the first source.
    pub fn find(given: Option<&Path>, sources: &[PathBuf]) -> Result<Config> {
        let beside = sources.first().and_then(|source| {
            if source.is_dir() { Some(source.as_path()) } else { source.parent() }
        });
        let found = [Path::new("")]
            .into_iter()
            .chain(beside)
            .map(|folder| folder.join(FILE_NAME))
            .find(|path| path.is_file());
        let Some(path) = given.map(Path::to_owned).or(found) else { return Ok(Config::default()) };
        let text = Text::read(&path)?.normalised();
        let mut config = Config::parse(&text)
            .map_err(|error| anyhow!("{}: {}", path.display(), format!("{error:#}").trim_end()))?;
        if config.project.verbose {
            log::set_max_level(log::LevelFilter::Info);
        }
        log::info!("read {}", path.display());
        config.folder = path.parent().unwrap_or(Path::new("")).to_owned();
        let project = &mut config.project;
        let paths = project
            .files
            .iter_mut()
            .chain(&mut project.link)
            .chain(&mut project.compile_commands)
            .chain(&mut project.output);
        paths.for_each(|path| *path = config.folder.join(&path));
        Ok(config)
    }

    fn parse(text: &str) -> Result<Config> {
        let mut table: toml::Table = text.parse()?;
        if let Some(format) = table.remove("format").filter(|format| format.as_integer() != Some(1))
        {
            bail!("this kpath reads format 1, not {format}; upgrade kpath");
        }
        let project: toml::Table =
            PROJECT_KEYS.iter().filter_map(|key| table.remove_entry(*key)).collect();
        let mut config = Config { project: project.try_into()?, ..Config::default() };
        let functions: BTreeMap<String, toml::Table> = match table.remove("function") {
            Some(functions) => functions
                .try_into()
                .map_err(|_| anyhow!("each function needs a table of its own: [function.NAME]"))?,
            None => BTreeMap::new(),
        };
        config.options = options_from(table, &[&PROJECT_KEYS[..], &["function"]].concat())?;
        for (name, mut table) in functions {
            let skip = table.remove("skip").map(|skip| {
                skip.as_bool()
                    .ok_or_else(|| anyhow!("[function.{name}]: skip must be true or false"))
            });
            let in_table = |error: &dyn std::fmt::Display| anyhow!("[function.{name}]: {error}");
            let correction: toml::Table =
                CORRECTION_KEYS.iter().filter_map(|key| table.remove_entry(*key)).collect();
            let correction: Correction = correction.try_into().map_err(|error| in_table(&error))?;
            let options = options_from(table, &[&CORRECTION_KEYS[..], &["skip"]].concat())
                .map_err(|error| in_table(&error))?;
            let correction = Correction { require: options.require.clone(), ..correction };
            config.functions.insert(
                name,
                FunctionConfig { skip: skip.transpose()?.unwrap_or(false), correction, options },
            );
        }
        Ok(config)
    }

    /// A function that is skipped is not called to build state either, unless it is given a role.
    pub fn corrections(&self) -> Corrections {
        let of = |(name, table): (&String, &FunctionConfig)| {
            let role = table.correction.role.or(table.skip.then_some(Role::None));
            (name.clone(), Correction { role, ..table.correction.clone() })
        };
        self.functions.iter().map(of).filter(|(_, it)| *it != Correction::default()).collect()
    }

    /// Every `require` clause in the file.
    pub fn clauses(&self) -> impl Iterator<Item = &String> {
        self.functions
            .values()
            .flat_map(|function| &function.options.require)
            .chain(&self.options.require)
    }
}

/// `other_keys` are those that the caller has taken out of the table. An error may suggest them.
fn options_from(mut table: toml::Table, other_keys: &[&str]) -> Result<Options> {
    let arguments = <Options as clap::Args>::augment_args(clap::Command::new(""));
    let option_keys: Vec<String> = arguments
        .get_arguments()
        .map(|argument| argument.get_id().as_str().replace('_', "-"))
        .collect();
    if let Some(unknown) = table.keys().find(|key| !option_keys.contains(key)) {
        let known = option_keys.iter().map(String::as_str).chain(other_keys.iter().copied());
        match nearest(unknown, known.clone()) {
            Some(near) => bail!("unknown key `{unknown}`; did you mean `{near}`?"),
            None => bail!(
                "unknown key `{unknown}`; the keys are: {}",
                known.collect::<Vec<_>>().join(", ")
            ),
        }
    }
    if let Some(clause @ toml::Value::String(_)) = table.get_mut("require") {
        *clause = toml::Value::Array(vec![clause.clone()]);
    }
    let options: Options = table.try_into()?;
    options.validate()?;
    Ok(options)
}
