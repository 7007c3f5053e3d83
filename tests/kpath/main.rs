//! Tests that run the real binary, as a user would.

mod support;

mod paths;
mod replay;
mod shards;
