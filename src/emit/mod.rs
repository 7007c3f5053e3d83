//! Everything that kpath writes. Each format is a pure function of the model, and of the few facts
//! about the machine that `environment` gathers. `outputs` chooses the formats; `folder` writes them.

pub mod c;
pub mod diff;
mod dot;
mod environment;
pub mod folder;
mod graph;
mod hits;
pub mod html;
pub mod json;
mod junit;
mod lcov;
mod lettering;
pub mod outputs;
mod portable;
pub mod replay;
mod sarif;
pub mod study_text;
pub mod summary;
mod table;
pub mod terminal;
mod testcomp;
pub mod wording;
mod xml;
