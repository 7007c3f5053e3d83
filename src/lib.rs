//! The library behind the `kpath` command. Its interface is the command line.

mod model;
mod contract;
