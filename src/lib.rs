//! The library behind the `kpath` command. Its interface is the command line, so all that it
//! offers is [`main`]. Each module imports only those before it.

mod model;

mod smt;

mod contract;

mod frontend;

mod api;

mod instrument;

mod input;

mod exec;

mod symbolic;

mod search;

mod study;

mod job;

mod emit;

mod verify;

mod cli;

pub use cli::main;
