//! A place where mutants differ from the original, and the code that switches between them at run time.

use kpath_runtime::mutation::{Numbers, Operator};

use crate::instrument::ir::{Editor, Node, ValueClass};

#[derive(Clone, Copy)]
pub enum Rewrite<'m> {
    /// The result of an operation on one operand or two.
    Result {
        value: Node<'m>,
        operation: Node<'m>,
    },
    Operand {
        user: Node<'m>,
        index: usize,
        before: Node<'m>,
    },
    /// For this variant and those below, the runtime gives no value, but only says whether the mutant acts.
    Store(Node<'m>),
    Statement(Node<'m>),
    /// `other` is a store to the variable that is read instead.
    Load {
        load: Node<'m>,
        other: Node<'m>,
    },
    /// The arguments at `index` and after it.
    Arguments {
        call: Node<'m>,
        index: usize,
    },
    /// `next` is the block that follows in the source.
    Jump {
        jump: Node<'m>,
        next: Node<'m>,
    },
}

/// One mutant of a site.
#[derive(Clone)]
pub struct Slip {
    pub text: String,
    pub operator: Operator,
    pub offsets: [i8; 2],
}

pub struct MutantSite<'m> {
    pub rewrite: Rewrite<'m>,
    pub numbers: Numbers,
    pub changes: Vec<Slip>,
    pub has_boundary: bool,
}

impl Slip {
    pub fn to(operator: Operator, text: impl Into<String>) -> Slip {
        Slip { text: text.into(), operator, offsets: [0, 0] }
    }
}

/// Whether the runtime can be shown a value as one word.
pub fn fits_a_word(value: Node<'_>) -> bool {
    matches!(value.class(), ValueClass::Int(..=64) | ValueClass::Float(..=64) | ValueClass::Pointer)
}

impl<'m> MutantSite<'m> {
    pub fn new(rewrite: Rewrite<'m>, numbers: Numbers, changes: Vec<Slip>) -> MutantSite<'m> {
        MutantSite { rewrite, numbers, changes, has_boundary: false }
    }

    /// A site with one mutant, which acts or does not. At a load, a store or a swap of arguments, it
    /// acts only if the two values differ.
    pub fn switch(rewrite: Rewrite<'m>, text: String) -> MutantSite<'m> {
        let operator = match rewrite {
            Rewrite::Load { .. } | Rewrite::Store(_) | Rewrite::Arguments { .. } => {
                Operator::NotEqual
            }
            _ => Operator::Always(true),
        };
        MutantSite::new(rewrite, Numbers::Unsigned(64), vec![Slip::to(operator, text)])
    }

    /// # Safety
    /// No handle on the jump of a [`Rewrite::Jump`] may be used afterwards.
    #[allow(unsafe_code)]
    pub unsafe fn compile(&self, number: u32, editor: &Editor<'m>) {
        let (signed, zero) = (matches!(self.numbers, Numbers::Signed(_)), editor.int(64, 0));
        let hook = |original: Node<'m>, left: Node<'m>, right: Node<'m>| {
            let words = [
                editor.word(original, false),
                editor.word(left, signed),
                editor.word(right, signed),
            ];
            editor.call("__kpath_mutate", &[&[editor.int(32, number.into())], &words[..]].concat())
        };
        let acts = |before: Node<'m>, left: Node<'m>, right: Node<'m>| {
            editor.before(before);
            editor.resize(hook(zero, left, right), 1, false)
        };
        match self.rewrite {
            Rewrite::Result { value, operation } => {
                let (users, operands) = (value.users(), operation.operands());
                let Some(next) = value.next() else { return };
                editor.before(next);
                let right = operands.get(1).copied().unwrap_or(zero);
                let mutated = editor.number_like(value, hook(value, operands[0], right));
                replace(value, mutated, &users);
            }
            Rewrite::Operand { user, index, before } => {
                let value = user.operand(index);
                editor.before(before);
                user.set_operand(index, editor.number_like(value, hook(value, value, zero)));
            }
            Rewrite::Store(store) => {
                let (old, new) = (editor.before(store).overwritten(store), store.operand(0));
                store.set_operand(0, editor.select(acts(store, old, new), old, new));
            }
            Rewrite::Load { load, other } => {
                let (users, Some(next)) = (load.users(), load.next()) else { return };
                let wrong = editor.before(next).overwritten(other);
                replace(load, editor.select(acts(next, load, wrong), wrong, load), &users);
            }
            Rewrite::Statement(statement) => editor.skip_if(acts(statement, zero, zero), statement),
            Rewrite::Arguments { call, index } => {
                let (first, second) = (call.operand(index), call.operand(index + 1));
                let swaps = acts(call, first, second);
                call.set_operand(index, editor.select(swaps, second, first));
                call.set_operand(index + 1, editor.select(swaps, first, second));
            }
            Rewrite::Jump { jump, next } => {
                // SAFETY: the caller's promise.
                unsafe { editor.divert_if(acts(jump, zero, zero), jump, next) }
            }
        }
    }
}

fn replace<'m>(value: Node<'m>, by: Node<'m>, users: &[Node<'m>]) {
    for user in users {
        let uses = user.operands().into_iter().enumerate().filter(|(_, it)| *it == value);
        uses.for_each(|(index, _)| user.set_operand(index, by));
    }
}
