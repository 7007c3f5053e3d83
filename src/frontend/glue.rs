//! The C that kpath appends to a source: thunks that call its functions, and its stubs.
//!
//! Writing these in C leaves the calling convention to clang, and puts `static` functions in reach.

use std::fmt::Write;

use kpath_runtime::stubs::QUEUES_PER_STUB;

use super::unit::{Function, Unit};
use crate::contract::subject::Param;
use crate::model::ctype::{Kind, TypeId, Types};
use crate::model::source::fill::{Fill, FillNames};
use crate::model::source::{Stub, StubRole, macros, stub_key};
use crate::model::stub_calls::MOST_ARGUMENTS;
use crate::model::verifier::VerifierFunction;

pub const THUNK_PREFIX: &str = "__kpath_call_";
pub const STUB_PREFIX: &str = "__kpath_stub_";
/// Draws one output of a statement of assembly from a queue.
pub const ASSEMBLY_OUTPUT: &str = "__kpath_output";

/// Comes before the source, and shows each `va_arg` to the runtime. Types of one kind, such as all
/// pointers or `int` and `unsigned`, are passed alike.
pub(super) const PROLOGUE: &str = "\
    void *__kpath_va_take(void *, unsigned long);\n\
    #define __kpath_kind(...) \
        (sizeof(__VA_ARGS__) << 8 | __builtin_classify_type(*(__typeof__(__VA_ARGS__) *)0))\n\
    #define __builtin_va_arg(list, ...) __builtin_va_arg( \
        *(__builtin_va_list *)__kpath_va_take(list, __kpath_kind(__VA_ARGS__)), __VA_ARGS__)\n\
    #line 1\n";

/// Writes the glue of any unit of one project.
pub struct Glue<'a> {
    /// The names of all the project's stubs. A stub's position gives it its queues.
    pub stub_names: &'a [String],
}

/// The number of the runtime's queue that holds what a stub returns (`parameter` 0), or what it
/// stores through a parameter (from 1).
pub fn queue_of(stub_names: &[String], stub: &Stub, parameter: usize) -> u32 {
    let position = stub_names.iter().position(|name| *name == stub.name).unwrap_or_default();
    position as u32 * QUEUES_PER_STUB + parameter as u32
}

/// The key among a test's inputs of the queue with this number.
pub fn key_of_queue(stub_names: &[String], queue: u32) -> String {
    let name = &stub_names[(queue / QUEUES_PER_STUB) as usize];
    stub_key(name, (queue % QUEUES_PER_STUB) as usize)
}

impl Glue<'_> {
    pub(super) fn text(&self, unit: &Unit) -> String {
        let types = &unit.source.types;
        let mut c = String::from(
            "void __kpath_stub(unsigned, void *, unsigned long);\n\
             unsigned long __kpath_room(volatile void *);\n\
             unsigned long __kpath_fill(unsigned, unsigned long, volatile void *, unsigned long, int);\n\
             int __kpath_called(unsigned);\n\
             void __kpath_argument(const volatile void *, unsigned long, int);\n\
             void *__kpath_malloc(unsigned long) __asm__(\"malloc\");\n\
             void *__kpath_realloc(void *, unsigned long) __asm__(\"realloc\");\n\
             void *__kpath_calloc(unsigned long, unsigned long) __asm__(\"calloc\");\n\
             void __kpath_free(void *) __asm__(\"free\");\n\
             void __kpath_va_begin(void), __kpath_va_pass(unsigned long), __kpath_va_end(void);\n\
             __attribute__((__noreturn__))\n\
             void __kpath_exit(int), __kpath_assumption_failed(void), __kpath_assertion(void);\n",
        );
        for name in &unit.source.inline_functions {
            let _ = writeln!(c, "extern __typeof__({name}) {name};");
        }
        if unit.source.is_foreign {
            let _ = writeln!(
                c,
                "__attribute__((__weak__)) unsigned long {ASSEMBLY_OUTPUT}(unsigned __queue) \
                 {{ unsigned long __r; __kpath_stub(__queue, &__r, sizeof __r); return __r; }}"
            );
        }
        for function in unit.functions.iter().chain(&unit.peers) {
            c += &thunk(function, types);
        }
        for stub in &unit.source.stubs {
            c += &self.stub(stub, types);
        }
        macros::undefine_keywords() + &macros::undefine_names(&c) + &c
    }

    fn stub(&self, stub: &Stub, types: &Types) -> String {
        let Kind::Function { returns, params, variadic } = &types[stub.ty].kind else {
            return String::new();
        };
        let declared = (1..).zip(params).map(|(n, &ty)| types[ty].declare(&format!("__p{n}")));
        let mut list: Vec<String> = declared.collect();
        list.extend(variadic.then(|| "...".to_owned()));
        let mut body = String::new();
        if stub.is_logged() {
            let log = |(n, &ty): (usize, &TypeId)| {
                let is_pointer = u8::from(types[ty].is_pointer());
                format!("__kpath_argument(&__p{n}, sizeof __p{n}, {is_pointer}); ")
            };
            let arguments: String = (1..=MOST_ARGUMENTS).zip(params).map(log).collect();
            let number = queue_of(self.stub_names, stub, 0) / QUEUES_PER_STUB;
            let _ = write!(body, "if (__kpath_called({number})) {{ {arguments}}} ");
        }
        for n in stub.single_stores(types) {
            let queue = queue_of(self.stub_names, stub, n);
            let _ =
                write!(body, "if (__p{n}) __kpath_stub({queue}, (void *)__p{n}, sizeof *__p{n}); ");
        }
        let fills = String::from_iter(stub.fills.iter().map(|it| self.fill(stub, it, types)));
        let verifier = VerifierFunction::of(&stub.name);
        if verifier == Some(VerifierFunction::Assume) && params.len() == 1 {
            body += "if (!__p1) __kpath_assumption_failed();";
        } else if verifier == Some(VerifierFunction::Error) {
            body += "__kpath_assertion();";
        } else if let Some(allocator) = &stub.allocator {
            body += &allocator.statement("__kpath_", "__p");
        } else if stub.never_returns {
            body += "__kpath_exit(0);";
        } else if stub.role == StubRole::Assembly && types[*returns].kind != Kind::Void {
            body += "return 0;";
        } else if types[*returns].kind != Kind::Void {
            let (result, queue) =
                (types[*returns].declare("__r"), queue_of(self.stub_names, stub, 0));
            let _ = write!(
                body,
                "{result}; __kpath_stub({queue}, (void *)&__r, sizeof __r); {fills} return __r;"
            );
        } else {
            body += &fills;
        }
        let head =
            types[*returns].declare(&format!("{STUB_PREFIX}{}({})", stub.name, list.join(", ")));
        format!("__attribute__((__weak__)) {head} {{ {body} }}\n")
    }

    fn fill(&self, stub: &Stub, fill: &Fill, types: &Types) -> String {
        let sizes = fill.sizes.iter().filter(|_| fill.factors.is_empty() && fill.amount.is_none());
        let whole =
            sizes.map(|size| format!("__kpath_room(__p{}) == {size} ? {size} : ", fill.parameter));
        let queue = queue_of(self.stub_names, stub, fill.parameter);
        let call = &format!("__kpath_fill({queue}, {}0, ", String::from_iter(whole));
        let names = FillNames { parameter: "__p", result: "__r", call };
        fill.statement(stub.stride(fill.parameter, types), &names)
    }
}

