//! Tests that run the real binary, as a user would.

mod csmith;
mod support;
mod third_party;

mod compare;
mod bad_input;
mod conditions;
mod contracts;
mod exported;
mod findings;
mod paths;
mod predict;
mod replay;
mod shards;
mod sweep;
mod real_c;
mod replay;
mod search;
mod shards;
