//! Canonicalization: turns an element into the exact bytes that a signature covers.

use bergshamra_c14n::{C14nMode, C14nSink, canonicalize_doc_to};
use bergshamra_xml::NodeSet;

use super::algorithms::EXCLUSIVE;
use super::canonical_writer::{CHUNK_BYTES, InclusivePrefixes, Subtree};
use super::document::Element;
use super::inherited::attributes_without_ancestors;
use crate::base::error::{Error, error, refuse};
use crate::base::log::Quoted;

const MAX_PREFIXES: usize = 64;
const MAX_PREFIX_LIST_BYTES: usize = 16 * MAX_PREFIXES;

/// The nodes to canonicalize.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    pub(super) element: Element<'a>,
    /// The enveloped signature, to leave out.
    pub(super) without: Option<Element<'a>>,
    /// Whether comments are included. The algorithm may still drop them.
    pub(super) comments: bool,
    /// Whether processing instructions before and after the root element are included.
    pub(super) whole_document: bool,
}

pub(super) struct Canonicalization<'a> {
    mode: C14nMode,
    /// The `PrefixList`, with `#default` as it is written.
    prefixes: Vec<&'a str>,
}

impl<'a> Scope<'a> {
    pub(super) fn of(element: Element<'a>) -> Self {
        Self { element, without: None, comments: false, whole_document: false }
    }

    fn node_set(self) -> NodeSet {
        let (id, document) = (self.element.id, &self.element.document.tree);
        let mut nodes = match (self.whole_document, self.comments) {
            (true, _) => NodeSet::all_without_comments(document),
            (false, true) => NodeSet::tree_with_comments(id, document),
            (false, false) => NodeSet::tree_without_comments(id, document),
        };
        self.without.into_iter().flat_map(Element::nodes).for_each(|id| nodes.remove_id(id));
        nodes
    }
}

impl<'a> Canonicalization<'a> {
    pub(super) const EXCLUSIVE: Self = Self { mode: C14nMode::Exclusive, prefixes: Vec::new() };
    pub(super) const INCLUSIVE: Self = Self { mode: C14nMode::Inclusive, prefixes: Vec::new() };

    /// From a `CanonicalizationMethod` or a `Transform`.
    pub(super) fn read(method: Element<'a>) -> Result<Self, Error> {
        let uri = method.required("Algorithm")?;
        let mode = C14nMode::from_uri(uri).ok_or_else(|| {
            error!(
                AlgorithmNotAllowed,
                "the {} {} is not allowed; switch the IdP to exclusive canonicalization",
                method.name(),
                Quoted(uri)
            )
        })?;
        let list = method
            .optional(EXCLUSIVE, "InclusiveNamespaces")?
            .and_then(|list| list.attribute("PrefixList"))
            .unwrap_or_default();
        let prefixes: Vec<&str> = list.split_ascii_whitespace().take(MAX_PREFIXES + 1).collect();
        if prefixes.len() > MAX_PREFIXES || list.len() > MAX_PREFIX_LIST_BYTES {
            refuse!(
                TooLarge,
                "the signature's PrefixList has more than {MAX_PREFIXES} prefixes or {MAX_PREFIX_LIST_BYTES} bytes"
            );
        }
        Ok(Self { mode, prefixes })
    }

    /// Hands the canonical bytes to `sink`, piece by piece.
    pub(super) fn write(&self, scope: Scope<'_>, sink: impl FnMut(&[u8])) -> Result<(), Error> {
        let inherited;
        let (attributes, inclusive) = match self.mode {
            _ if scope.whole_document => return self.write_with_bergshamra(scope, sink),
            C14nMode::Inclusive | C14nMode::InclusiveWithComments => {
                return self.write_with_bergshamra(scope, sink);
            }
            C14nMode::Inclusive11 | C14nMode::Inclusive11WithComments => {
                inherited = attributes_without_ancestors(scope.element);
                (&inherited, InclusivePrefixes::All)
            }
            C14nMode::Exclusive | C14nMode::ExclusiveWithComments => {
                let prefixes = self
                    .prefixes
                    .iter()
                    .map(|&prefix| if prefix == "#default" { "" } else { prefix });
                (&scope.element.data.attributes, InclusivePrefixes::Listed(prefixes.collect()))
            }
        };
        let Scope { element, without, comments, .. } = scope;
        let with_comments = comments && self.mode.with_comments();
        Subtree { element, attributes, without, with_comments, inclusive }.write(sink);
        Ok(())
    }

    fn write_with_bergshamra(
        &self,
        scope: Scope<'_>,
        sink: impl FnMut(&[u8]),
    ) -> Result<(), Error> {
        let (tree, nodes) = (&scope.element.document.tree, scope.node_set());
        let mut output = Buffered { chunk: Vec::new(), sink };
        canonicalize_doc_to(tree, self.mode, Some(&nodes), &self.prefixes, &mut output).map_err(
            |_| error!(Malformed, "the {} cannot be canonicalized", scope.element.name()),
        )?;
        (output.sink)(&output.chunk);
        Ok(())
    }
}

/// Collects the many small writes of `bergshamra-c14n` into chunks.
struct Buffered<F> {
    chunk: Vec<u8>,
    sink: F,
}

impl<F: FnMut(&[u8])> C14nSink for Buffered<F> {
    fn write(&mut self, bytes: &[u8]) {
        self.chunk.extend_from_slice(bytes);
        if self.chunk.len() >= CHUNK_BYTES {
            (self.sink)(&self.chunk);
            self.chunk.clear();
        }
    }
}
