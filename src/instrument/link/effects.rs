//! Has the runtime keep the stub of a POSIX call to its manual.
//!
//! ```text
//! ret i64 %drawn    becomes    %result = call i64 @__kpath_effects(id, %drawn, %buffer, %count, %patience, queue, errno's stub)
//!                              ret i64 %result
//! ```

use anyhow::{Context as _, Result};
use inkwell::AddressSpace;
use inkwell::builder::{Builder, BuilderError};
use inkwell::context::Context;
use inkwell::module::Module;
use inkwell::types::BasicTypeEnum;
use inkwell::values::{BasicValueEnum, InstructionOpcode};

use crate::frontend::glue::{STUB_PREFIX, queue_of};
use crate::frontend::project::Project;
use crate::model::library::{self, EFFECTS_HOOK, ERRNO, Function};
use crate::model::source::Stub;

/// `function` is the stub's entry in the table of the C library.
pub fn add<'c>(
    context: &'c Context,
    module: &Module<'c>,
    project: &Project,
    stub: &Stub,
    function: &Function,
) -> Result<()> {
    let stub_named = |name: &str| module.get_function(&format!("{STUB_PREFIX}{name}"));
    let Some(defined) = stub_named(&stub.name) else { return Ok(()) };
    let ends = defined.get_basic_blocks().into_iter().filter_map(|block| block.get_terminator());
    let mut returns = ends.filter(|end| end.get_opcode() == InstructionOpcode::Return);
    let Some((end, drawn)) = returns.find_map(|end| Some((end, end.get_operand(0)?.value()?)))
    else {
        return Ok(());
    };
    let (half, word) = (context.i32_type(), context.i64_type());
    let pointer = context.ptr_type(AddressSpace::default());
    let parameter = |position: Option<usize>| defined.get_nth_param(position? as u32);
    let buffer_position = function.effect.and_then(|effect| effect.buffer);
    let buffer = parameter(buffer_position);
    let builder = context.create_builder();
    builder.position_before(&end);
    let as_word = |value: Option<BasicValueEnum<'c>>| {
        value.map_or(Ok(word.const_zero().into()), |value| convert(&builder, value, word.into()))
    };
    let id = library::effects_id(&stub.name).context("a stub with effects has no entry")?;
    let queue = queue_of(&project.stub_names, stub, buffer_position.map_or(0, |at| at + 1));
    let next_error = stub_named(ERRNO).map(|stub| stub.as_global_value().as_pointer_value());
    let arguments = [
        half.const_int(id.into(), false).into(),
        as_word(Some(drawn))?,
        as_word(buffer)?,
        as_word(parameter(function.effect.and_then(|effect| effect.count)))?,
        as_word(parameter(function.effect.and_then(|effect| effect.patience)))?,
        half.const_int(queue.into(), false).into(),
        next_error.unwrap_or(pointer.const_null()).into(),
    ];
    let hook = module.get_function(EFFECTS_HOOK).unwrap_or_else(|| {
        let ty = word.fn_type(&arguments.map(|argument| argument.get_type().into()), false);
        module.add_function(EFFECTS_HOOK, ty, None)
    });
    let call = builder.build_call(hook, &arguments.map(Into::into), "")?;
    let result = call.try_as_basic_value().basic().context("the hook has no result")?;
    end.set_operand(0, convert(&builder, result, drawn.get_type())?);
    Ok(())
}

/// Between integers and pointers. Anything else, as an odd declaration may have it, becomes zero.
fn convert<'c>(
    builder: &Builder<'c>,
    value: BasicValueEnum<'c>,
    to: BasicTypeEnum<'c>,
) -> Result<BasicValueEnum<'c>, BuilderError> {
    use {BasicTypeEnum::*, BasicValueEnum::*};
    Ok(match (value, to) {
        (IntValue(value), IntType(to)) => {
            builder.build_int_cast_sign_flag(value, to, true, "")?.into()
        }
        (IntValue(value), PointerType(to)) => builder.build_int_to_ptr(value, to, "")?.into(),
        (PointerValue(value), IntType(to)) => builder.build_ptr_to_int(value, to, "")?.into(),
        _ => to.const_zero(),
    })
}
