//! Which member of a union goes with each value of the tag beside it.

use std::collections::BTreeSet;

use crate::contract::evidence::Evidence;
use crate::contract::usage::Guard;

/// One member of a union.
pub struct Variant {
    /// Its name or, for an anonymous struct, those of its members.
    pub names: Vec<String>,
    pub has_pointer: bool,
}

/// Positions among the variants.
#[derive(Debug, PartialEq)]
pub struct Tagging {
    pub by_value: Vec<(i128, usize)>,
    pub otherwise: usize,
}

/// `None` unless the code tests `tag` before it uses some variant.
pub fn tagging(evidence: &Evidence, tag: &str, variants: &[Variant]) -> Option<Tagging> {
    let guards_of = |variant: &Variant| -> Vec<&Guard> {
        let all = variant.names.iter().filter_map(|name| evidence.union_members.get(name));
        all.flatten().filter(|guard| guard.tag == tag).collect()
    };
    let guards: Vec<_> = variants.iter().map(guards_of).collect();
    let values: BTreeSet<i128> = guards.iter().flatten().flat_map(|g| &g.values).copied().collect();
    let variant_for = |value: Option<i128>| {
        let has = |guard: &Guard| value.is_some_and(|value| guard.values.contains(&value));
        let fit = |&variant: &usize| {
            let (among, outside): (Vec<&Guard>, Vec<_>) =
                guards[variant].iter().partition(|g| g.is_among);
            let is_allowed = among.is_empty() && !outside.iter().any(|guard| has(guard));
            // To read a number where a pointer is does no harm, unlike the reverse.
            (among.iter().any(|guard| has(guard)), is_allowed, variants[variant].has_pointer)
        };
        (0..variants.len()).rev().max_by_key(fit).unwrap_or(0)
    };
    let by_value = values.iter().map(|&value| (value, variant_for(Some(value)))).collect();
    (!values.is_empty()).then(|| Tagging { by_value, otherwise: variant_for(None) })
}
