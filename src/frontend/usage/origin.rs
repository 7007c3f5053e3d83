//! Traces a pointer expression back to the parameter, member or global that it comes from.

#![allow(non_upper_case_globals)]

use std::collections::HashMap;

use clang_sys::*;

use crate::contract::expr::{Binary, Expr};
use crate::contract::tree::binary;
use crate::contract::usage::{Holder, Origin};
use crate::frontend::libclang::{Cursor, Type};
use crate::frontend::terms::{term, uncast};

pub struct Origins {
    /// The identities of the parameters, in order.
    params: Vec<usize>,
    /// For each local pointer, by its identity, what it was first set to.
    locals: HashMap<usize, Origin>,
}

/// The bytes by which arithmetic moves a pointer of this type.
pub fn stride(pointer: Type<'_>) -> u64 {
    pointer.element().size().max(1)
}

/// `origin + count`, for a pointer whose elements have `stride` bytes.
pub fn moved(origin: Origin, count: Option<Expr>, stride: u64) -> Origin {
    let by = match count.unwrap_or(Expr::Unknown) {
        count if stride == 1 || count == Expr::Unknown => count,
        count => binary(Binary::Multiply, count, Expr::Int(stride.into())),
    };
    let offset = match origin.offset {
        Some(offset) => binary(Binary::Add, offset, by),
        None => by,
    };
    Origin { holder: origin.holder, offset: Some(offset) }
}

impl Origins {
    pub fn new(params: &[Cursor<'_>]) -> Origins {
        Origins { params: params.iter().map(|p| p.identity()).collect(), locals: HashMap::new() }
    }

    /// Whether a variable is a parameter, or a local with an origin.
    pub fn knows(&self, variable: Cursor<'_>) -> bool {
        self.locals.contains_key(&variable.identity()) || self.params.contains(&variable.identity())
    }

    pub fn set(&mut self, local: Cursor<'_>, origin: Origin) {
        self.locals.insert(local.identity(), origin);
    }

    pub fn of(&self, cursor: Cursor<'_>) -> Option<Origin> {
        let node = uncast(cursor);
        let is_callback = node.ty().is_function()
            && node.referenced().is_some_and(|named| self.params.contains(&named.identity()));
        if !node.ty().is_pointer_like() && !is_callback {
            return None;
        }
        let at = |holder| Some(Origin { holder, offset: None });
        let plus = |base, count| Some(moved(self.of(base)?, count, stride(base.ty())));
        let element = |base| at(Holder::Element(Box::new(self.of(base)?.holder)));
        match (node.kind(), &node.operands()[..]) {
            (CXCursor_DeclRefExpr, _) => {
                let declaration = node.referenced()?;
                match self.params.iter().position(|&p| p == declaration.identity()) {
                    Some(index) => at(Holder::Param(index)),
                    None if declaration.linkage() > CXLinkage_NoLinkage => {
                        at(Holder::Global(node.name()))
                    }
                    None => self.locals.get(&declaration.identity()).cloned(),
                }
            }
            (CXCursor_MemberRefExpr, _) => at(Holder::Field(node.name())),
            (CXCursor_CallExpr, _) => at(Holder::Result(node.name())),
            (CXCursor_ArraySubscriptExpr, &[base, index]) if node.ty().is_array() => {
                plus(base, term(index))
            }
            (CXCursor_ArraySubscriptExpr, &[base, _]) => element(base),
            (CXCursor_UnaryOperator, &[operand]) => match (node.unary_operator(), operand.bare()) {
                (CXUnaryOperator_Deref, _) if node.ty().is_array() => self.of(operand),
                (CXUnaryOperator_Deref, _) => element(operand),
                (CXUnaryOperator_AddrOf, place) => match place.operands()[..] {
                    [base, index] if place.kind() == CXCursor_ArraySubscriptExpr => {
                        plus(base, term(index))
                    }
                    _ => None,
                },
                _ => plus(operand, None),
            },
            (CXCursor_BinaryOperator, &[left, right]) => match node.binary_operator() {
                CXBinaryOperator_Add if left.ty().is_pointer_like() => plus(left, term(right)),
                CXBinaryOperator_Add => plus(right, term(left)),
                CXBinaryOperator_Sub => {
                    let back = right.constant().filter(|&by| by > 0).unwrap_or(0);
                    plus(left, Some(Expr::Int(-back)))
                }
                CXBinaryOperator_Assign => self.of(right),
                _ => None,
            },
            _ => None,
        }
    }
}
