//! Changes the flow of control within a function.

use inkwell::llvm_sys::LLVMOpcode as Opcode;
use inkwell::llvm_sys::core::*;

use super::editor::{Editor, UNNAMED};
use super::node::{Node, llvm};

impl<'m> Editor<'m> {
    /// Makes an instruction, whose result nothing uses, run only if `skips` is false. That must be
    /// computed before it, and nothing may take the address of its block.
    pub fn skip_if(&self, skips: Node<'m>, instruction: Node<'m>) {
        let (tail, builder) = (instruction.block(), self.builder.as_mut_ptr());
        assert!(instruction.users().is_empty() && instruction.next().is_some());
        // The block keeps its end, so that the phis of its successors stay right.
        let [head, body] = [(); 2].map(|()| {
            llvm!(LLVMInsertBasicBlockInContext(self.context(), tail.as_block(), UNNAMED))
        });
        for jump in tail.users() {
            let successors = jump.block().successors().into_iter().zip(0..);
            for (_, index) in successors.filter(|&(successor, _)| successor == tail) {
                llvm!(LLVMSetSuccessor(jump.as_instruction(), index, head));
            }
        }
        let skips = skips.as_type_of(self.int(1, 0));
        loop {
            let first = llvm!(LLVMGetFirstInstruction(tail.as_block()));
            llvm!(LLVMPositionBuilderAtEnd(
                builder,
                if first == instruction.0 { body } else { head }
            ));
            llvm!(LLVMInstructionRemoveFromParent(first));
            llvm!(LLVMInsertIntoBuilder(builder, first));
            if first == instruction.0 {
                break;
            }
        }
        llvm!(LLVMBuildBr(builder, tail.as_block()));
        llvm!(LLVMPositionBuilderAtEnd(builder, head));
        llvm!(LLVMBuildCondBr(builder, skips, tail.as_block(), body));
    }

    /// Adds a jump to the block at the position `nth`, or to the first if there is none. It must take the
    /// place of a terminator with the same successors.
    pub fn jump_to_nth(&self, nth: Node<'m>, blocks: &[Node<'m>]) {
        let nth = nth.as_type_of(self.int(64, 0));
        let switch = llvm!(LLVMBuildSwitch(self.placed(), nth, blocks[0].as_block(), 0));
        for (position, block) in (1..).zip(&blocks[1..]) {
            llvm!(LLVMAddCase(switch, self.int(64, position).0, block.as_block()));
        }
    }

    /// Makes an unconditional jump go to `other`, which has no phis, if `diverts` is true.
    ///
    /// # Safety
    /// As for [`Node::erase`] of the jump.
    pub unsafe fn divert_if(&self, diverts: Node<'m>, jump: Node<'m>, other: Node<'m>) {
        jump.as_operation(Opcode::LLVMBr);
        let [usual] = jump.block().successors()[..] else { panic!("the jump has a condition") };
        let diverts = diverts.as_type_of(self.int(1, 0));
        llvm!(LLVMBuildCondBr(
            self.before(jump).placed(),
            diverts,
            other.as_block(),
            usual.as_block()
        ));
        // SAFETY: the caller's promise.
        unsafe { jump.erase() };
    }
}
