//! A whole job: which functions of which files, with which settings, spread over processes.

pub mod assemble;
pub mod config;
pub mod generate;
pub mod request;
pub mod stored;
