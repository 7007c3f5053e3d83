//! Copies types from one source's table to another's.

use std::collections::HashMap;

use crate::model::ctype::{Kind, TypeId, Types};

/// The types that were copied so far, by their old ids.
#[derive(Default)]
pub struct TypeImport(HashMap<TypeId, TypeId>);

impl TypeImport {
    /// Appends a type and all that it is made of. Returns its new id.
    pub fn add(&mut self, id: TypeId, from: &Types, to: &mut Types) -> TypeId {
        let first = to.0.len();
        let new_id = self.reserve(id, from, to);
        let mut next = first;
        while next < to.0.len() {
            let mut kind = to.0[next].kind.clone();
            parts(&mut kind).into_iter().for_each(|part| *part = self.reserve(*part, from, to));
            to.0[next].kind = kind;
            next += 1;
        }
        new_id
    }

    /// The copy still has the old ids of its parts.
    fn reserve(&mut self, id: TypeId, from: &Types, to: &mut Types) -> TypeId {
        *self.0.entry(id).or_insert_with(|| {
            to.0.push(from[id].clone());
            TypeId(to.0.len() as u32 - 1)
        })
    }
}

/// The types that a type is made of.
pub fn parts(kind: &mut Kind) -> Vec<&mut TypeId> {
    match kind {
        Kind::Complex { of } | Kind::Array { of, .. } | Kind::Pointer { to: of, .. } => vec![of],
        Kind::Record { fields, .. } => fields.iter_mut().map(|field| &mut field.ty).collect(),
        Kind::Function { returns, params, .. } => [returns].into_iter().chain(params).collect(),
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::ctype::{CType, Field};

    #[test]
    fn a_type_that_points_to_itself_is_copied_once() {
        let ty = |spelling: &str, kind| CType {
            spelling: spelling.into(),
            size: 8,
            cast: false,
            bits: None,
            kind,
        };
        let next = Field { name: "next".into(), ty: TypeId(2), bit_offset: 0, bit_width: None };
        let from = Types(vec![
            ty("unused", Kind::Void),
            ty("struct node", Kind::Record { union: false, fields: vec![next] }),
            ty("struct node *", Kind::Pointer { to: TypeId(1), to_const: false }),
        ]);
        let (mut to, mut import) = (Types(vec![ty("char", Kind::Char); 3]), TypeImport::default());
        let pointer = import.add(TypeId(2), &from, &mut to);
        let node = to.element(pointer).unwrap();
        assert_eq!((to[node].spelling.as_str(), to.members(node)[0].ty), ("struct node", pointer));
        assert_eq!(import.add(TypeId(1), &from, &mut to), node);
        assert_eq!(to.0.len(), 5);
    }
}
