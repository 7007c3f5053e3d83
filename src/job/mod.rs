//! A job is all the work of one command: which functions of which files, with which settings.
//!
//! - What the user asks for: [`arguments`] is the command line and [`config`] is `kpath.toml`. Both
//!   hold [`options`]. [`typos`] suggests a name for a mistyped one, and [`project_paths`] tells how
//!   far the project reaches.
//! - What there is to do: [`selection`] chooses the functions and gives each its settings. With the
//!   compiled sources they are the [`workload`].
//! - Doing it: [`generate`] searches each function, in the processes that [`parallel`] starts, and
//!   [`report_builder`] makes one report of the results.
//!   Each function has its [`budget`], and takes [`lessons`] from the large functions.
//!   A private function may wait for its [`callers`], and [`confirmation`] seeks its findings from them.
//! - [`stored`] works with the report of an earlier job, for `replay` and `gen --resume`.
//! - [`shards`] splits a job over machines, for `gen --shard` and `merge`.

pub mod arguments;
mod budget;
pub mod cache;
mod callers;
pub mod config;
mod confirmation;
pub mod diff;
pub mod generate;
mod lessons;
mod options;
mod parallel;
mod progress;
pub mod project_paths;
pub mod report_builder;
pub mod selection;
pub mod shards;
pub mod stored;
pub mod suite;
pub mod typos;
pub mod workload;
