//! Turns the expressions of a contract into terms over slots.

use super::DomainBinder;
use crate::contract::expr::{Binary, Builtin, CastType, Expr, Quantifier};
use crate::contract::facts::null_test;
use crate::contract::place::{self, conjuncts};
use crate::contract::relation::{Side, guard_and_claim, limit_of};
use crate::contract::tree::children;
use crate::input::domain::Number;
use crate::input::plan::{Array, Plan, Pointee, Shape};
use crate::input::term::Term;

impl DomainBinder<'_> {
    /// `variables` are the quantified ones, outermost first.
    pub(super) fn compile(&self, expr: &Expr, variables: &[String]) -> Result<Term, String> {
        let inner = |child: &Expr| self.compile(child, variables).map(Box::new);
        if let Some((pointer, is_null)) = null_test(expr, self.builder.spec.subject) {
            let present = self.compile_place(pointer, variables, true)?;
            return Ok(Term::Binary(
                if is_null { Binary::Equal } else { Binary::NotEqual },
                present.into(),
                Term::whole(0).into(),
            ));
        }
        Ok(match expr {
            Expr::Int(value) => Term::whole(*value),
            Expr::Real(value) => Term::Constant(Number::Real(*value)),
            Expr::Name(name) if variables.contains(name) => {
                Term::Variable(variables.iter().rposition(|v| v == name).unwrap_or(0))
            }
            Expr::Call(Builtin::Len, _) | Expr::Name(_) | Expr::Index(..) | Expr::Member(..) => {
                match self.slot_of(expr) {
                    Some(slot) => Term::Slot(slot, self.builder.plan.slots[slot].domain),
                    None if *expr != self.without_lengths(expr) => {
                        *inner(&self.without_lengths(expr))?
                    }
                    None => self.compile_place(expr, variables, false)?,
                }
            }
            Expr::Unary(operator, operand) => Term::Unary(*operator, inner(operand)?),
            Expr::Binary(operator, left, right) => {
                Term::Binary(*operator, inner(left)?, inner(right)?)
            }
            Expr::Choice(test, yes, no) => Term::Choice(inner(test)?, inner(yes)?, inner(no)?),
            Expr::Cast(CastType::Scalar(to), operand) => Term::Cast(*to, inner(operand)?),
            Expr::Call(Builtin::Valid | Builtin::ValidRead | Builtin::ValidString, of) => {
                self.compile_validity(&of[0], variables)?
            }
            // No two objects overlap, and all their memory is set.
            Expr::Call(Builtin::Separated | Builtin::Initialized, _) => Term::whole(1),
            Expr::Call(Builtin::Sorted, _) => return Err("`sorted` must stand alone".to_owned()),
            Expr::Call(builtin, _) => Term::Call(
                *builtin,
                children(expr).map(|a| self.compile(a, variables)).collect::<Result<_, _>>()?,
            ),
            Expr::Quantified(quantifier, names, body) => {
                self.compile_quantifier(*quantifier, names, body, variables)?
            }
            Expr::Null | Expr::Unknown | Expr::Address(_) | Expr::Range(..) | Expr::Cast(..) => {
                return Err(format!("`{expr}` is not a number"));
            }
        })
    }

    /// All memory that an input points to is valid, so only a null pointer fails, and not even that
    /// with an empty range.
    fn compile_validity(&self, locations: &Expr, variables: &[String]) -> Result<Term, String> {
        let Ok(present) = self.compile_place(place::pointer_of(locations), variables, true) else {
            return Ok(Term::whole(1));
        };
        let Expr::Binary(Binary::Add, _, offsets) = locations else { return Ok(present) };
        let Expr::Range(lo, hi) = &**offsets else { return Ok(present) };
        let is_empty =
            self.compile(&Expr::Binary(Binary::Less, hi.clone(), lo.clone()), variables)?;
        Ok(Term::Binary(Binary::Or, present.into(), is_empty.into()))
    }

    /// Makes one nested quantifier for each of the `names`, over the range that the body's guard
    /// gives it.
    fn compile_quantifier(
        &self,
        quantifier: Quantifier,
        names: &[String],
        body: &Expr,
        outer: &[String],
    ) -> Result<Term, String> {
        let Some((name, later)) = names.split_first() else { return self.compile(body, outer) };
        if let Expr::Quantified(same, more, inner) = body
            && *same == quantifier
        {
            return self.compile_quantifier(quantifier, &[names, more].concat(), inner, outer);
        }
        let for_all = quantifier == Quantifier::ForAll;
        let guard = if for_all { guard_and_claim(body).0 } else { conjuncts(body) };
        let end = |side| {
            let bound = limit_of(name, side, &guard, later)
                .ok_or(format!("`{name}` needs a lower and an upper bound"))?;
            self.compile(&bound, outer).map(Box::new)
        };
        let body =
            self.compile_quantifier(quantifier, later, body, &[outer, &names[..1]].concat())?;
        Ok(Term::Quantified {
            for_all,
            from: end(Side::Lower)?,
            to: end(Side::Upper)?,
            body: Box::new(body),
        })
    }

    /// The number at a place or, with `presence`, whether the pointer there is not null.
    fn compile_place(
        &self,
        place: &Expr,
        variables: &[String],
        presence: bool,
    ) -> Result<Term, String> {
        let mut selectors = Vec::new();
        let mut rest = place;
        loop {
            let (selector, base) = match rest {
                Expr::Index(base, index) => {
                    (Selector::Index(self.compile(index, variables)?), base)
                }
                Expr::Member(base, name) => (Selector::Member(name), base),
                _ => break,
            };
            selectors.push(selector);
            rest = base;
        }
        selectors.reverse();
        let plan = &self.builder.plan;
        let root = plan.roots.iter().find(|root| Some(root.name.as_str()) == place::root(place));
        root.and_then(|root| follow(plan, &root.shape, &selectors, presence))
            .ok_or(format!("`{place}` is not a number of the input"))
    }
}

