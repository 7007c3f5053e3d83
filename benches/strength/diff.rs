//! Has `kpath diff` compare a file with its mutants, and with a copy that only looks different.

use std::collections::BTreeSet;
use std::thread;

use serde_json::Value;

use crate::mutants::Mutant;
use crate::subjects::Subject;
use crate::support::CLANG;

/// The names of the mutants in which it finds no difference.
pub fn missed<'a>(subject: &Subject, mutants: &[&'a Mutant]) -> Vec<&'a str> {
    let missed_of = |share: &[&'a Mutant]| -> Vec<&'a str> {
        let missed = share.iter().filter(|mutant| differing(subject, &mutant.text).is_empty());
        missed.map(|mutant| mutant.name.as_str()).collect()
    };
    // Much of a small job runs on one core.
    let (first, second) = mutants.split_at(mutants.len() / 2);
    thread::scope(|scope| {
        let other = scope.spawn(|| missed_of(second));
        [missed_of(first), other.join().unwrap()].concat()
    })
}

/// The names of the functions that differ.
pub fn differing(subject: &Subject, text: &str) -> Vec<String> {
    let (scratch, new) = (subject.scratch(), format!("new/{}", subject.file));
    scratch.write(&new, text);
    let diff = scratch.json(&subject.with_flags(&["diff", &subject.file, &new, "--"]));
    let functions = diff["functions"].as_array().unwrap().iter();
    let differing = functions.filter(|function| function["verdict"] == "differs");
    differing.map(|function| function["name"].as_str().unwrap().to_owned()).collect()
}

/// The file in GNU's style, with other names for its parameters and locals.
pub fn disguised(subject: &Subject) -> String {
    let scratch = subject.scratch();
    let dump = ["-fsyntax-only", "-Xclang", "-ast-dump=json", "-xc", &subject.file];
    let tree = scratch.run(CLANG, &subject.with_flags(&dump)).expect(0).stdout;
    let tree: Value = serde_json::from_str(&tree).unwrap();
    let (mut locals, mut others) = (BTreeSet::new(), BTreeSet::new());
    for declaration in tree["inner"].as_array().unwrap() {
        let is_defined = children(declaration).any(|it| it["kind"] == "CompoundStmt");
        gather(declaration, is_defined, &mut locals, &mut others);
    }
    let is_in_name = |c: char| c.is_alphanumeric() || c == '_';
    let letters: Vec<char> = subject.text.chars().collect();
    let mut text = String::new();
    for piece in letters.chunk_by(|&a, &b| is_in_name(a) == is_in_name(b)) {
        let piece = String::from_iter(piece);
        let is_literal = text.ends_with(['\'', '"', '\\']);
        text += &piece;
        if locals.contains(&*piece) && !others.contains(&*piece) && !is_literal {
            text += "_renamed";
        }
    }
    assert_ne!(text, subject.text);
    scratch.write("copy.c", text);
    let style = "--style={BasedOnStyle: GNU, ReflowComments: false, SortIncludes: Never}";
    scratch.run(format!("{CLANG}-format"), &[style, "copy.c"]).expect(0).stdout
}

fn children(node: &Value) -> impl Iterator<Item = &Value> {
    node["inner"].as_array().into_iter().flatten()
}

fn gather<'a>(
    node: &'a Value,
    is_in_definition: bool,
    locals: &mut BTreeSet<&'a str>,
    others: &mut BTreeSet<&'a str>,
) {
    match node["kind"].as_str() {
        Some("VarDecl" | "ParmVarDecl") if is_in_definition => locals.extend(node["name"].as_str()),
        Some("ParmVarDecl") => {}
        _ => others.extend(node["name"].as_str()),
    }
    children(node).for_each(|child| gather(child, is_in_definition, locals, others));
}
