//! A parsed document and its elements.

use std::borrow::Cow;
use std::ops::Range;

use uppsala::{NodeId, NodeKind, Parser, XmlError};

use super::scan;
use crate::base::crypto::from_any_base64;
use crate::base::error::{Error, error, refuse};

/// A well-formed document that has no DTD and is within the limits.
pub(crate) struct Document<'a> {
    pub(super) tree: uppsala::Document<'a>,
    /// The text that was parsed. The byte ranges of the tree's nodes refer to it.
    pub(super) text: Cow<'a, str>,
}

/// An element of a [`Document`]. Lookups find its direct children only.
#[derive(Clone, Copy)]
pub(crate) struct Element<'a> {
    pub(super) document: &'a Document<'a>,
    pub(super) id: NodeId,
    pub(super) data: &'a uppsala::Element<'a>,
}

impl<'a> Document<'a> {
    pub(crate) fn parse(text: &'a str, max_depth: usize) -> Result<Self, Error> {
        if text.trim_start().is_empty() {
            refuse!(Malformed, "the XML is empty");
        }
        let parser = Parser::new().with_forbid_dtd(true).with_max_depth(max_depth as u32 + 1);
        let text = scan::prepare(text.trim_start(), max_depth)?;
        let tree = match &text {
            Cow::Borrowed(text) => parser.parse(text),
            Cow::Owned(text) => parser.parse(text).map(uppsala::Document::into_static),
        };
        Ok(Self { tree: tree.map_err(syntax_error)?, text })
    }

    pub(crate) fn root(&self) -> Result<Element<'_>, Error> {
        let root = self.tree.document_element().and_then(|id| Element::at(self, id));
        root.ok_or_else(|| error!(Malformed, "the XML has no element"))
    }
}

/// Two elements are equal if they are the same node of the same document.
impl PartialEq for Element<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.document, other.document) && self.id == other.id
    }
}

impl<'a> Element<'a> {
    fn at(document: &'a Document<'a>, id: NodeId) -> Option<Self> {
        Some(Self { document, id, data: document.tree.element(id)? })
    }

    pub(crate) fn name(self) -> &'a str {
        &self.data.name.local_name
    }

    #[inline]
    pub(crate) fn is(self, namespace: &str, name: &str) -> bool {
        self.name() == name && self.data.name.namespace_uri.as_deref() == Some(namespace)
    }

    pub(crate) fn parent(self) -> Option<Self> {
        Self::at(self.document, self.document.tree.parent(self.id)?)
    }

    /// This element, its parent, and so on up to the root.
    pub(crate) fn and_ancestors(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |element| element.parent())
    }

    pub(crate) fn children(self) -> impl Iterator<Item = Self> {
        self.document.tree.children_iter(self.id).filter_map(move |id| Self::at(self.document, id))
    }

    /// This element and all inside it, in document order.
    pub(crate) fn subtree(self) -> impl Iterator<Item = Self> {
        self.nodes().filter_map(move |id| Self::at(self.document, id))
    }

    /// Like [`subtree`](Self::subtree), with text and comments.
    pub(super) fn nodes(self) -> impl Iterator<Item = NodeId> {
        let document = &self.document.tree;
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

    /// The child with this name, if there is one. A second one is an error, so that two parts of
    /// the code can never pick different ones.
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

    /// All the text inside, untrimmed. The pieces around a comment are joined: signatures do not
    /// cover comments, so an attacker could otherwise add one to shorten a name.
    pub(crate) fn text(self) -> Cow<'a, str> {
        let mut pieces = self.nodes().filter_map(|id| match self.document.tree.node_kind(id)? {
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
    pub(super) fn declarations(self) -> impl Iterator<Item = (&'a str, &'a str)> {
        self.data.namespace_declarations.iter().map(|(prefix, namespace)| (&**prefix, &**namespace))
    }

    /// Each prefix that is in scope here, with the namespace of its nearest declaration.
    pub(super) fn namespaces_in_scope(self) -> Vec<(&'a str, &'a str)> {
        let mut in_scope: Vec<(&str, &str)> = Vec::new();
        for (prefix, namespace) in self.and_ancestors().flat_map(Self::declarations) {
            if in_scope.iter().all(|(nearer, _)| *nearer != prefix) {
                in_scope.push((prefix, namespace));
            }
        }
        in_scope
    }

    /// Where the element stands in the document's text, from its start tag to its end tag.
    pub(super) fn range(self) -> Result<Range<usize>, Error> {
        let is_in_text = |range: &Range<usize>| self.document.text.get(range.clone()).is_some();
        let range = self.document.tree.node_range(self.id).filter(is_in_text);
        range.ok_or_else(|| error!(Internal, "the parser lost the position of {}", self.name()))
    }
}

/// Gives only the position. The parser's own message quotes the text, which may have been encrypted.
fn syntax_error(cause: XmlError) -> Error {
    let (problem, line, column) = match cause {
        XmlError::WellFormedness(at) => ("is not well-formed", at.line, at.column),
        XmlError::Parse(at) => ("is not well-formed", at.line, at.column),
        XmlError::Namespace(at) => ("misuses a namespace prefix", at.line, at.column),
        _ => return error!(Malformed, "the XML is cut short or not well-formed"),
    };
    error!(Malformed, "the XML {problem} at line {line}, column {column}")
}
