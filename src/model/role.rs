//! What a public function does to the library's state, and how `kpath.toml` corrects that.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// It returns a new object, or stores one through a `T **`.
    Makes,
    /// It makes an object in the caller's storage, or sets static state up.
    #[serde(alias = "initializes")]
    Initialises,
    Changes,
    Observes,
    Destroys,
    /// No test calls it to build state.
    None,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Role::Makes => "makes",
            Role::Initialises => "initialises",
            Role::Changes => "changes",
            Role::Observes => "observes",
            Role::Destroys => "destroys",
            Role::None => "none",
        }
    }
}

/// By the name of a function.
pub type Corrections = BTreeMap<String, Correction>;

/// What the user says of a function, which holds wherever a test calls it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Correction {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<Role>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub public: Option<bool>,
    /// What an initialiser returns when it has made its object.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub succeeds: Option<i64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub require: Vec<String>,
}
