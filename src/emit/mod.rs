//! Everything that kpath writes. It reads only the report.

pub mod c;
pub mod folder;
pub mod json;
pub mod outputs;
pub mod replay;
pub mod study_text;
pub mod summary;
mod table;
