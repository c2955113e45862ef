//! Canonicalization: turns an element into the exact bytes that a signature covers.

use bergshamra_c14n::{C14nMode, C14nSink, canonicalize_doc_to};
use bergshamra_xml::NodeSet;

use super::algorithms::EXCLUSIVE;
use super::document::Element;
use super::exclusive::{CHUNK_BYTES, Exclusive};
use crate::base::error::{Error, Quoted, error, refuse};

const MAX_PREFIXES: usize = 64;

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
            error!(AlgorithmNotAllowed, "the transform {} is not allowed", Quoted(uri))
        })?;
        let list = method
            .optional(EXCLUSIVE, "InclusiveNamespaces")?
            .and_then(|list| list.attribute("PrefixList"))
            .unwrap_or_default();
        let prefixes: Vec<&str> = list.split_ascii_whitespace().take(MAX_PREFIXES + 1).collect();
        if prefixes.len() > MAX_PREFIXES || list.len() > 16 * MAX_PREFIXES {
            refuse!(TooLarge, "the signature's PrefixList is too long");
        }
        Ok(Self { mode, prefixes })
    }

    /// Hands the canonical bytes to `sink`, piece by piece.
    pub(super) fn write(&self, scope: Scope<'_>, sink: impl FnMut(&[u8])) -> Result<(), Error> {
        let is_exclusive =
            matches!(self.mode, C14nMode::Exclusive | C14nMode::ExclusiveWithComments);
        if is_exclusive && !scope.whole_document {
            let prefixes =
                self.prefixes.iter().map(|&prefix| if prefix == "#default" { "" } else { prefix });
            let exclusive = Exclusive {
                element: scope.element,
                without: scope.without,
                with_comments: scope.comments && self.mode == C14nMode::ExclusiveWithComments,
                inclusive_prefixes: prefixes.collect(),
            };
            exclusive.write(sink);
            return Ok(());
        }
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
