//! The two parties to a SAML message.

use std::cell::Cell;

use super::idp::Idp;
use super::sp::Sp;
use crate::provider::Context;
use crate::xml::Decryptor;

const OWN_KEY: &str =
    "`sp_key` of this connection's own; the shared key opens whole assertions only";

/// All that is needed to read or write one message. Functions that take it do no I/O, so they can
/// run on any thread.
pub(super) struct Exchange<'a> {
    pub(super) cx: &'a Context,
    pub(super) sp: &'a Sp,
    pub(super) idp: &'a Idp,
    /// The cost of the decryptions that this message has needed so far.
    decryptions: Cell<usize>,
}

impl<'a> Exchange<'a> {
    pub(super) fn new(cx: &'a Context, sp: &'a Sp, idp: &'a Idp) -> Self {
        Self { cx, sp, idp, decryptions: Cell::new(0) }
    }

    pub(super) fn decryptor(&self) -> Decryptor<'_> {
        Decryptor {
            keys: &self.sp.keys,
            configured_in: "`sp_key_file`",
            recipient: self.sp.entity_id(self.cx),
            max_depth: self.cx.limits.xml_depth,
            allow_cbc: self.sp.allow_cbc,
            spent: &self.decryptions,
            bound: self.cx.budget().bounds.decryptions,
        }
    }

    /// For an encrypted name or attribute in an assertion. Nothing in those says whom they are for,
    /// and the user gets to see them, so keys that other customers share must not open them.
    pub(super) fn claim_decryptor(&self) -> Decryptor<'_> {
        match self.sp.shares_keys {
            true => Decryptor { keys: &[], configured_in: OWN_KEY, ..self.decryptor() },
            false => self.decryptor(),
        }
    }

    /// For the encrypted name in a logout request, which is shown to nobody. With AES-CBC, our
    /// answers could still give away another customer's text piece by piece.
    pub(super) fn logout_decryptor(&self) -> Decryptor<'_> {
        Decryptor { allow_cbc: self.sp.allow_cbc && !self.sp.shares_keys, ..self.decryptor() }
    }
}
