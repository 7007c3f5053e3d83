//! Reads the test cases that PathCrawler writes, one XML file for each.
//!
//! Their printed paths are not read: they follow PathCrawler's own form of the source.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use roxmltree::{Document, Node, ParsingOptions};

use super::suite::{ForeignSuite, ForeignTest, Omitted, Tool};
use crate::frontend::text::Text;
use crate::model::expression::{self, Selector};
use crate::model::value::{RETURN, Value, Values};

/// The elements that one case may have, so that a wild index in a file cannot fill the memory.
const MOST_ELEMENTS: usize = 1 << 22;
/// PathCrawler puts its cases in `testcases_FILE/FUNCTION/xml`.
const DEEPEST_FOLDER: usize = 3;

/// The XML file itself, or those named `TC_*.xml` in a folder, or else in the folders below it.
pub fn files(path: &Path) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(if is_xml(path) { vec![path.to_owned()] } else { Vec::new() });
    }
    let mut files = below(path, DEEPEST_FOLDER)?;
    files.sort_by_cached_key(|file| {
        (file.parent().map(Path::to_owned), file.as_os_str().len(), file.clone())
    });
    Ok(files)
}

fn is_xml(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "xml")
}

fn below(folder: &Path, depth: usize) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>, _>>())
        .with_context(|| format!("cannot read {}", folder.display()))?;
    let is_case = |path: &&PathBuf| {
        is_xml(path) && path.file_name().is_some_and(|n| n.as_encoded_bytes().starts_with(b"TC_"))
    };
    let mut files: Vec<PathBuf> = entries.iter().filter(is_case).cloned().collect();
    if files.is_empty() && depth > 0 {
        for inner in entries.iter().filter(|path| path.is_dir()) {
            files.extend(below(inner, depth - 1)?);
        }
    }
    Ok(files)
}

/// Where the files have cases of several functions, those of `function` are taken.
pub fn read(against: &Path, files: &[PathBuf], function: &str) -> Result<ForeignSuite> {
    let read = |file: &PathBuf| {
        case(file).with_context(|| format!("cannot read the test case {}", file.display()))
    };
    let mut cases = files.iter().map(read).collect::<Result<Vec<_>>>()?;
    let names: indexmap::IndexSet<String> = cases.iter().map(|(name, _)| name.clone()).collect();
    if names.len() > 1 {
        ensure!(
            names.contains(function),
            "{} has cases of {}, and none of `{function}`; name the folder of one function",
            against.display(),
            Vec::from_iter(names).join(", ")
        );
        cases.retain(|(name, _)| name == function);
    }
    log::info!("read {} PathCrawler test cases from {}", cases.len(), against.display());
    Ok(ForeignSuite {
        tool: Tool::PathCrawler,
        against: against.display().to_string(),
        cases: cases.into_iter().map(|(_, case)| case).collect(),
        notes: Vec::new(),
    })
}

/// Reads one file. Returns the name of its function, and the case.
fn case(file: &Path) -> Result<(String, ForeignTest)> {
    ensure!(fs::metadata(file)?.is_file(), "it is not a file");
    let text = Text::read(file)?.normalised();
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    let document = Document::parse_with_options(&text, options).context("it is not valid XML")?;
    let root = document.root_element();
    ensure!(root.has_tag_name("TestCase"), "it has <{}> for <TestCase>", root.tag_name().name());
    let (mut inputs, mut outputs) = (Value::Fields(Values::new()), Values::new());
    let mut room = MOST_ELEMENTS;
    for entry in child(root, "Inputs")?.children() {
        let is_dimension = entry.has_tag_name("ArDim");
        if !is_dimension && !entry.has_tag_name("VVal") {
            continue;
        }
        let (name, text) = (text_of(entry, "VName")?, text_of(entry, "Val")?);
        let place = expression::parse(name).ok_or_else(|| anyhow!("`{name}` names no variable"))?;
        let about = || format!("`{name}` = `{text}`");
        let value = reach(&mut inputs, &place, &mut room).with_context(about)?;
        if is_dimension {
            let len = text.parse().ok().context("that is not a length").with_context(about)?;
            grow(value, len, &mut room).with_context(about)?;
        } else {
            *value = number(text).context("that is not a number").with_context(about)?;
        }
    }
    let listed = child(root, "Outputs").into_iter().flat_map(|outputs| outputs.children());
    for entry in listed.filter(|entry| entry.has_tag_name("Output")) {
        let (name, text) = (text_of(entry, "VName")?, text_of(entry, "Val")?);
        let value = number(text).unwrap_or_else(|| Value::Literal(text.to_owned()));
        outputs.insert(name.replace("return value", RETURN), value);
    }
    let Value::Fields(inputs) = inputs else { bail!("it has no inputs") };
    let function = child(root, "SessionData").and_then(|session| text_of(session, "FunName"));
    let name = file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
    let case = ForeignTest { name, file: file.to_owned(), inputs, outputs };
    Ok((function.unwrap_or_default().to_owned(), case))
}

fn child<'a, 'x>(parent: Node<'a, 'x>, tag: &str) -> Result<Node<'a, 'x>> {
    (parent.children().find(|child| child.has_tag_name(tag)))
        .ok_or_else(|| anyhow!("a <{}> has no <{tag}>", parent.tag_name().name()))
}

fn text_of<'a>(parent: Node<'a, '_>, tag: &str) -> Result<&'a str> {
    Ok(child(parent, tag)?.text().unwrap_or_default().trim())
}

/// `-0` is a floating number, since an integer would lose its sign.
fn number(text: &str) -> Option<Value> {
    let whole = text.parse().ok().filter(|_| text != "-0").map(Value::Int);
    whole.or_else(|| text.parse().ok().map(Value::Float))
}

/// Makes a value an array of at least `len` elements. `room` is how many the case may still add.
fn grow<'v>(value: &'v mut Value, len: usize, room: &mut usize) -> Result<&'v mut Vec<Value>> {
    if *value == Omitted {
        *value = Value::List(Vec::new());
    }
    let Value::List(items) = value else { bail!("an earlier entry says that this is no array") };
    *room = room.checked_sub(len.saturating_sub(items.len())).context("the array is too long")?;
    items.resize(len.max(items.len()), Omitted);
    Ok(items)
}

/// The value at a place, with all that leads to it made as needed.
fn reach<'v>(value: &'v mut Value, place: &[Selector], room: &mut usize) -> Result<&'v mut Value> {
    let Some((first, rest)) = place.split_first() else { return Ok(value) };
    let inner = match first {
        Selector::Index(index) => &mut grow(value, index.saturating_add(1), room)?[*index],
        Selector::Name(name) => {
            if *value == Omitted {
                *value = Value::Fields(Values::new());
            }
            let Value::Fields(fields) = value else {
                bail!("an earlier entry says that this has no members")
            };
            fields.entry(name.clone()).or_insert(Omitted)
        }
    };
    reach(inner, rest, room)
}