/// One `[index]` or `.member` of a place.
enum Selector<'a> {
    Index(Term),
    Member(&'a str),
}

/// The term for the number that the selectors reach from a shape. See `compile_place` for
/// `presence`.
fn follow(plan: &Plan, shape: &Shape, selectors: &[Selector<'_>], presence: bool) -> Option<Term> {
    let slot_term = |slot: usize| Term::Slot(slot, plan.slots[slot].domain);
    match (shape, selectors) {
        (Shape::Number { slot, .. }, []) => Some(slot_term(*slot)),
        (Shape::Pointer { present, pointee }, []) if presence => {
            Some(present.map_or(Term::whole((!matches!(pointee, Pointee::Null)).into()), slot_term))
        }
        (Shape::Pointer { present, pointee }, [_, ..]) => {
            let Pointee::Object { shape, .. } = pointee.separate() else { return None };
            let term = follow(plan, shape, selectors, presence)?;
            Some(present.map_or(term.clone(), |present| Term::Behind(present, Box::new(term))))
        }
        (Shape::Numbers(array), _) => {
            let array =
                Some(&plan.arrays[*array]).filter(|array| array.lens.len() == selectors.len())?;
            let indexes =
                selectors.iter().zip(&array.lens).map(|(selector, &len)| match selector {
                    Selector::Index(index) => Some((index.clone(), plan.lengths.get(len)?.clone())),
                    Selector::Member(_) => None,
                });
            let indexes: Vec<(Term, Term)> = indexes.collect::<Option<_>>()?;
            let (index, len) = indexes.first()?.clone();
            let Array { first, capacity, domain, text, .. } = *array;
            let element = Term::Element { first, capacity, domain, indexes };
            // A string's terminator has no slot, but a clause may read it.
            let is_end = Term::Binary(Binary::Equal, index.into(), len.into());
            Some(if text {
                Term::Choice(is_end.into(), Term::whole(0).into(), element.into())
            } else {
                element
            })
        }
        (Shape::Items { len, items, .. }, [Selector::Index(index), rest @ ..]) => {
            Some(Term::Select {
                index: Box::new(index.clone()),
                len: Box::new(plan.lengths.get(*len)?.clone()),
                options: items
                    .iter()
                    .map(|item| follow(plan, item, rest, presence))
                    .collect::<Option<_>>()?,
            })
        }
        (
            Shape::Record(members) | Shape::Union { members, .. },
            [Selector::Member(name), rest @ ..],
        ) => members.iter().find_map(|member| match member.name.as_str() {
            "" => follow(plan, &member.shape, selectors, presence),
            named => follow(plan, &member.shape, rest, presence).filter(|_| named == *name),
        }),
        _ => None,
    }
}
