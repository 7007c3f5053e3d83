//! Puts stubs in place of the assembly of a source for another processor.
//!
//! ```text
//! %r = call i32 asm "clz $0, $1", "=r,r"(i32 %x)    becomes    call i64 @__kpath_stub_asm_clz(i64 %x)
//!                                                              %r = call i64 @__kpath_output(queue)
//! ```

use inkwell::module::Module;

use crate::frontend::glue::{ASSEMBLY_OUTPUT, STUB_PREFIX, queue_of};
use crate::frontend::project::Project;
use crate::instrument::ir::{self, Editor, Node, Opcode, ValueClass};
use crate::model::ctype::Kind;
use crate::model::source::{Source, assembly};

/// # Safety
/// No handle on an instruction of the module may be used afterwards.
#[allow(unsafe_code)]
pub unsafe fn replace<'m>(
    module: &'m Module<'_>,
    editor: &Editor<'m>,
    project: &Project,
    source: &Source,
) {
    module.set_inline_assembly("");
    let mut calls =
        Vec::from_iter(ir::functions(module).into_iter().flat_map(Node::all_instructions));
    calls.retain(|it| {
        it.is(Opcode::LLVMCallBr) || it.callee().is_some_and(Node::is_inline_assembly)
    });
    for call in calls {
        // The operands are the arguments, the blocks that `asm goto` can go on in, and the assembly.
        let blocks =
            if call.is(Opcode::LLVMCallBr) { call.block().successors() } else { Vec::new() };
        let mut arguments = call.operands();
        let text = arguments.pop().and_then(|it| it.assembly().zip(it.constraints()));
        let Some((template, constraints)) = text else { continue };
        arguments.truncate(arguments.len() - blocks.len());
        let name = assembly::stub_name(&template);
        let Some(stub) = source.stubs.iter().find(|stub| Some(&stub.name) == name.as_ref()) else {
            continue;
        };
        let Kind::Function { params, .. } = &source.types[stub.ty].kind else { continue };
        let [outputs, in_memory, _] = assembly::operands(&constraints);
        editor.before(call);
        // An address is never asserted.
        let word = |input: Node<'m>| match input.class() {
            ValueClass::Int(_) => editor.word(input, false),
            _ => editor.int(64, 0),
        };
        let mut inputs = Vec::from_iter(arguments.into_iter().skip(in_memory).map(word));
        inputs.resize(params.len(), editor.int(64, 0));
        editor.call(&format!("{STUB_PREFIX}{}", stub.name), &inputs);
        let queue = editor.int(32, queue_of(&project.stub_names, stub, 0).into());
        let drawn = Vec::from_iter((0..outputs).map(|_| editor.call(ASSEMBLY_OUTPUT, &[queue])));
        // Several outputs are the members of one result.
        let mut results = call.users();
        results.retain(|user| outputs > 1 && user.is(Opcode::LLVMExtractValue));
        for &result in results.iter().chain((outputs == 1).then_some(&call)) {
            let nth = if result == call { 0 } else { result.extracted_index() };
            result.replace_with(editor.converted_like(result, drawn[nth]));
        }
        if !blocks.is_empty() {
            editor.jump_to_nth(editor.before(call).call(ASSEMBLY_OUTPUT, &[queue]), &blocks);
        }
        // SAFETY: nothing uses these any more, and the editor is moved before it adds anything.
        results.into_iter().chain([call]).for_each(|replaced| unsafe { replaced.erase() });
    }
}
