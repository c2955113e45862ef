//! Reads XML from outside, within limits.

use std::borrow::Cow;

use uppsala::{Document, NodeId, NodeKind, Parser, XmlError};

use super::scan;
use crate::base::crypto::from_any_base64;
use crate::base::error::{Error, error, refuse};

/// Parses a document that has no DTD and is within the limits.
pub(crate) fn parse(text: &str, max_depth: usize) -> Result<Document<'_>, Error> {
    if text.trim_start().is_empty() {
        refuse!(Malformed, "the XML is empty");
    }
    let parser = Parser::new().with_forbid_dtd(true).with_max_depth(max_depth as u32 + 1);
    let document = match scan::prepare(text.trim_start(), max_depth)? {
        Cow::Borrowed(text) => parser.parse(text),
        Cow::Owned(text) => parser.parse(&text).map(Document::into_static),
    };
    // The parser's message quotes the text, which may have been encrypted.
    document.map_err(|cause| match cause {
        XmlError::WellFormedness(at) => error!(
            Malformed,
            "the XML is not well-formed at line {}, column {}", at.line, at.column
        ),
        XmlError::Parse(at) => error!(
            Malformed,
            "the XML is not well-formed at line {}, column {}", at.line, at.column
        ),
        XmlError::Namespace(at) => error!(
            Malformed,
            "the XML misuses a namespace prefix at line {}, column {}", at.line, at.column
        ),
        _ => error!(Malformed, "the XML is cut short or not well-formed"),
    })
}

/// An element. Children are found by namespace and name, and never at a greater depth.
#[derive(Clone, Copy)]
pub(crate) struct Element<'a> {
    pub(crate) document: &'a Document<'a>,
    pub(crate) id: NodeId,
    pub(crate) data: &'a uppsala::Element<'a>,
}

impl<'a> Element<'a> {
    pub(crate) fn root(document: &'a Document<'a>) -> Result<Self, Error> {
        document
            .document_element()
            .and_then(|id| Self::at(document, id))
            .ok_or_else(|| error!(Malformed, "the XML has no element"))
    }

    fn at(document: &'a Document<'a>, id: NodeId) -> Option<Self> {
        Some(Self { document, id, data: document.element(id)? })
    }

    pub(crate) fn name(self) -> &'a str {
        &self.data.name.local_name
    }

    #[inline]
    pub(crate) fn is(self, namespace: &str, name: &str) -> bool {
        self.name() == name && self.data.name.namespace_uri.as_deref() == Some(namespace)
    }

    pub(crate) fn parent(self) -> Option<Self> {
        Self::at(self.document, self.document.parent(self.id)?)
    }

    pub(crate) fn children(self) -> impl Iterator<Item = Self> {
        self.document.children_iter(self.id).filter_map(move |id| Self::at(self.document, id))
    }

    /// This element and all inside it, in document order.
    pub(crate) fn subtree(self) -> impl Iterator<Item = Self> {
        self.nodes().filter_map(move |id| Self::at(self.document, id))
    }

    /// Like [`subtree`](Self::subtree), with text and comments.
    pub(crate) fn nodes(self) -> impl Iterator<Item = NodeId> {
        let document = self.document;
        std::iter::successors(Some(self.id), move |&id| {
            let mut upward = std::iter::successors(Some(id), |&id| document.parent(id))
                .take_while(|&id| id != self.id);
            document.first_child(id).or_else(|| upward.find_map(|id| document.next_sibling(id)))
        })
    }

    pub(crate) fn all(
        self,
        namespace: &'static str,
        name: &'static str,
    ) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.is(namespace, name))
    }

    /// A second one is an error, so that no two readers can pick differently.
    pub(crate) fn optional(
        self,
        namespace: &'static str,
        name: &'static str,
    ) -> Result<Option<Self>, Error> {
        let mut found = self.all(namespace, name);
        match (found.next(), found.next()) {
            (_, Some(_)) => refuse!(Malformed, "{} has more than one {name}", self.name()),
            (child, None) => Ok(child),
        }
    }

    pub(crate) fn one(self, namespace: &'static str, name: &'static str) -> Result<Self, Error> {
        self.optional(namespace, name)?
            .ok_or_else(|| error!(Malformed, "{} has no {name}", self.name()))
    }

    /// An attribute without a namespace, trimmed. A blank one counts as absent.
    #[inline]
    pub(crate) fn attribute(self, name: &str) -> Option<&'a str> {
        self.raw_attribute(name).map(str::trim).filter(|value| !value.is_empty())
    }

    #[inline]
    pub(crate) fn raw_attribute(self, name: &str) -> Option<&'a str> {
        let mut attributes = self.data.attributes.iter();
        attributes
            .find(|found| found.name.local_name == name && found.name.prefix.is_none())
            .map(|found| &*found.value)
    }

    pub(crate) fn required(self, name: &str) -> Result<&'a str, Error> {
        self.attribute(name).ok_or_else(|| error!(Malformed, "{} has no {name}", self.name()))
    }

    /// All the text inside, untrimmed. A comment, which signatures do not cover, never cuts it short.
    pub(crate) fn text(self) -> Cow<'a, str> {
        let mut pieces = self.nodes().filter_map(|id| match self.document.node_kind(id)? {
            NodeKind::Text(text) | NodeKind::CData(text) => Some(&**text),
            _ => None,
        });
        let first = Cow::from(pieces.next().unwrap_or_default());
        pieces.fold(first, |text, piece| text + piece)
    }

    /// The text inside, decoded from base64.
    pub(crate) fn base64(self) -> Result<Vec<u8>, Error> {
        from_any_base64(&self.text())
            .ok_or_else(|| error!(Malformed, "{} is not base64", self.name()))
    }

    /// The prefixes and namespaces that this element declares.
    pub(crate) fn declarations(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.data.namespace_declarations.iter().map(|(prefix, namespace)| (&**prefix, &**namespace))
    }
}
