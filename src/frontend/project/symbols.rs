//! Which unit's definition each name stands for, as the linker would have it.

use std::collections::{BTreeSet, HashMap};

use anyhow::Result;

use super::linkage::Linkage;
use crate::frontend::toolchain::Toolchain;
use crate::frontend::unit::{Function, Unit};

pub struct Symbols<'a> {
    units: &'a [Unit],
    /// By unit. Empty where it would make no difference.
    linkages: Vec<Linkage>,
    definers: HashMap<String, Vec<usize>>,
}

impl<'a> Symbols<'a> {
    /// `is_outside` says whether a library has a name.
    pub fn new(
        toolchain: &Toolchain,
        units: &'a [Unit],
        is_outside: impl Fn(&str) -> bool,
    ) -> Result<Symbols<'a>> {
        let mut definers: HashMap<String, Vec<usize>> = HashMap::new();
        for (index, unit) in units.iter().enumerate() {
            definitions(unit)
                .for_each(|name| definers.entry(name.to_owned()).or_default().push(index));
        }
        let is_missing = |name: &str| !definers.contains_key(name) && !is_outside(name);
        let missing: BTreeSet<&str> =
            units.iter().flat_map(needs).filter(|n| is_missing(n)).collect();
        let with_sections = missing.iter().any(|name| section_of(name).is_some());
        let linkage_of = |unit: &Unit| {
            let may_have_alias = || unit.text.bytes.windows(5).any(|word| word == b"alias");
            let matters = definitions(unit).any(|name| definers[name].len() > 1)
                || needs(unit).any(|name| missing.contains(name))
                || (units.len() > 1 && may_have_alias())
                || with_sections;
            if matters {
                Linkage::of(toolchain, unit, with_sections)
            } else {
                Ok(Linkage::default())
            }
        };
        let linkages = units.iter().map(linkage_of).collect::<Result<Vec<_>>>()?;
        for (index, linkage) in linkages.iter().enumerate() {
            for alias in &linkage.aliases {
                definers.entry(alias.clone()).or_default().push(index);
            }
            let is_in_unit =
                |name: &&&str| section_of(name).is_some_and(|it| linkage.sections.contains(it));
            for &end in missing.iter().filter(is_in_unit) {
                definers.entry(end.to_owned()).or_default().push(index);
            }
        }
        Ok(Symbols { units, linkages, definers })
    }

    pub fn is_weak(&self, unit: usize, name: &str) -> bool {
        self.linkages[unit].weak.contains(name)
    }

    /// Whether a test can supply a weak symbol that nothing defines. It cannot make thread-local
    /// data, nor the two ends of a section, which the linker names.
    pub fn can_stand_in_for(&self, name: &str) -> bool {
        section_of(name).is_none()
            && self.linkages.iter().all(|linkage| !linkage.thread_local.contains(name))
    }

    /// Those of `program` that define a name.
    pub fn definers(&self, name: &str, program: &[usize]) -> Vec<usize> {
        let all = self.definers.get(name).into_iter().flatten();
        all.copied().filter(|unit| program.contains(unit)).collect()
    }

    /// The names that are defined nowhere, and that only weak references ask for.
    pub fn only_weakly_needed(&self) -> BTreeSet<String> {
        let (mut weakly, mut strongly) = (BTreeSet::new(), BTreeSet::new());
        for (index, unit) in self.units.iter().enumerate() {
            for name in needs(unit).filter(|name| !self.definers.contains_key(*name)) {
                if self.is_weak(index, name) { &mut weakly } else { &mut strongly }.insert(name);
            }
        }
        weakly.difference(&strongly).map(|&name| name.to_owned()).collect()
    }

    /// `start`, and then the units that it needs, directly or not, or that take the place of a weak
    /// definition. One that has a second strong definition of a name belongs to another program, and
    /// is passed over. `start` also needs the `wanted` names.
    pub fn program_of(&self, start: usize, wanted: &[&str]) -> Vec<usize> {
        let mut chosen = vec![start];
        let mut settled: BTreeSet<&str> = self.exports(start, false).collect();
        let mut next = 0;
        while let Some(&index) = chosen.get(next) {
            let more = wanted.iter().copied().filter(|_| index == start);
            for name in needs(&self.units[index]).chain(self.exports(index, true)).chain(more) {
                if settled.contains(name) {
                    continue;
                }
                let has_default = !self.definers(name, &chosen).is_empty();
                let has_main = |unit: &usize| self.units[*unit].source.has_main;
                let fits = |other: &&usize| {
                    let is_second_main = has_main(other) && chosen.iter().any(has_main);
                    !(has_default && (self.is_weak(**other, name) || is_second_main))
                        && self.exports(**other, false).all(|name| !settled.contains(name))
                };
                let candidates = self.definers.get(name).into_iter().flatten().filter(fits);
                let mut candidates =
                    Vec::from_iter(candidates.filter(|it| !chosen.contains(it)).copied());
                candidates.sort_by_key(|&other| self.is_weak(other, name));
                // A section has the variables of every unit.
                candidates.truncate(if section_of(name).is_some() { usize::MAX } else { 1 });
                for other in candidates {
                    settled.extend(self.exports(other, false));
                    chosen.push(other);
                }
            }
            next += 1;
        }
        chosen
    }

    /// The names that a unit defines weakly, or those that it defines strongly.
    fn exports(&self, unit: usize, weak: bool) -> impl Iterator<Item = &str> {
        let aliases = self.linkages[unit].aliases.iter().map(String::as_str);
        let all = definitions(&self.units[unit]).chain(aliases);
        all.filter(move |name| self.is_weak(unit, name) == weak)
    }
}

/// The section whose end the linker gives this name.
fn section_of(symbol: &str) -> Option<&str> {
    symbol.strip_prefix("__start_").or(symbol.strip_prefix("__stop_"))
}

/// The names that a unit uses and does not define.
fn needs(unit: &Unit) -> impl Iterator<Item = &str> {
    let data = unit.globals.iter().filter(|g| g.used && !g.defined).map(|g| &g.variable.name);
    unit.imports.keys().chain(data).map(String::as_str)
}

/// The names that a unit defines for others. `main` is not one, so that two programs can share
/// files.
fn definitions(unit: &Unit) -> impl Iterator<Item = &str> {
    let shared = |f: &&Function| {
        f.external && f.name != "main" && !unit.source.inline_functions.contains(&f.name)
    };
    let functions = unit.functions.iter().filter(shared).map(|f| f.symbol.as_str());
    let data = unit.globals.iter().filter(|global| global.external && global.defined);
    functions.chain(data.map(|global| global.variable.name.as_str()))
}
