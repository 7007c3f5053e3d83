//! Finds the statements of assembly in a source for another processor, and gives them stubs.

use anyhow::Result;
use indexmap::IndexMap;

use super::toolchain::Toolchain;
use super::unit::Unit;
use super::{clang, flags};
use crate::model::ctype::Kind;
use crate::model::report::listed;
use crate::model::source::{Stub, StubRole, assembly, macros};

/// The statements that share a stub.
#[derive(Default)]
struct Statements {
    /// The first one's first line, and the function that it is in.
    text: String,
    function: String,
    inputs: usize,
    has_outputs: bool,
}

/// If any of a unit's assembly is not the host's, all of it is replaced. Returns a sentence that says what is.
pub fn replace(toolchain: &Toolchain, unit: &mut Unit) -> Result<Option<String>> {
    if !unit.has_assembly {
        return Ok(None);
    }
    let uses = uses_of_all_functions(unit);
    let compiles =
        || clang::invoke(toolchain, &unit.source, &unit.text, &["-c"], ("", &uses)).is_ok();
    if !unit.source.is_foreign && compiles() {
        return Ok(None);
    }
    unit.source.is_foreign = true;
    // Such a function may hold nothing but assembly.
    flags::add_own(&mut unit.source, "-Dnaked=kpath_naked".to_owned());
    flags::add_own(&mut unit.source, "-D__naked__=kpath_naked".to_owned());
    let unoptimised = ["-S", "-emit-llvm", "-Xclang", "-disable-llvm-passes"];
    let ir = clang::invoke(toolchain, &unit.source, &unit.text, &unoptimised, ("", &uses))?;
    let found = statements(&String::from_utf8_lossy(&ir));
    let types = &mut unit.source.types;
    let word = types.add("unsigned long", size_of::<u64>(), Kind::Int { signed: false });
    let void = types.add("void", 0, Kind::Void);
    for (name, Statements { inputs, has_outputs, .. }) in &found {
        let (returns, params) = (if *has_outputs { word } else { void }, vec![word; *inputs]);
        let ty = types.add("", 0, Kind::Function { returns, params, variadic: false });
        unit.source.stubs.push(Stub::new(name, StubRole::Assembly, ty));
    }
    let shown =
        |(name, it): (&String, &Statements)| format!("`{}` in {} by {name}", it.text, it.function);
    let file = &unit.source.file;
    found.iter().for_each(|it| log::info!("{file}: replaced {}", shown(it)));
    Ok((!found.is_empty()).then(|| {
        format!(
            "{file} has assembly for another processor, which stubs replace: {}",
            listed(found.iter().map(shown))
        )
    }))
}

/// C that makes a compiler emit each of a unit's functions.
fn uses_of_all_functions(unit: &Unit) -> String {
    let inline =
        unit.source.inline_functions.iter().map(|it| format!("extern __typeof__({it}) {it};\n"));
    let names = unit.functions.iter().map(|function| format!("(void *){}, ", function.name));
    let code = format!(
        "{}void *__kpath_all[] = {{{}0}};\n",
        String::from_iter(inline),
        String::from_iter(names)
    );
    macros::undefine_keywords() + &macros::undefine_names(&code) + &code
}

/// Reads lines such as `%1 = call i32 asm sideeffect "mrs $0, ipsr", "=r,~{memory}"()`.
fn statements(ir: &str) -> IndexMap<String, Statements> {
    let (mut found, mut function) = (IndexMap::<String, Statements>::new(), "");
    for line in ir.lines() {
        if line.starts_with("define ") {
            function =
                line.split(['@']).nth(1).and_then(|it| it.split('(').next()).unwrap_or_default();
        }
        let [head, template, _, constraints, ..] = line.split('"').collect::<Vec<_>>()[..] else {
            continue;
        };
        let template = unescaped(template);
        // The label that `asm goto` takes is one more output.
        let jumps = head.contains(" callbr ");
        let is_statement = head.contains(" asm ") && (head.contains(" call ") || jumps);
        if let Some(name) = assembly::stub_name(&template).filter(|_| is_statement) {
            let first = template.trim().lines().next().unwrap_or_default().replace('$', "%");
            let text = Vec::from_iter(first.split_whitespace()).join(" ");
            let new = Statements { text, function: function.to_owned(), ..Statements::default() };
            let (known, [outputs, _, inputs]) =
                (found.entry(name).or_insert(new), assembly::operands(constraints));
            (known.inputs, known.has_outputs) =
                (known.inputs.max(inputs), known.has_outputs || outputs > 0 || jumps);
        }
    }
    found
}

/// The IR has a backslash and two hexadecimal digits for a byte that is not plain.
fn unescaped(text: &str) -> String {
    let mut parts = text.split('\\');
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let byte = part.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok());
        plain.push(byte.filter(u8::is_ascii).map_or(' ', char::from));
        plain += byte.map_or(part, |_| &part[2..]);
    }
    plain
}

#[cfg(test)]
mod tests {
    use crate::frontend::testing::project;

    #[test]
    fn only_assembly_that_the_host_lacks_is_replaced() {
        let stubs = |code| {
            let (project, _folder) = project(&[("a.c", code)]);
            (project.stub_names, project.warnings.len())
        };
        assert_eq!(stubs(r#"void f(void) { __asm__("pause"); }"#), (vec![], 0));
        let foreign = r#"static void f(int x) { __asm__("nop"); __asm__("msr basepri, %0" :: "r"(x) : "r0"); }"#;
        assert_eq!(stubs(foreign), (vec!["asm_msr_basepri".into(), "asm_nop".into()], 1));
    }
}
