//! From C source to signatures, conditions and LLVM IR, by way of libclang and clang.

mod annotation;
mod bulk;
mod casts;
mod clang;
pub mod compile;
pub mod conditions;
mod database;
pub mod devices;
pub mod files;
pub mod flags;
pub mod glue;
mod handed;
mod header;
mod libclang;
pub mod project;
mod refusal;
mod signature;
mod stubs;
mod terms;
#[cfg(test)]
pub mod testing;
pub mod text;
pub mod toolchain;
mod types;
pub mod unit;
mod usage;
mod volatile;
