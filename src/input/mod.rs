//! Inputs: one row of numbers that serves for drawing, mutating, shrinking and replaying.
//!
//! A [`plan::Plan`] gives every number that an input can have a fixed slot. Lengths and null
//! pointers decide which slots are live, so changing one never moves another.
//!
//! - Making a plan: `planner` takes a `specification`, has `shapes` give each type its slots, and
//!   has `binding` apply the contract to them.
//! - Making inputs: `walk` fills the live slots and makes them meet the contract. `draw`, `mutate`,
//!   `numerals`, `stretch` and `shrink` only propose values to it.
//! - `flat` describes a simple plan for a compiled driver, which draws as `draw::Uniform` does.
//! - Sequences: `calls` is their part of a plan, `arrange` draws them, and `rearrange` changes them.
//! - Solving: `constraints` says the contract in formulas.
//! - Showing inputs: `describe` turns one into named values, and `parse` turns those back.

pub mod alignment;
pub mod arrange;
pub mod assumption;
mod binding;
pub mod call_list;
pub mod calls;
mod constraints;
pub mod describe;
pub mod domain;
pub mod draw;
pub mod examples;
pub mod flat;
pub mod mutate;
pub mod numerals;
pub mod parse;
pub mod plan;
pub mod planner;
#[cfg(test)]
mod properties;
pub mod random;
pub mod rearrange;
mod shape;
mod shapes;
pub mod shrink;
pub mod specification;
pub mod stretch;
mod term;
#[cfg(test)]
pub mod testing;
pub mod walk;
