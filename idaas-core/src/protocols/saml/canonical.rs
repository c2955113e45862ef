//! The bytes that an XML signature covers.
//!
//! Nearly every IdP signs one element with Exclusive XML Canonicalization 1.0. That case is written
//! here, because it takes a tenth of the time, and each name gets the very namespace by which the
//! reader finds it. The inclusive forms and whole documents go to `bergshamra-c14n`.

use bergshamra_c14n::{C14nMode, canonicalize_doc_to};
use bergshamra_xml::NodeSet;
use uppsala::{Attribute, NodeKind, QName};

use crate::base::error::{Error, Quoted, error, refuse};
use crate::xml::Element;

pub(super) const EXCLUSIVE: &str = "http://www.w3.org/2001/10/xml-exc-c14n#";
const MAX_PREFIXES: usize = 64;

/// The nodes to canonicalize.
#[derive(Clone, Copy)]
pub(super) struct Scope<'a> {
    pub(super) element: Element<'a>,
    /// The enveloped signature, to leave out.
    pub(super) without: Option<Element<'a>>,
    /// Whether comments are among them. The algorithm may still drop them.
    pub(super) comments: bool,
    /// Also what stands before and after the root element.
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
        let Element { id, document, .. } = self.element;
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

    /// Hands the bytes to `sink`, in batches.
    pub(super) fn write(&self, scope: Scope<'_>, sink: impl FnMut(&[u8])) -> Result<(), Error> {
        let mut out = Batches { bytes: Vec::with_capacity(2 * BATCH), sink };
        match self.mode {
            C14nMode::Exclusive | C14nMode::ExclusiveWithComments if !scope.whole_document => {
                let listed = self
                    .prefixes
                    .iter()
                    .map(|&prefix| if prefix == "#default" { "" } else { prefix })
                    .collect();
                let comments = scope.comments && self.mode == C14nMode::ExclusiveWithComments;
                Exclusive {
                    scope: Scope { comments, ..scope },
                    listed,
                    declared: Vec::new(),
                    attributes: Vec::new(),
                    out: &mut out,
                }
                .element(scope.element);
            }
            mode => canonicalize_doc_to(
                scope.element.document,
                mode,
                Some(&scope.node_set()),
                &self.prefixes,
                &mut out,
            )
            .map_err(|_| {
                error!(Malformed, "the {} cannot be canonicalized", scope.element.name())
            })?,
        }
        (out.sink)(&out.bytes);
        Ok(())
    }
}

const BATCH: usize = 4096;

struct Batches<F> {
    bytes: Vec<u8>,
    sink: F,
}

impl<F: FnMut(&[u8])> Batches<F> {
    fn put<const N: usize>(&mut self, pieces: [&str; N]) {
        pieces.iter().for_each(|piece| self.bytes.extend_from_slice(piece.as_bytes()));
    }

    fn flush_if_full(&mut self) {
        if self.bytes.len() >= BATCH {
            (self.sink)(&self.bytes);
            self.bytes.clear();
        }
    }

    fn name(&mut self, before: &str, name: &QName<'_>) {
        match name.prefix.as_deref() {
            Some(prefix) => self.put([before, prefix, ":", &name.local_name]),
            None => self.put([before, &name.local_name]),
        }
    }

    /// Canonical XML 1.0, section 2.3.
    fn escaped(&mut self, text: &str, in_attribute: bool) {
        let mut done = 0;
        for (at, byte) in text.bytes().enumerate() {
            let reference = match (byte, in_attribute) {
                (b'&', _) => "&amp;",
                (b'<', _) => "&lt;",
                (b'\r', _) => "&#xD;",
                (b'>', false) => "&gt;",
                (b'"', true) => "&quot;",
                (b'\t', true) => "&#x9;",
                (b'\n', true) => "&#xA;",
                _ => continue,
            };
            self.put([&text[done..at], reference]);
            done = at + 1;
        }
        self.put([&text[done..]]);
    }

    fn value(&mut self, text: &str) {
        self.put(["=\""]);
        self.escaped(text, true);
        self.put(["\""]);
    }
}

