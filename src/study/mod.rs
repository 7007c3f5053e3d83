//! The method of sweeps, predictions from them, and comparison with the results of another tool.

pub mod compare;
mod dimensions;
mod examples;
mod fit;
pub mod forecast;
mod growth;
mod measure;
pub mod predict;
mod rounds;
mod supply;
pub mod sweep;

use anyhow::{Result, anyhow};

use crate::exec::build::Build;
use crate::exec::target::{Failure, Sizing, Target};
use crate::model::settings::Settings;

/// A function whose inputs can be planned at any size.
#[derive(Clone)]
pub struct Specimen<'a> {
    pub build: &'a Build<'a>,
    pub name: &'a str,
    pub settings: Settings,
}

impl<'a> Specimen<'a> {
    fn target(&self, sizing: Sizing) -> Result<Target<'a>> {
        Target::new(self.build, self.name, &self.settings, sizing)
            .map_err(|(Failure::Unsupported(reason) | Failure::Contract(reason))| anyhow!(reason))
    }

    /// With no size, the contract and `--max-len` bound the lengths.
    fn at_size(&self, size: Option<u64>) -> Result<Target<'a>> {
        self.target(Sizing { size, ..Sizing::default() })
    }

    fn file(&self) -> String {
        self.build.sources.project.units[self.build.unit].source.file.clone()
    }
}
