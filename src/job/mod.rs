//! A whole job: which functions of which files, with which settings, spread over processes.

pub mod assemble;
pub mod config;
pub mod generate;
pub mod merge;
mod recall;
pub mod relocate;
pub mod replay;
pub mod request;
mod rerun;
pub mod resume;
pub mod shards;
mod spread;
pub mod stored;