impl<F: FnMut(&[u8])> bergshamra_c14n::C14nSink for Batches<F> {
    fn write(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
        self.flush_if_full();
    }

    fn write_byte(&mut self, byte: u8) {
        self.bytes.push(byte);
    }
}

struct Exclusive<'a, 'o, F> {
    scope: Scope<'a>,
    listed: Vec<&'a str>,
    /// The prefixes and namespaces that open elements have written, outermost first.
    declared: Vec<(&'a str, &'a str)>,
    attributes: Vec<&'a Attribute<'a>>,
    out: &'o mut Batches<F>,
}

impl<'a, F: FnMut(&[u8])> Exclusive<'a, '_, F> {
    fn element(&mut self, element: Element<'a>) {
        let (document, data, outer) = (element.document, element.data, self.declared.len());
        self.out.name("<", &data.name);
        self.namespaces(element);
        self.attributes.extend(&data.attributes);
        self.attributes.sort_unstable_by_key(|attribute| {
            (attribute.name.namespace_uri.as_deref(), &*attribute.name.local_name)
        });
        for attribute in self.attributes.drain(..) {
            self.out.name(" ", &attribute.name);
            self.out.value(&attribute.value);
        }
        self.out.put([">"]);
        for id in document.children_iter(element.id) {
            match document.node_kind(id) {
                _ if self.scope.without.is_some_and(|without| without.id == id) => {}
                Some(NodeKind::Element(data)) => self.element(Element { document, id, data }),
                Some(NodeKind::Text(text) | NodeKind::CData(text)) => self.out.escaped(text, false),
                Some(NodeKind::Comment(text)) if self.scope.comments => {
                    self.out.put(["<!--", text, "-->"])
                }
                Some(NodeKind::ProcessingInstruction(instruction)) => {
                    let data = instruction.data.as_deref().unwrap_or_default();
                    self.out.put([
                        "<?",
                        &instruction.target,
                        if data.is_empty() { "" } else { " " },
                        data,
                        "?>",
                    ]);
                }
                _ => {}
            }
        }
        self.out.name("</", &data.name);
        self.out.put([">"]);
        self.out.flush_if_full();
        self.declared.truncate(outer);
    }

    /// Section 3: those that the element visibly uses, and the listed ones that are in scope.
    fn namespaces(&mut self, element: Element<'a>) {
        let outer = self.declared.len();
        let used = |name: &'a QName<'a>| {
            (
                name.prefix.as_deref().unwrap_or_default(),
                name.namespace_uri.as_deref().unwrap_or_default(),
            )
        };
        let prefixed = element
            .data
            .attributes
            .iter()
            .map(|attribute| &attribute.name)
            .filter(|name| name.prefix.is_some());
        for (prefix, namespace) in [&element.data.name].into_iter().chain(prefixed).map(used) {
            self.declare(prefix, namespace);
        }
        if !self.listed.is_empty() {
            // Below the top, a listed prefix can change only where it is declared.
            let is_top = element.id == self.scope.element.id;
            let mut wanted = self.listed.clone();
            for (prefix, namespace) in
                std::iter::successors(Some(element), |inner| inner.parent().filter(|_| is_top))
                    .flat_map(Element::declarations)
            {
                if wanted.contains(&prefix) {
                    wanted.retain(|other| *other != prefix);
                    self.declare(prefix, namespace);
                }
            }
        }
        self.declared[outer..].sort_unstable();
        for &(prefix, namespace) in &self.declared[outer..] {
            self.out.put([if prefix.is_empty() { " xmlns" } else { " xmlns:" }, prefix]);
            self.out.value(namespace);
        }
    }

    fn declare(&mut self, prefix: &'a str, namespace: &'a str) {
        let written = self
            .declared
            .iter()
            .rfind(|(other, _)| *other == prefix)
            .map_or("", |(_, namespace)| namespace);
        if written != namespace && prefix != "xml" {
            self.declared.push((prefix, namespace));
        }
    }
}
