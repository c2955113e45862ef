//! Writes XML.

use uppsala::XmlWriter;

use super::document::Element;

/// Writes whole elements, so that none can be left open. Text and attribute values are escaped.
pub(crate) trait WriteElements {
    fn nest(&mut self, name: &str, attributes: &[(&str, &str)], inside: impl FnOnce(&mut Self));

    fn leaf(&mut self, name: &str, attributes: &[(&str, &str)], text: &str);
}

impl WriteElements for XmlWriter {
    fn nest(&mut self, name: &str, attributes: &[(&str, &str)], inside: impl FnOnce(&mut Self)) {
        self.start_element(name, attributes);
        inside(self);
        self.end_element(name);
    }

    fn leaf(&mut self, name: &str, attributes: &[(&str, &str)], text: &str) {
        self.nest(name, attributes, |xml| xml.text(text));
    }
}

/// Wraps a piece of XML in an element that has these attributes and declares the namespaces that
/// are in scope at `context`. The piece can then be parsed as if it stood there.
pub(super) fn in_namespaces_of(
    context: Element<'_>,
    attributes: &[(String, &str)],
    piece: &str,
) -> String {
    let declarations = context.namespaces_in_scope().into_iter().map(namespace_attribute);
    let mut xml = XmlWriter::new();
    xml.start_element_with("context", declarations.chain(attributes.iter().cloned()));
    xml.raw(piece);
    xml.end_element("context");
    xml.into_string()
}

/// The attribute that declares this prefix.
pub(super) fn namespace_attribute<'a>((prefix, namespace): (&str, &'a str)) -> (String, &'a str) {
    match prefix {
        "" => ("xmlns".to_owned(), namespace),
        prefix => (format!("xmlns:{prefix}"), namespace),
    }
}
