//! Symbols of a linker script, such as `_sbss` and `_ebss`. Those whose addresses the code compares or
//! subtracts bound one region, which is an array among the undefined data.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::unionfind::UnionFind;

use super::unit::{Global, Unit};
use crate::model::ctype::{Kind, TypeId, Types, Variable};
use crate::model::source::Region;

/// What lies between two symbols: room for a few allocations, or for a loop to make a few turns.
const BYTES: u64 = 256;
const WORDS: u64 = 16;
const RECORDS: u64 = 4;

pub fn apply(units: &mut [Unit]) {
    let is_missing = |unit: &Unit, name: &String| {
        unit.source.undefined_data.iter().any(|data| data.name == *name)
            && !unit.source.weak.contains(name)
    };
    let (mut ordered, mut names) = (Vec::new(), BTreeSet::new());
    for unit in units.iter() {
        let pairs =
            unit.symbols.ordered.iter().filter(|(a, b)| is_missing(unit, a) && is_missing(unit, b));
        ordered.extend(pairs.cloned());
        // One alone may be where a copy starts from, as `_sidata` is.
        let alone = unit.symbols.addressed.difference(&unit.symbols.accessed);
        names.extend(alone.filter(|name| name.starts_with('_') && is_missing(unit, name)).cloned());
    }
    names.extend(ordered.iter().flat_map(|(lower, higher)| [lower.clone(), higher.clone()]));
    for group in groups(&Vec::from_iter(names), &ordered) {
        let declared =
            units.iter().find_map(|unit| Some((&unit.source.types, element(unit, &group)?)));
        let Some((types, of)) =
            declared.filter(|(types, of)| group.len() > 1 || types[*of].is_number())
        else {
            continue;
        };
        let gap = match &types[of] {
            ty if ty.size <= 1 => BYTES,
            ty => ty.size * if ty.is_number() { WORDS } else { RECORDS },
        };
        let size = gap * (group.len() as u64 - 1).max(1);
        let symbols = group.iter().cloned().zip((0..).step_by(gap as usize)).collect();
        let region = Region { name: format!("{}_region", group[0]), symbols };
        for unit in units.iter_mut() {
            element(unit, &group).into_iter().for_each(|of| add(unit, &region, of, size));
        }
    }
}

/// The names that are related, directly or not, each group from its lowest address up.
fn groups(names: &[String], ordered: &[(String, String)]) -> Vec<Vec<String>> {
    let index = |name: &String| names.binary_search(name).unwrap_or_default();
    let pairs = Vec::from_iter(ordered.iter().map(|(lower, higher)| (index(lower), index(higher))));
    let (mut sets, mut ranks) = (UnionFind::new(names.len()), vec![0; names.len()]);
    for &(lower, higher) in names.iter().flat_map(|_| &pairs) {
        sets.union(lower, higher);
        ranks[higher] = ranks[higher].max(ranks[lower] + 1);
    }
    let mut by_rank = Vec::from_iter(0..names.len());
    by_rank.sort_by_key(|&at| ranks[at]);
    let mut groups = BTreeMap::<usize, Vec<String>>::new();
    by_rank
        .into_iter()
        .for_each(|at| groups.entry(sets.find(at)).or_default().push(names[at].clone()));
    groups.into_values().collect()
}

/// The type that a unit gives the first of these symbols which it lacks, or the elements of that.
fn element(unit: &Unit, group: &[String]) -> Option<TypeId> {
    let declared =
        |name: &String| unit.source.undefined_data.iter().find(|data| data.name == *name);
    let ty = group.iter().find_map(declared)?.ty;
    Some(if let Kind::Array { of, .. } = unit.source.types[ty].kind { of } else { ty })
}

fn add(unit: &mut Unit, region: &Region, of: TypeId, size: u64) {
    let variable = Variable {
        name: region.name.clone(),
        ty: array(&mut unit.source.types, of, size),
        declared_len: None,
    };
    unit.source
        .undefined_data
        .retain(|data| region.symbols.iter().all(|(name, _)| *name != data.name));
    unit.source.undefined_data.push(variable.clone());
    unit.source.regions.push(region.clone());
    unit.globals.push(Global {
        variable,
        constant: false,
        defined: false,
        is_registers: false,
        external: true,
        used: true,
        visible: true,
        public: false,
    });
}

fn array(types: &mut Types, mut of: TypeId, size: u64) -> TypeId {
    if types[of].kind == Kind::Void || types[of].size == 0 || !size.is_multiple_of(types[of].size) {
        of = types.add("unsigned char", 1, Kind::Int { signed: false });
    }
    let len = size / types[of].size;
    let spelling = types[of].declare(&format!("[{len}]"));
    types.add(&spelling, size as usize, Kind::Array { of, len: Some(len) })
}

#[cfg(test)]
mod tests {
    use crate::frontend::testing::unit;

    #[test]
    fn related_symbols_share_a_region_in_the_order_of_their_addresses() {
        for (body, expected) in [
            ("for (char *p = &_sdata; p != &_edata; p++) *p = 0;", &["_sdata _edata"][..]),
            ("if ((long)b - (long)a > 1) f();", &["a b"]),
            ("static char *top = &_end; if (top + 1 > &_estack) f();", &["_end _estack"]),
            ("char *p = &_edata; while (p > &_sdata) *--p = 0;", &["_sdata _edata"]),
            ("if (b - a > &_end - b) f();", &["a b _end"]),
            ("char *from = &_sdata; a[0] = from[5];", &["_sdata"]),
            ("if (a[0] < b[0] - _end) f();", &[]),
        ] {
            let code = format!(
                "extern char _sdata, _edata, _end, _estack, a[], b[]; void f(void) {{ {body} }}"
            );
            let regions = unit(&code).source.regions.into_iter();
            let names =
                regions.map(|it| Vec::from_iter(it.symbols.into_iter().map(|it| it.0)).join(" "));
            assert_eq!(Vec::from_iter(names), expected, "{body}");
        }
    }
}
