//! The library behind the `kpath` command. Its interface is the command line.

mod contract;
mod emit;
mod model;
