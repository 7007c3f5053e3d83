//! Finds the clauses in ACSL comments and in `--require` arguments.

use super::expr::{Binary, Builtin, Clause, Macros, Rejected};
use super::lexer::{Token, one_line, tokens};
use super::parser::{LogicDefinition, Moment, in_state, is_label, parse};
use super::tree::{binary, bounded};

/// Words that begin a clause wherever they stand, so that a lost `;` or `)` costs one clause.
const CLAUSE_WORDS: [&str; 7] =
    ["requires", "ensures", "assigns", "assumes", "terminates", "decreases", "allocates"];
/// Words that begin a clause after a `;`, and elsewhere are likely to be variables.
const CONTEXTUAL_WORDS: [&str; 12] = [
    "behavior",
    "behaviour",
    "complete",
    "disjoint",
    "exits",
    "frees",
    "predicate",
    "logic",
    "lemma",
    "axiom",
    "axiomatic",
    "inductive",
];

/// kpath has its own meaning for these, by which it can build inputs.
const STRING_WORDS: [&str; 3] = ["valid_string", "valid_read_string", "strlen"];

/// The tokens of a clause or a definition, without the closing `;`.
type Statement<'a> = &'a [Token<'a>];

/// The default behaviour, which assumes nothing, or a named one.
#[derive(Default)]
struct Behavior<'a> {
    assumes: Vec<Statement<'a>>,
    clauses: Vec<Statement<'a>>,
}

/// The clauses of one `--require` argument.
pub fn parse_clauses(text: &str, macros: &Macros) -> Vec<Result<Clause, Rejected>> {
    let (tokens, shared) = (tokens(text), shared_tokens(macros));
    let definitions = with_shared(Vec::new(), &shared);
    let clauses = statements(&tokens).into_iter().map(|statement| {
        let body = after_keyword(statement, "requires").unwrap_or(statement);
        clause(&[], body, macros, &definitions, None)
    });
    clauses.collect()
}

/// The `requires` clauses of `/*@ … */` and `//@ …` comments, given with their markers.
pub fn parse_annotation(comment: &str, macros: &Macros) -> Vec<Result<Clause, Rejected>> {
    clauses_of(comment, macros, "requires", None)
}

/// Their `ensures` clauses.
pub fn parse_postconditions(comment: &str, macros: &Macros) -> Vec<Result<Clause, Rejected>> {
    clauses_of(comment, macros, "ensures", Some(Builtin::Here))
}

fn clauses_of(
    comment: &str,
    macros: &Macros,
    keyword: &str,
    state: Moment,
) -> Vec<Result<Clause, Rejected>> {
    let texts = annotations(comment);
    let annotations: Vec<_> = texts.iter().map(|text| tokens(text)).collect();
    let mut definitions = Vec::new();
    let mut behaviors = Vec::new();
    for annotation in &annotations {
        let mut behavior = Behavior::default();
        for statement in statements(annotation) {
            if is_behavior_header(statement) {
                behaviors.push(std::mem::take(&mut behavior));
            }
            behavior.clauses.extend(after_keyword(statement, keyword));
            behavior.assumes.extend(after_keyword(statement, "assumes"));
            definitions.extend(definition(statement));
        }
        behaviors.push(behavior);
    }
    let shared = shared_tokens(macros);
    let definitions = with_shared(definitions, &shared);
    let mut clauses = Vec::new();
    for Behavior { assumes, clauses: bodies } in &behaviors {
        clauses
            .extend(bodies.iter().map(|body| clause(assumes, body, macros, &definitions, state)));
    }
    clauses
}

/// The name and the text of each predicate and logic function that some comments define.
pub fn definitions_in(comments: &str) -> Vec<(String, String)> {
    let mut found = Vec::new();
    for text in annotations(comments) {
        for statement in statements(&tokens(&text)) {
            let name = definition(statement).map(|definition| definition.name);
            let name = name.filter(|name| !STRING_WORDS.contains(name));
            found.extend(name.map(|name| (name.to_owned(), one_line(statement))));
        }
    }
    found
}

fn shared_tokens(macros: &Macros) -> Vec<Vec<Token<'_>>> {
    macros.definitions.iter().map(|(_, text)| tokens(text)).collect()
}

/// Adds the definitions of the whole source to a comment's `local` ones, which hide them.
fn with_shared<'a>(
    mut local: Vec<LogicDefinition<'a>>,
    shared: &'a [Vec<Token<'a>>],
) -> Vec<LogicDefinition<'a>> {
    let hidden: Vec<_> = local.iter().map(|known| (known.name, known.params.len())).collect();
    let shared = shared.iter().filter_map(|statement| definition(statement));
    local.extend(shared.filter(|known| !hidden.contains(&(known.name, known.params.len()))));
    local
}

/// The inside of each annotation. Successive `//@` lines are one; plain comments are left out.
fn annotations(mut text: &str) -> Vec<String> {
    let mut found = Vec::new();
    let mut lines = String::new();
    while let Some((_, rest)) = text.split_once('/') {
        text = rest;
        let is_block = rest.starts_with('*');
        let Some(rest) = rest.strip_prefix(['*', '/']) else {
            continue;
        };
        let end = if is_block { "*/" } else { "\n" };
        let (inside, after) = rest.split_once(end).unwrap_or((rest, ""));
        text = after;
        match inside.strip_prefix('@') {
            Some(inside) if is_block => found.extend([std::mem::take(&mut lines), inside.into()]),
            Some(inside) => lines.extend([inside, "\n"]),
            None => {}
        }
    }
    found.push(lines);
    found
}

