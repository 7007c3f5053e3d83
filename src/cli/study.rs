//! The arguments that `sweep`, `predict` and `compare` share.

use std::path::PathBuf;

use anyhow::Result;

use super::output::{print, print_json};
use crate::emit::folder;
use crate::exec::build::Build;
use crate::job::selection::ChosenFunction;
use crate::model::study::ElementSource;
use crate::study::function::StudiedFunction;

#[derive(clap::Args)]
pub struct OutputArgs {
    /// Also write the result to this folder
    #[arg(short = 'o', long = "output", value_name = "DIR")]
    pub folder: Option<PathBuf>,
    /// Print the result as JSON, and nothing else, on standard output
    #[arg(long)]
    json: bool,
    /// Print the result as CSV, and nothing else, on standard output
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

#[derive(clap::Args)]
pub struct DataArgs {
    /// Draw the elements once, for every round and size, as the paper does [default: fresh ones]
    #[arg(long)]
    fixed_data: bool,
}

impl DataArgs {
    pub fn kind(&self) -> ElementSource {
        if self.fixed_data { ElementSource::Fixed } else { ElementSource::Fresh }
    }
}

impl OutputArgs {
    /// Fails if files of these names cannot be written, so that the user need not wait to learn it.
    pub fn check(&self, names: &[&str]) -> Result<()> {
        self.folder.iter().try_for_each(|dir| folder::check(dir, names))
    }

    /// Prints the form that was asked for. CSV has no room for `notes`, so they go to standard error.
    pub fn print<'a>(
        &self,
        json: &impl serde::Serialize,
        csv: impl FnOnce() -> String,
        text: impl FnOnce() -> String,
        notes: impl IntoIterator<Item = &'a String>,
    ) -> Result<()> {
        if self.json {
            return print_json(json);
        }
        if self.csv {
            let notes: indexmap::IndexSet<_> = notes.into_iter().collect();
            let shown = notes.into_iter().map(|note| crate::emit::wording::printable(note));
            shown.for_each(|note| eprintln!("note: {note}"));
            return print(&csv());
        }
        let wrote = self.folder.iter().map(|dir| format!("\nWrote {}.\n", dir.display()));
        print(&(text() + &wrote.collect::<String>()))
    }
}

pub fn studied<'a>(build: &'a Build<'a>, chosen: &'a ChosenFunction) -> StudiedFunction<'a> {
    StudiedFunction { build, name: &chosen.name, settings: chosen.settings.clone() }
}
