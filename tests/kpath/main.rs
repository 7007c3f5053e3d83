//! Tests that run the real binary, as a user would.

mod csmith;
mod state;
mod support;
mod third_party;

mod bad_input;
mod browser;
mod build_flags;
mod claims;
mod compare;
mod conditions;
mod contracts;
mod exported;
mod findings;
mod folder;
mod formats;
mod guesses;
mod html;
mod layers;
mod library;
mod manual;
mod paths;
mod predict;
mod real_c;
mod replay;
mod search;
mod shards;
mod size;
mod sweep;
mod text;
mod verbose;
mod verify;
