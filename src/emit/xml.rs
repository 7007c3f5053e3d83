//! XML documents that are well formed whatever text goes into them.

use std::io;

use quick_xml::Writer;
use quick_xml::events::BytesText;

use super::wording::visible;

pub struct Element {
    name: &'static str,
    attributes: Vec<(&'static str, String)>,
    text: Option<String>,
    children: Vec<Element>,
}

impl Element {
    pub fn new(name: &'static str) -> Element {
        Element { name, attributes: Vec::new(), text: None, children: Vec::new() }
    }

    pub fn with(mut self, attribute: &'static str, value: impl ToString) -> Element {
        self.attributes.push((attribute, visible(&value.to_string())));
        self
    }

    /// An element has text or children, and not both.
    pub fn text(self, text: &str) -> Element {
        Element { text: Some(visible(text)), ..self }
    }

    pub fn children(mut self, children: impl IntoIterator<Item = Element>) -> Element {
        self.children.extend(children);
        self
    }

    /// The declaration is the first line, and the `doctype` the second.
    pub fn document(&self, doctype: Option<&str>) -> io::Result<Vec<u8>> {
        let mut head = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n".to_owned();
        head.extend(doctype.map(|doctype| format!("<!DOCTYPE {} {doctype}>\n", self.name)));
        let mut writer = Writer::new_with_indent(head.into_bytes(), b' ', 2);
        self.write(&mut writer)?;
        let mut bytes = writer.into_inner();
        bytes.push(b'\n');
        Ok(bytes)
    }

    fn write(&self, writer: &mut Writer<Vec<u8>>) -> io::Result<()> {
        let attributes = self.attributes.iter().map(|(name, value)| (*name, value.as_str()));
        let element = writer.create_element(self.name).with_attributes(attributes);
        match &self.text {
            Some(text) => element.write_text_content(BytesText::new(text)),
            None if self.children.is_empty() => element.write_empty(),
            None => element.write_inner_content(|writer| {
                self.children.iter().try_for_each(|child| child.write(writer))
            }),
        }
        .map(drop)
    }
}
