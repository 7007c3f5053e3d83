//! Which of a pointer's neighbours give its length, and which index it.

use super::{AMPLE_BYTES, Accesses, Guesser, Neighbour, Setting, within};
use crate::contract::expr::{Binary, Expr};
use crate::contract::place::last_name;
use crate::contract::polynomial::{Polynomial, simplified};
use crate::contract::tree::binary;
use crate::contract::usage::Holder;
use crate::contract::{names, place};
use crate::model::ctype::Kind;

/// A member's length is sought this many members to each side. One further away is more likely the
/// length of something else.
const NEARBY_MEMBERS: usize = 3;
/// A length of more variables than `rows * columns * depth` has is unlikely to be meant.
const MOST_LENGTH_VARIABLES: usize = 3;
/// Their product is about a buffer of the default length.
const LARGEST_ITEM: i128 = 8;
const MOST_ITEMS: i128 = 32;

impl Guesser<'_> {
    /// Weighs what the indexes call for against what the names say.
    pub(super) fn length(
        &self,
        setting: &Setting<'_>,
        accesses: &Accesses,
        side_clauses: &mut Vec<Expr>,
    ) -> Option<Expr> {
        if let Some([size, count]) = self.size_and_count(setting) {
            let bound = |(factor, most): (&Expr, _)| {
                within(factor.clone(), Binary::LessEqual, Expr::Int(most))
            };
            side_clauses.extend([(size, LARGEST_ITEM), (count, MOST_ITEMS)].map(bound));
            return Some(binary(Binary::Multiply, size.clone(), count.clone()));
        }
        // A key or a header has its fixed size, whatever the length of the data beside it.
        let is_fixed =
            accesses.is_array && !accesses.clues.is_open_ended() && !accesses.clues.uses.escapes;
        let is_claimed = |named: &Expr| {
            let others = (0..setting.neighbours.len()).map(|other| setting.of_neighbour(other));
            let mut used = others.filter_map(|other| self.length_by_use(&other));
            let name = last_name(named);
            let is_for_another =
                names::is_qualified(&name) && !self.evidence.compared.contains(&named.to_string());
            !names::belongs_to(&name, &setting.pointer().name)
                && (is_for_another || used.any(|len| place::atoms(&len).contains(&named)))
        };
        // A buffer that is only kept has no share in the length of another kind of data.
        let is_apart = |named: &Expr| {
            let (later, ty) = (&setting.neighbours[setting.position..], setting.pointer().ty);
            let is_other = |it: &Neighbour| self.subject.types[it.ty].is_pointer() && it.ty != ty;
            let between = later.iter().position(|it| it.place == *named).map(|at| &later[..at]);
            matches!(setting.pointer().holder, Holder::Param(_))
                && !accesses.is_array
                && !names::belongs_to(&last_name(named), &setting.pointer().name)
                && between.is_some_and(|between| between.iter().any(is_other))
        };
        let named = self.length_by_name(setting).filter(|named| !is_apart(named)).filter(|named| {
            self.may_have_several(setting, accesses)
                && (!is_fixed || (self.is_own_length(setting, named) && !is_claimed(named)))
        });
        let Some(named) = named else { return self.length_by_use(setting) };
        let name = last_name(&named);
        let is_decisive = names::belongs_to(&name, &setting.pointer().name)
            || (names::is_size(&name) && self.is_own_length(setting, &named));
        match self.length_by_use(setting) {
            _ if names::is_capacity(&name) => {
                let is_used_part = |n: &&Neighbour| {
                    matches!(n.holder, Holder::Field(_))
                        && self.is_count(&n.place)
                        && names::is_length(&n.name)
                        && !names::is_capacity(&n.name)
                        && setting.neighbours.iter().all(|other| {
                            other.name == setting.pointer().name
                                || !names::belongs_to(&n.name, &other.name)
                        })
                };
                let near = setting.neighbours.iter();
                let mut near = near
                    .skip(setting.position.saturating_sub(NEARBY_MEMBERS))
                    .take(2 * NEARBY_MEMBERS + 1);
                let used = near.find(is_used_part).map(|used| used.place.clone());
                side_clauses
                    .extend(used.map(|used| within(used, Binary::LessEqual, named.clone())));
                Some(named)
            }
            Some(used) if is_decisive && !place::atoms(&used).contains(&&named) => Some(named),
            used => used.or(Some(named)),
        }
    }

    /// The two parameters after untyped memory that the code only passes on, as those of `fread` are.
    fn size_and_count<'s>(&self, setting: &Setting<'s>) -> Option<[&'s Expr; 2]> {
        let [pointer, first, second, ..] = &setting.neighbours[setting.position..] else {
            return None;
        };
        let (types, used) = (self.subject.types, self.length_by_use(setting));
        let is_untyped = types.element(pointer.ty).is_some_and(|to| types[to].kind == Kind::Void);
        let fits = |[size, count]: &[&Neighbour; 2]| {
            names::is_size(&size.name)
                && names::counts_items(&count.name)
                && [size, count].iter().all(|it| self.is_count(&it.place))
        };
        let pair = [[first, second], [second, first]].into_iter().find(fits)?;
        (is_untyped && used.is_none() && matches!(pointer.holder, Holder::Param(_)))
            .then(|| pair.map(|it| &it.place))
    }

    /// Whether a length is this pointer's, and not just that of another array which it shares.
    pub(super) fn is_own_length(&self, setting: &Setting<'_>, len: &Expr) -> bool {
        let (neighbours, position) = (setting.neighbours, setting.position);
        let holds = |n: &Neighbour| *len == n.place || *len == place::element(&n.place, 0);
        let Some(at) = neighbours.iter().position(holds) else { return false };
        if names::belongs_to(&neighbours[at].name, &neighbours[position].name) {
            return true;
        }
        let is_array = |&other: &usize| {
            other == position
                || (other != at && self.subject.types[neighbours[other].ty].is_pointer() && {
                    self.may_have_several(
                        &setting.of_neighbour(other),
                        &self.accesses(&neighbours[other]),
                    )
                })
        };
        (0..at).rfind(is_array).or_else(|| (at..neighbours.len()).find(is_array)) == Some(position)
    }

    /// Whether a bound on the indexes need not be the pointer's size: it is not named as one, or it also
    /// bounds another pointer, as in `strlcpy` and `strncmp`.
    pub(super) fn is_only_a_limit(&self, setting: &Setting<'_>, len: &Expr) -> bool {
        let mut others = (0..setting.neighbours.len()).filter(|&other| other != setting.position);
        let is_shared = others.any(|other| {
            let other = setting.of_neighbour(other);
            self.accesses(other.pointer()).is_array
                && self.length_by_neighbours(&other).as_ref() == Some(len)
        });
        let name = last_name(len);
        place::is_atom(len)
            && !names::belongs_to(&name, &setting.pointer().name)
            && (is_shared || !names::is_length(&name))
    }

    /// The length that the indexes call for. A variable that is named as a size is taken to be the
    /// length, so that `a[i]` with `i <= n` is found to be a fault. With `i <= max_code`, the
    /// length is `max_code + 1`.
    pub(super) fn length_by_use(&self, setting: &Setting<'_>) -> Option<Expr> {
        let Accesses { clues, highest_indexes, .. } = self.accesses(setting.pointer());
        let is_member = matches!(setting.pointer().holder, Holder::Field(_));
        // Only the record itself can say how long a flexible array is.
        let is_flexible = !self.subject.types[setting.pointer().ty].is_pointer();
        // An output with no neighbour named as its length gets what it needs, a terminator included.
        let is_output = clues.uses.written && !clues.uses.read;
        let borrows_length = is_output && self.length_by_name(setting).is_none();
        let usable = |highest: &Polynomial| {
            // The index may come from another function, whose variables mean nothing here. Only the
            // names of members carry over.
            let renamed = place::rewrite(&highest.to_expr(), &|part| match part {
                Expr::Member(_, name) if is_member => {
                    let namesake = setting.neighbours.iter().find(|n| n.name == *name);
                    Some(namesake.map_or(Expr::Unknown, |n| n.place.clone()))
                }
                Expr::Name(_) if is_member => Some(Expr::Unknown),
                _ => None,
            });
            let highest = Polynomial::of(&renamed)?;
            let is_size = |atom: &Expr| {
                self.is_length_name(&last_name(atom)) || names::is_dimension(&last_name(atom))
            };
            let is_scaled = is_output
                && highest.clone().map(|degree, c| if degree == 0 { c } else { 1 }) != highest;
            let inclusive = highest.constant_term() >= 0
                && (borrows_length || is_scaled || !highest.atoms().any(is_size));
            let extra =
                Polynomial::constant(if inclusive { highest.constant_term() + 1 } else { 0 });
            let len = highest.map(|degree, c| if degree == 0 { 0 } else { c.max(0) }).plus(&extra);
            let is_modest = len.clone().map(|_, c| c.min(AMPLE_BYTES)) == len
                && len.atoms().count() <= MOST_LENGTH_VARIABLES;
            let is_length = |atom: &Expr| {
                let name = last_name(atom);
                let plain = matches!(atom, Expr::Name(_)) && !clues.index_params.contains(atom);
                let is_named = self.is_length_name(&name) || names::is_mask(&name);
                !self.is_index_name(&name) && (plain || is_named || is_flexible)
            };
            // In `offset + count`, an index is part of a length.
            let is_start = |atom: &Expr| {
                matches!(atom, Expr::Name(_))
                    && len.isolate(atom).is_some_and(|(scale, _)| scale == 1)
            };
            let are_lengths = len.atoms().any(is_length)
                && len
                    .atoms()
                    .all(|atom| self.is_count(atom) && (is_length(atom) || is_start(atom)));
            (is_modest && are_lengths).then_some(len)
        };
        let lengths = highest_indexes.iter().filter_map(usable);
        lengths.reduce(|a, b| a.envelope(&b)).map(|len| len.to_expr())
    }

    /// A member such as `max` or `max_items` that an index is tested against. Its name alone would not do, since
    /// it may be the greatest value or the highest index: it must name the pointer, or the index be a length.
    fn tested_capacity(&self, setting: &Setting<'_>) -> Option<Expr> {
        let pointer = setting.pointer();
        let limits = self.evidence.of(&pointer.holder).limits;
        let is_limit = |n: &Neighbour| {
            let mut indexes = limits.iter().filter(|(_, limit)| *limit == n.name);
            let is_of = |owner: &Neighbour| {
                names::is_maximum_of(&n.name, &owner.name)
                    || names::belongs_to(&n.name, &owner.name)
            };
            // One index may serve several buffers in turn.
            let is_anothers = (setting.neighbours.iter())
                .any(|other| self.subject.types[other.ty].is_pointer() && is_of(other));
            indexes.any(|(index, _)| is_of(pointer) || (names::is_length(index) && !is_anothers))
        };
        let is_capacity = |n: &&Neighbour| {
            matches!(n.holder, Holder::Field(_))
                && names::is_capacity(&n.name)
                && self.is_count(&n.place)
                && is_limit(n)
        };
        setting.neighbours.iter().find(is_capacity).map(|n| n.place.clone())
    }

    /// The neighbour that is named after the pointer, or else the nearest that is named as a
    /// length.
    pub(super) fn length_by_name(&self, setting: &Setting<'_>) -> Option<Expr> {
        if let Some(capacity) = self.tested_capacity(setting) {
            return Some(capacity);
        }
        let Setting { neighbours, position, .. } = *setting;
        let types = self.subject.types;
        let count = |neighbour: &Neighbour| {
            let named = self.is_length_name(&neighbour.name);
            if self.is_count(&neighbour.place) {
                let sized = types[neighbour.ty].spelling == "size_t"
                    && !self.is_index_name(&neighbour.name);
                return (named || sized).then(|| neighbour.place.clone());
            }
            let through = Some(place::element(&neighbour.place, 0));
            through.filter(|through| named && self.is_count(through)).filter(|_| {
                let Accesses { clues, is_array, .. } = self.accesses(neighbour);
                !is_array && !clues.uses.overwritten
            })
        };
        let owner = |length: &Neighbour| {
            neighbours.iter().position(|n| names::belongs_to(&length.name, &n.name))
        };
        let is_named_after =
            |n: &&Neighbour| names::belongs_to(&n.name, &neighbours[position].name);
        if let Some(length) =
            neighbours.iter().filter(is_named_after).find(|n| owner(n) == Some(position))
        {
            return count(length)
                .or_else(|| self.is_count(&length.place).then(|| length.place.clone()));
        }
        let is_unclaimed =
            |n: &&Neighbour| owner(n).is_none_or(|other| !types[neighbours[other].ty].is_pointer());
        let (before, after) =
            (neighbours[..position].iter().rev(), neighbours[position + 1..].iter());
        if matches!(neighbours[position].holder, Holder::Field(_)) {
            let near: Vec<_> = after
                .take(NEARBY_MEMBERS)
                .chain(before.take(NEARBY_MEMBERS))
                .filter(is_unclaimed)
                .filter_map(count)
                .collect();
            return near
                .iter()
                .find(|len| names::is_capacity(&last_name(len)))
                .or(near.first())
                .cloned();
        }
        // A length that comes before serves only where there is no other array that it could be for.
        let alone = !neighbours[..position].iter().any(|n| self.accesses(n).is_array);
        let leads = neighbours.first().is_some_and(|first| count(first).is_some());
        after
            .filter(is_unclaimed)
            .find_map(count)
            .or_else(|| before.filter(is_unclaimed).find_map(count).filter(|_| alone || leads))
    }

    /// The room that an output needs to hold all the other arrays.
    pub(super) fn sum_of_other_lengths(&self, setting: &Setting<'_>) -> Option<Expr> {
        let others = (0..setting.neighbours.len()).filter(|&other| other != setting.position);
        let lengths = others.filter_map(|position| {
            let accesses = self.accesses(&setting.neighbours[position]);
            let is_read = accesses.is_array && accesses.clues.uses.read;
            is_read.then(|| self.length_by_neighbours(&setting.of_neighbour(position)))?
        });
        lengths.reduce(|a, b| binary(Binary::Add, a, b)).map(simplified)
    }

    /// The parameters that index the pointer, as `lo` and `hi` do.
    pub(super) fn index_neighbours(&self, setting: &Setting<'_>) -> Vec<Expr> {
        let clues = self.evidence.of(&setting.pointer().holder);
        let is_index = |n: &&Neighbour| {
            let by_use = clues.index_params.contains(&n.place) && !self.is_length_name(&n.name);
            matches!(n.holder, Holder::Param(_))
                && self.is_count(&n.place)
                && (by_use || (clues.is_open_ended() && self.is_index_name(&n.name)))
        };
        setting.neighbours.iter().filter(is_index).map(|n| n.place.clone()).collect()
    }
}