/// `void thunk(void **arguments, void *result)`, through which any function is called in one way.
fn thunk(function: &Function, types: &Types) -> String {
    let argument = |(index, param): (usize, &Param)| {
        let ty = &types[param.variable.ty];
        let pointer = if ty.is_pointer() { "void **".to_owned() } else { ty.declare("*") };
        format!("*({pointer})__a[{index}]")
    };
    let arguments: Vec<String> = function.params.iter().enumerate().map(argument).collect();
    let name = &function.name;
    let call = format!("{name}({})", arguments.join(", "));
    let mut body = match types[function.returns].kind {
        Kind::Void => format!("{call};"),
        // A function may build a struct in place, and must find there what the result was filled with.
        Kind::Record { .. } => format!(
            "__typeof__({call}) __v = (__builtin_memcpy((void *)&__v, __r, sizeof __v), {call}); \
             __builtin_memcpy(__r, (void *)&__v, sizeof __v);"
        ),
        _ => format!("__auto_type __v = {call}; __builtin_memcpy(__r, (void *)&__v, sizeof __v);"),
    };
    if function.variadic {
        let further = function.params.iter().filter(|param| param.variadic);
        let pass = |param: &Param| {
            format!("__kpath_va_pass(__kpath_kind({})); ", types[param.variable.ty].spelling)
        };
        let passes: String = further.map(pass).collect();
        body = format!("__kpath_va_begin(); {passes}{body} __kpath_va_end();");
    }
    format!("void {THUNK_PREFIX}{name}(void **__a, void *__r) {{ {body} }}\n")
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;
    use crate::frontend::testing;

    #[test]
    fn thunks_pass_values_and_stubs_draw_from_their_queues() {
        let code = "struct big { long a, b, c; };
                int first(void), second(int *out);
                static struct big f(char c, struct big by_value, int *p) {
                    by_value.c += c + *p;
                    return by_value;
                }
                int uses_stubs(int n) { return first() + second(&n); }";
        // The runtime is replaced by one that yields the number of the queue.
        let driver = r#"
        int printf(const char *, ...);
        int first(void) { return 0; }
        int second(int *out) { return 0; }
        void __kpath_stub(unsigned queue, void *to, unsigned long size) { *(int *)to = queue; }
        int __kpath_called(unsigned stub) { return 0; }
        void __kpath_argument(const volatile void *at, unsigned long size, int is_pointer) {}
        int main(void) {
            char c = 1;
            int n = 20, *p = &n;
            struct big given = {1, 2, 300}, result;
            __kpath_call_f((void *[]){&c, &given, &p}, &result);
            int returned = __kpath_stub_second(&n);
            printf("%ld %ld %d %d", result.a, result.c, returned, n);
        }"#;
        let (project, folder) = testing::project(&[("a.c", code)]);
        let glue = Glue { stub_names: &project.stub_names }.text(&project.units[0]);
        let (source, program) = (folder.path().join("all.c"), folder.path().join("all"));
        std::fs::write(&source, format!("{code}\n{glue}{driver}")).unwrap();
        let mut clang = Command::new(&project.toolchain.clang);
        assert!(clang.arg(&source).arg("-o").arg(&program).status().unwrap().success());
        let printed = String::from_utf8(Command::new(program).output().unwrap().stdout).unwrap();
        assert_eq!(printed, format!("1 321 {QUEUES_PER_STUB} {}", QUEUES_PER_STUB + 1));
    }
}