fn statements<'a>(mut tokens: &'a [Token<'a>]) -> Vec<Statement<'a>> {
    let mut found = Vec::new();
    while !tokens.is_empty() {
        let (statement, rest) = tokens.split_at(statement_length(tokens));
        found.extend((!statement.is_empty()).then_some(statement));
        tokens = match rest {
            [first, rest @ ..] if first.text == ";" => rest,
            _ => rest,
        };
    }
    found
}

/// How many tokens the first statement has. The `;` after the variables of a quantifier ends none.
fn statement_length(tokens: &[Token]) -> usize {
    match tokens {
        _ if is_behavior_header(tokens) => return 3,
        // The definitions inside are read like any others.
        [word, _, open, ..] if word.text == "axiomatic" && open.text == "{" => return 3,
        [close, ..] if close.text == "}" => return 1,
        _ => {}
    }
    let (mut binders, mut braces) = (0usize, 0usize);
    for (at, token) in tokens.iter().enumerate() {
        let rest = &tokens[at..];
        let is_leading_keyword = at == 0 || at == 1 && is_modifier(&tokens[0]);
        let is_new_clause = begins_clause(rest) || is_behavior_header(rest);
        if !is_leading_keyword && is_new_clause && !matches!(tokens[at - 1].text, "." | "->") {
            return at;
        }
        match token.text {
            "\\forall" | "\\exists" | "\\let" | "\\lambda" => binders += 1,
            "{" => braces += 1,
            "}" => braces = braces.saturating_sub(1),
            ";" if begins_clause(&rest[1..]) || begins_contextual(&rest[1..]) => return at,
            ";" if binders > 0 => binders -= 1,
            ";" if braces == 0 || rest.len() == 1 => return at,
            _ => {}
        }
    }
    tokens.len()
}

fn is_modifier(token: &Token) -> bool {
    matches!(token.text, "check" | "admit")
}

fn without_modifier<'a>(statement: Statement<'a>) -> Statement<'a> {
    match statement {
        [first, rest @ ..] if is_modifier(first) => rest,
        _ => statement,
    }
}

fn begins_clause(tokens: &[Token]) -> bool {
    let first = without_modifier(tokens).first();
    first.is_some_and(|word| CLAUSE_WORDS.contains(&word.text))
}

fn begins_contextual(tokens: &[Token]) -> bool {
    matches!(tokens, [word, next, ..] if CONTEXTUAL_WORDS.contains(&word.text) && next.is_identifier())
}

fn is_behavior_header(tokens: &[Token]) -> bool {
    matches!(tokens, [word, name, colon, ..]
        if matches!(word.text, "behavior" | "behaviour") && name.is_identifier() && colon.text == ":")
}

fn after_keyword<'a>(statement: Statement<'a>, keyword: &str) -> Option<Statement<'a>> {
    let (first, rest) = without_modifier(statement).split_first()?;
    (first.text == keyword).then_some(rest)
}

fn without_labels<'a>(mut body: Statement<'a>) -> Statement<'a> {
    while matches!(body, [label, colon, ..] if is_label(label) && colon.text == ":") {
        body = &body[2..];
    }
    body
}

fn definition<'a>(statement: Statement<'a>) -> Option<LogicDefinition<'a>> {
    let rest = after_keyword(statement, "predicate").or(after_keyword(statement, "logic"))?;
    let equals = rest.iter().position(|token| token.text == "=")?;
    let mut head = rest[..equals].splitn(2, |token| token.text == "(");
    let mut labelled = head.next()?.split(|token| token.text == "{");
    let name = labelled.next()?.last()?;
    let labels = labelled.flatten().filter(|it| it.is_identifier()).map(|it| it.text).collect();
    let params = head.next().unwrap_or_default().split(|token| token.text == ",");
    let params = params.filter_map(|param| {
        let declarator = param.split(|token| token.text == "[").next()?;
        Some(declarator.iter().rfind(|token| token.is_identifier())?.text)
    });
    Some(LogicDefinition {
        name: name.text,
        labels,
        params: params.collect(),
        body: &rest[equals + 1..],
    })
}

/// A clause of a behaviour holds only where all that the behaviour assumes did before the call.
fn clause(
    assumes: &[Statement],
    body: Statement,
    macros: &Macros,
    definitions: &[LogicDefinition],
    state: Moment,
) -> Result<Clause, Rejected> {
    let written = |part| one_line(without_labels(part));
    let before = state.map(|_| Builtin::Old);
    let parsed = |part| {
        Ok::<_, String>(in_state(before, parse(without_labels(part), macros, definitions, before)?))
    };
    let mut text = written(body);
    let mut expr = parse(without_labels(body), macros, definitions, state);
    if let Some((first, others)) = assumes.split_first() {
        let parts: Vec<_> = assumes.iter().map(|part| format!("({})", written(part))).collect();
        text = format!("{} ==> ({text})", parts.join(" && "));
        expr = expr.and_then(|required| {
            let assumed = others.iter().try_fold(parsed(first)?, |earlier, part| {
                bounded(binary(Binary::And, earlier, parsed(part)?))
            })?;
            bounded(binary(Binary::Implies, assumed, required))
        });
    }
    match expr {
        Ok(expr) => Ok(Clause { text, expr }),
        Err(reason) => Err(Rejected { text, reason }),
    }
}
