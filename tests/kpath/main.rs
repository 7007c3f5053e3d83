//! Tests that run the real binary, as a user would.

mod support;

mod compare;
mod paths;
mod predict;
mod replay;
mod shards;
mod sweep;
