//! From C source to signatures, conditions and LLVM IR, by way of libclang and clang.

mod annotation;
mod assembly;
mod bulk;
mod casts;
mod clang;
pub mod compile;
pub mod conditions;
mod database;
pub mod devices;
mod dialect;
pub mod files;
pub mod flags;
pub mod glue;
mod handed;
mod header;
mod libclang;
mod parse;
pub mod project;
mod refusal;
mod regions;
mod signature;
mod stubs;
mod symbol_uses;
mod terms;
#[cfg(test)]
pub mod testing;
pub mod text;
pub mod toolchain;
mod types;
pub mod unit;
mod usage;
mod volatile;
