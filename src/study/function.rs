//! The function that a study is about.

use anyhow::{Result, anyhow};

use crate::exec::build::Build;
use crate::exec::target::{PlanError, Sizing, Target};
use crate::model::settings::Settings;
use crate::search::revision;

/// A compiled function with no plan yet. A study makes a target of it for each size.
#[derive(Clone)]
pub struct StudiedFunction<'a> {
    pub build: &'a Build<'a>,
    pub name: &'a str,
    pub settings: Settings,
}

impl<'a> StudiedFunction<'a> {
    pub(super) fn target(&self, sizing: Sizing) -> Result<Target<'a>> {
        revision::target(self.build, self.name, &self.settings, sizing).map_err(
            |(PlanError::Unsupported(reason) | PlanError::Contract(reason))| anyhow!(reason),
        )
    }

    /// With no size, the contract and `--max-len` bound the lengths.
    pub(super) fn at_size(&self, size: Option<u64>) -> Result<Target<'a>> {
        self.target(Sizing { size, ..Sizing::default() })
    }

    pub(super) fn file(&self) -> String {
        self.build.sources.project.units[self.build.unit].source.file.clone()
    }
}
