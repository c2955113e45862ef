//! The two parties to a SAML message.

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
}

impl<'a> Exchange<'a> {
    pub(super) fn decryptor(&self) -> Decryptor<'a> {
        Decryptor {
            keys: &self.sp.keys,
            configured_in: "`sp_key_file`",
            recipient: self.sp.entity_id(self.cx),
            max_depth: self.cx.limits.xml_depth,
            allow_cbc: self.sp.allow_cbc,
        }
    }

    /// For an encrypted name or attribute in an assertion. Nothing in those says whom they are for,
    /// and the user gets to see them, so keys that other customers share must not open them.
    pub(super) fn claim_decryptor(&self) -> Decryptor<'a> {
        match self.sp.shares_keys {
            true => Decryptor { keys: &[], configured_in: OWN_KEY, ..self.decryptor() },
            false => self.decryptor(),
        }
    }

    /// For the encrypted name in a logout request, which is shown to nobody. With AES-CBC, our
    /// answers could still give away another customer's text piece by piece.
    pub(super) fn logout_decryptor(&self) -> Decryptor<'a> {
        Decryptor { allow_cbc: self.sp.allow_cbc && !self.sp.shares_keys, ..self.decryptor() }
    }
}
