//! Working with a report that an earlier job wrote, whose sources may have changed since.
//!
//! - [`mod@file`] reads it, and [`validation`] checks that it is sound.
//! - [`moves`] finds its sources, if the checkout has moved.
//! - [`mapping`] relates a stored function's parameters and branches to the current ones.
//! - [`differences`] runs one function's stored inputs, and says which behave otherwise.
//! - [`replay`] does that for a whole report. [`resume`] starts a new search from those inputs.
//! - [`keep`] carries over the results that a new job does not replace.

mod differences;
pub mod file;
mod groups;
pub mod keep;
mod mapping;
pub mod moves;
pub mod replay;
pub mod resume;
mod sources;
mod type_import;
mod validation;
