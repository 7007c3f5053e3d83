//! The spelling and precedence of operators and builtins, which parsing and printing share.

use super::expr::{Binary, Builtin};

pub type Precedence = u8;

pub const CHOICE: Precedence = 1;
pub const EXCLUSIVE_OR: Precedence = 5;
/// All six comparisons share one level, because they chain.
pub const COMPARISON: Precedence = 10;
pub const PREFIX: Precedence = 14;
pub const POSTFIX: Precedence = 15;

macro_rules! binary_operators {
    ($($operator:ident $symbol:literal $level:expr,)*) => {
        pub fn binary_named(symbol: &str) -> Option<Binary> {
            match symbol {
                $($symbol => Some(Binary::$operator),)*
                _ => None,
            }
        }

        /// The symbol and the level; a higher level binds tighter.
        pub fn binary_syntax(operator: Binary) -> (&'static str, Precedence) {
            match operator {
                $(Binary::$operator => ($symbol, $level),)*
            }
        }
    };
}

binary_operators! {
    Equivalent "<==>" 2,
    Implies "==>" 3,
    Or "||" 4,
    And "&&" 6,
    BitOr "|" 7,
    BitXor "^" 8,
    BitAnd "&" 9,
    Less "<" COMPARISON,
    LessEqual "<=" COMPARISON,
    Greater ">" COMPARISON,
    GreaterEqual ">=" COMPARISON,
    Equal "==" COMPARISON,
    NotEqual "!=" COMPARISON,
    ShiftLeft "<<" 11,
    ShiftRight ">>" 11,
    Add "+" 12,
    Subtract "-" 12,
    Multiply "*" 13,
    Divide "/" 13,
    Remainder "%" 13,
}

/// The lowest levels that the left and the right operand may have without parentheses.
pub fn operand_levels(operator: Binary) -> (Precedence, Precedence) {
    match binary_syntax(operator) {
        (_, COMPARISON) => (COMPARISON + 1, COMPARISON + 1),
        (_, level) if operator == Binary::Implies => (level + 1, level),
        (_, level) => (level, level + 1),
    }
}

pub fn builtin_name(builtin: Builtin) -> &'static str {
    match builtin {
        Builtin::Valid => "\\valid",
        Builtin::ValidRead => "\\valid_read",
        Builtin::ValidString => "valid_string",
        Builtin::Separated => "\\separated",
        Builtin::Initialized => "\\initialized",
        Builtin::Sorted => "sorted",
        Builtin::Len => "len",
        Builtin::Abs => "\\abs",
        Builtin::Min => "\\min",
        Builtin::Max => "\\max",
        Builtin::IsFinite => "\\is_finite",
        Builtin::IsNan => "\\is_NaN",
        Builtin::SizeOf => "sizeof",
        Builtin::Old => "\\old",
        // It only undoes an `\old` around it.
        Builtin::Here => "",
    }
}

/// The backslash is optional, since a shell removes one that is not quoted.
pub fn builtin_named(name: &str) -> Option<Builtin> {
    Some(match name.trim_start_matches('\\') {
        "valid" => Builtin::Valid,
        "valid_read" => Builtin::ValidRead,
        "valid_string" | "valid_read_string" => Builtin::ValidString,
        "separated" => Builtin::Separated,
        "initialized" => Builtin::Initialized,
        "sorted" => Builtin::Sorted,
        "len" | "strlen" => Builtin::Len,
        "abs" => Builtin::Abs,
        "min" => Builtin::Min,
        "max" => Builtin::Max,
        "is_finite" => Builtin::IsFinite,
        "is_NaN" => Builtin::IsNan,
        _ => return None,
    })
}

/// What the builtin takes, if that is not `count` arguments.
pub fn wrong_arity(builtin: Builtin, count: usize) -> Option<&'static str> {
    match builtin {
        Builtin::Separated => (count < 2).then_some("two or more arguments"),
        Builtin::Min | Builtin::Max => (count != 2).then_some("two arguments"),
        _ => (count != 1).then_some("one argument"),
    }
}
