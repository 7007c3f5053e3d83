//! Works out the parts of a clause that depend on the types of its names: casts and `sizeof`.

use std::cell::RefCell;

use super::expr::{Binary, Builtin, CastType, Expr};
use super::place::{self, plus, rewrite};
use super::polynomial::{Polynomial, simplified};
use super::scalars::Scalar;
use super::subject::Subject;
use super::tree::{self, binary, constant, split_offset};
use super::type_names::POINTER_SIZE;
use crate::model::ctype::{CType, Kind};

/// The same clause with no `sizeof`, no cast of a pointer, and no cast that changes nothing. The
/// error says why it is not understood.
pub fn resolved(expr: &Expr, subject: Subject<'_>) -> Result<Expr, String> {
    let failure = RefCell::new(None);
    let resolved = rewrite(expr, &|part| {
        Resolver { subject }.part(part).unwrap_or_else(|reason| {
            failure.borrow_mut().get_or_insert(reason);
            Some(part.clone())
        })
    });
    failure.into_inner().map_or(Ok(resolved), Err)
}

struct Resolver<'a> {
    subject: Subject<'a>,
}

impl Resolver<'_> {
    /// `None` where only its operands may need a change.
    fn part(&self, expr: &Expr) -> Result<Option<Expr>, String> {
        let inner = |operand: &Expr| resolved(operand, self.subject);
        Ok(match expr {
            Expr::Call(Builtin::SizeOf, of) => Some(Expr::Int(self.size_of(&inner(&of[0])?)?)),
            Expr::Call(valid @ (Builtin::Valid | Builtin::ValidRead), of) => {
                self.locations(&of[0])?.map(|locations| Expr::Call(*valid, vec![locations]))
            }
            // These say nothing of sizes.
            Expr::Call(builtin @ (Builtin::Separated | Builtin::Initialized), of) => {
                let bare = of.iter().map(|locations| inner(&without_pointer_casts(locations)));
                Some(Expr::Call(*builtin, bare.collect::<Result<_, _>>()?))
            }
            Expr::Cast(CastType::Pointer(_), pointer) => Some(inner(pointer)?),
            Expr::Cast(CastType::Scalar(to), operand) => Some(self.cast(*to, inner(operand)?)),
            Expr::Index(base, index) => match &**base {
                Expr::Cast(CastType::Pointer(to), pointer) => {
                    Some(self.element(to, inner(pointer)?, inner(index)?)?)
                }
                _ => None,
            },
            Expr::Binary(Binary::Add | Binary::Subtract, ..) => match split_offset(expr.clone()) {
                (Expr::Cast(CastType::Pointer(to), pointer), Some(offset)) => {
                    Some(self.moved(&to, inner(&pointer)?, inner(&offset)?)?)
                }
                _ => None,
            },
            Expr::Binary(operator @ (Binary::Less | Binary::LessEqual), left, right) => {
                let (left, right) = (inner(left)?, inner(right)?);
                let range = self.range_test(*operator, &left, &right);
                Some(range.unwrap_or_else(|| binary(*operator, left, right)))
            }
            _ => None,
        })
    }

    fn type_of(&self, place: &Expr) -> Option<&CType> {
        self.subject.type_of(place).map(|ty| &self.subject.types[ty])
    }

    fn size_of(&self, operand: &Expr) -> Result<i128, String> {
        match self.type_of(operand).map(|ty| ty.size) {
            Some(size @ 1..) => Ok(size.into()),
            _ => self.size_of_type(&operand.to_string()),
        }
    }

    /// As in GNU C, `void` has one byte.
    fn size_of_type(&self, written: &str) -> Result<i128, String> {
        let words = unqualified(written);
        let spelled = |ty: &&CType| ty.size > 0 && unqualified(&ty.spelling) == words;
        let size = match words[..] {
            [.., "*"] => Some(POINTER_SIZE.into()),
            ["void"] => Some(1),
            _ => Scalar::named(&words).and_then(Scalar::size).map(u64::from),
        };
        let size = size.or_else(|| Some(self.subject.types.0.iter().find(spelled)?.size));
        size.map(i128::from).ok_or_else(|| format!("the size of `{written}` is not known"))
    }

    /// What a pointer, or a pointer plus a number, points to.
    fn pointee(&self, pointer: &Expr) -> Result<&CType, String> {
        let (base, _) = split_offset(pointer.clone());
        let pointee = self.subject.type_of(&base).and_then(|ty| self.subject.types.element(ty));
        pointee.map(|ty| &self.subject.types[ty]).ok_or(format!("`{base}` is not a pointer"))
    }

    /// The bytes of an element after a cast to `to *`, and before it.
    fn strides(&self, to: &str, pointer: &Expr) -> Result<(i128, i128), String> {
        Ok((self.size_of_type(to)?, self.pointee(pointer)?.size.max(1).into()))
    }

    /// The elements that hold the bytes of `(T *)p + (lo .. hi)`. `None` if it has no such cast.
    fn locations(&self, locations: &Expr) -> Result<Option<Expr>, String> {
        let (base, offset) = match locations {
            Expr::Address(place) => match &**place {
                Expr::Index(base, index) => ((**base).clone(), Some((**index).clone())),
                _ => return Ok(None),
            },
            other => split_offset(other.clone()),
        };
        let Expr::Cast(CastType::Pointer(to), pointer) = base else { return Ok(None) };
        let pointer = resolved(&pointer, self.subject)?;
        if matches!(pointer, Expr::Address(_)) {
            return Ok(Some(pointer));
        }
        let offset = resolved(&offset.unwrap_or(Expr::Int(0)), self.subject)?;
        let (cast, element) = self.strides(&to, &pointer)?;
        let bytes = times(plus(place::last_of(&offset), 1), cast);
        let count = exact_quotient(&bytes, element).unwrap_or_else(|| {
            binary(Binary::Divide, simplified(plus(bytes, element - 1)), Expr::Int(element))
        });
        let range = Expr::Range(Expr::Int(0).into(), simplified(plus(count, -1)).into());
        Ok(Some(binary(Binary::Add, pointer, range)))
    }

    /// `(T *)p + offset`, counted in the elements of `p`.
    fn moved(&self, to: &str, pointer: Expr, offset: Expr) -> Result<Expr, String> {
        let (cast, element) = self.strides(to, &pointer)?;
        let elements = if cast == element {
            Some(offset)
        } else {
            exact_quotient(&times(offset, cast), element)
        };
        let elements = elements.ok_or(format!("it may point inside an element of `{pointer}`"))?;
        Ok(binary(Binary::Add, pointer, elements))
    }

    /// `((T *)p)[index]`, where that is an element of `p`, perhaps with another sign.
    fn element(&self, to: &str, pointer: Expr, index: Expr) -> Result<Expr, String> {
        let (element, scalar) = (self.pointee(&pointer)?, Scalar::named(&unqualified(to)));
        let is_alike = match scalar {
            Some(scalar) => {
                scalar.size().map(u64::from) == Some(element.size.max(1))
                    && scalar.is_floating() == (element.kind == Kind::Float)
            }
            None => !element.is_number() && element.kind != Kind::Void,
        };
        if !is_alike {
            return Err(format!("the elements of `{pointer}` cannot be read as `{to}`"));
        }
        let element = Expr::Index(pointer.into(), index.into());
        Ok(scalar.into_iter().fold(element, |element, to| self.cast(to, element)))
    }

    /// The values of an integer place or of a length, by its type.
    fn range_of(&self, operand: &Expr) -> Option<(i128, i128)> {
        if matches!(operand, Expr::Call(Builtin::Len, _)) {
            return Some((0, i32::MAX.into()));
        }
        let ty = self.type_of(operand)?;
        let bits = 8 * u32::try_from(ty.size.max(1)).ok().filter(|&bytes| bytes <= 8)?;
        let is_integer = ty.is_integer() || ty.kind == Kind::Void;
        Scalar::Int { bits, signed: ty.is_signed() }.range().filter(|_| is_integer)
    }

    /// Without the cast if that changes no value, so that the operand can still be bounded.
    fn cast(&self, to: Scalar, operand: Expr) -> Expr {
        let float = self.type_of(&operand).filter(|ty| ty.kind == Kind::Float);
        let keeps = match (to.range(), self.range_of(&operand)) {
            (Some((lo, hi)), Some((least, most))) => lo <= least && most <= hi,
            _ if to == Scalar::Integer => self.subject.is_whole(&operand),
            _ => float.is_some_and(|ty| {
                to.is_floating() && to.size().is_none_or(|size| ty.size <= size.into())
            }),
        };
        if keeps { operand } else { tree::cast(to, operand) }
    }

    /// `(unsigned)x < 10` is C's way to say `0 <= x < 10`, which needs no rejection.
    fn range_test(&self, operator: Binary, left: &Expr, right: &Expr) -> Option<Expr> {
        let Expr::Cast(CastType::Scalar(to), number) = left else { return None };
        let ((least, most), (lo, hi)) = (self.range_of(number)?, to.range()?);
        let negatives_fail = lo == 0 && most <= hi && constant(right)? <= hi + least;
        negatives_fail.then(|| {
            let at_least = binary(Binary::LessEqual, Expr::Int(0), (**number).clone());
            binary(Binary::And, at_least, binary(operator, (**number).clone(), right.clone()))
        })
    }
}

fn unqualified(written: &str) -> Vec<&str> {
    written.split_whitespace().filter(|word| !matches!(*word, "const" | "volatile")).collect()
}

fn without_pointer_casts(expr: &Expr) -> Expr {
    rewrite(expr, &|part| match part {
        Expr::Cast(CastType::Pointer(_), pointer) => Some(without_pointer_casts(pointer)),
        _ => None,
    })
}

fn times(expr: Expr, factor: i128) -> Expr {
    simplified(if factor == 1 { expr } else { binary(Binary::Multiply, expr, Expr::Int(factor)) })
}

/// `None` unless it leaves no remainder, whatever the values of its names.
fn exact_quotient(expr: &Expr, divisor: i128) -> Option<Expr> {
    if divisor == 1 {
        return Some(expr.clone());
    }
    let whole = Polynomial::of(expr)?;
    let remainder = whole.clone().map(|_, coefficient| coefficient % divisor);
    (remainder.value() == Some(0))
        .then(|| whole.map(|_, coefficient| coefficient / divisor).to_expr())
}
