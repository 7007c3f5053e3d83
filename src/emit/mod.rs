//! Everything that kpath writes. It reads only the report.

pub mod c;
mod dot;
pub mod folder;
mod graph;
mod hits;
pub mod html;
pub mod json;
mod junit;
mod lcov;
mod lettering;
pub mod outputs;
pub mod replay;
mod sarif;
pub mod study_text;
pub mod summary;
mod table;
mod testcomp;
mod wording;
mod xml;
