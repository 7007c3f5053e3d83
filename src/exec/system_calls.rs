//! Builds the filters that say which system calls a process may make.

use anyhow::Result;
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule, TargetArch,
};

/// A call that is allowed if one of its arguments, counted from 0, compares so with a value.
pub struct OnlyIf(pub i64, pub u8, pub SeccompCmpOp, pub u64);

/// Any call that is in neither list meets the `refusal`.
pub fn filter(
    allowed: &[i64],
    conditional: impl IntoIterator<Item = OnlyIf>,
    refusal: SeccompAction,
) -> Result<BpfProgram> {
    let rule = |OnlyIf(call, argument, operation, value)| {
        let condition = SeccompCondition::new(argument, SeccompCmpArgLen::Dword, operation, value)?;
        Ok((call, vec![SeccompRule::new(vec![condition])?]))
    };
    let rules = allowed.iter().map(|&call| Ok((call, Vec::new())));
    let rules = rules.chain(conditional.into_iter().map(rule)).collect::<Result<_>>()?;
    Ok(SeccompFilter::new(rules, refusal, SeccompAction::Allow, TargetArch::x86_64)?.try_into()?)
}
