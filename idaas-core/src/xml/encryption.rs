//! XML Encryption: RSA-OAEP key transport with AES-GCM or AES-CBC.
//!
//! Only inline `CipherValue`s are read, and keys only from inside the encrypted element's wrapper.
//! No reference is followed.

use std::borrow::Cow;
use std::cell::Cell;

use openssl::error::ErrorStack;
use openssl::md::{Md, MdRef};
use openssl::pkey_ctx::PkeyCtx;
use openssl::rsa::Padding;
use openssl::symm::{Cipher, Crypter, Mode, decrypt_aead};

use super::algorithms::{DSIG, Hash, XENC, XENC11};
use super::document::{Document, Element};
use super::inherited::xml_attributes;
use super::private_key::PrivateKey;
use super::writer::in_context_of;
use crate::base::bounds::Bound;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::base::log::Quoted;

/// Each `EncryptedKey` costs a private-key operation before anything is known about the sender.
const MAX_WRAPPED_KEYS: usize = 4;

/// What decrypting needs from the caller.
pub(crate) struct Decryptor<'a> {
    pub(crate) keys: &'a [PrivateKey],
    /// Where the operator configures those keys, for error messages.
    pub(crate) configured_in: &'static str,
    /// Our name, by which an `EncryptedKey` may say that it is meant for us.
    pub(crate) recipient: Cow<'a, str>,
    pub(crate) max_depth: usize,
    /// Whether AES-CBC is accepted. It cannot tell that its ciphertext was changed, as AES-GCM can.
    pub(crate) allow_cbc: bool,
    /// The [cost](PrivateKey::cost) of the message's decryptions so far, and its limit.
    pub(crate) spent: &'a Cell<usize>,
    pub(crate) bound: Bound,
}

/// An element that wraps an `EncryptedData`, whose algorithms have been found to be allowed.
pub(crate) struct Encrypted<'a> {
    wrapper: Element<'a>,
    decryptor: Decryptor<'a>,
    cipher: Cipher,
    gcm: bool,
    data: Vec<u8>,
    wrapped_keys: Vec<WrappedKey>,
    has_untried_keys: bool,
}

pub(crate) enum Addressee {
    Us,
    Another,
    /// A key names no `Recipient`, so it may be for anyone.
    Unnamed,
}

struct WrappedKey {
    digest: &'static MdRef,
    mask_digest: &'static MdRef,
    label: Vec<u8>,
    data: Vec<u8>,
}

impl<'a> Encrypted<'a> {
    /// Whom the wrapper's keys say that they are for.
    pub(crate) fn addressee(wrapper: Element<'_>, decryptor: &Decryptor<'_>) -> Addressee {
        let recipients: Vec<Option<&str>> =
            encrypted_keys(wrapper).map(|key| key.attribute("Recipient")).collect();
        if recipients.contains(&Some(&decryptor.recipient)) {
            Addressee::Us
        } else if recipients.is_empty() || recipients.contains(&None) {
            Addressee::Unnamed
        } else {
            Addressee::Another
        }
    }

    /// Reads the algorithms and the ciphertext. Nothing is decrypted yet, so these errors tell the
    /// sender nothing new.
    pub(crate) fn read(wrapper: Element<'a>, decryptor: Decryptor<'a>) -> Result<Self, Error> {
        let data = wrapper.one(XENC, "EncryptedData")?;
        let uri = data.one(XENC, "EncryptionMethod")?.required("Algorithm")?;
        let (cipher, gcm) = match (uri.strip_prefix(XENC), uri.strip_prefix(XENC11)) {
            (Some("aes128-cbc"), _) => (Cipher::aes_128_cbc(), false),
            (Some("aes192-cbc"), _) => (Cipher::aes_192_cbc(), false),
            (Some("aes256-cbc"), _) => (Cipher::aes_256_cbc(), false),
            (_, Some("aes128-gcm")) => (Cipher::aes_128_gcm(), true),
            (_, Some("aes192-gcm")) => (Cipher::aes_192_gcm(), true),
            (_, Some("aes256-gcm")) => (Cipher::aes_256_gcm(), true),
            (Some("tripledes-cbc"), _) => refuse!(
                AlgorithmNotAllowed,
                "3DES ({uri}) is never accepted; switch the IdP to AES-GCM"
            ),
            _ => refuse!(
                AlgorithmNotAllowed,
                "the cipher {} is not allowed; switch the IdP to AES-GCM",
                Quoted(uri)
            ),
        };
        if !gcm && !decryptor.allow_cbc {
            refuse!(
                AlgorithmNotAllowed,
                "the {} uses AES-CBC, and `allow_cbc` is off; switch the IdP to AES-GCM",
                wrapper.name()
            );
        }

        let (ours, others): (Vec<_>, Vec<_>) = encrypted_keys(wrapper)
            .partition(|key| key.attribute("Recipient") == Some(&decryptor.recipient));
        let found = if ours.is_empty() { others } else { ours };
        let has_untried_keys = found.len() > MAX_WRAPPED_KEYS;
        let found = found.into_iter().take(MAX_WRAPPED_KEYS);
        let wrapped_keys = found.map(WrappedKey::read).collect::<Result<Vec<_>, _>>()?;
        if wrapped_keys.is_empty() {
            refuse!(Malformed, "the {} has no EncryptedKey", wrapper.name());
        }
        if decryptor.keys.is_empty() {
            refuse!(
                DecryptionFailed,
                "the message has an {}, and there is no {}",
                wrapper.name(),
                decryptor.configured_in
            );
        }
        // Each of our keys may be tried on each wrapped key.
        let cost: usize = decryptor.keys.iter().map(|key| key.cost * wrapped_keys.len()).sum();
        decryptor.spent.set(decryptor.spent.get().saturating_add(cost));
        let fits =
            decryptor.bound.check("the message's number of decryptions", decryptor.spent.get());
        fits.map_err(|problem| error!(TooLarge, "{problem}"))?;
        Ok(Self {
            wrapper,
            decryptor,
            cipher,
            gcm,
            data: cipher_value(data)?,
            wrapped_keys,
            has_untried_keys,
        })
    }

    /// Decrypts, and hands the one element inside to `read`.
    ///
    /// IdPs differ in where the plaintext stood when they signed it, and so in the namespaces and
    /// `xml:` attributes that it inherited. So `read` gets up to three tries: as if the plaintext
    /// stood inside the wrapper, in the wrapper's place, and alone.
    pub(crate) fn open<T>(
        &self,
        read: impl Fn(Element<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        // If decrypting fails, the parsing still runs on empty text, so that the failure stands out
        // less by its timing.
        let decrypted = self.plaintext();
        let plaintext = decrypted.as_deref().unwrap_or_default();
        let plaintext = plaintext.trim_start_matches('\u{FEFF}').trim_start();
        let plaintext = plaintext
            .strip_prefix("<?xml")
            .and_then(|rest| rest.split_once("?>"))
            .map_or(plaintext, |(_, rest)| rest);

        let passes_something_on = self.wrapper.declarations().next().is_some()
            || xml_attributes(self.wrapper).next().is_some();
        let outside = self.wrapper.parent().filter(|_| passes_something_on);
        let mut errors = Vec::new();
        for context in [self.wrapper].into_iter().chain(outside).map(Some).chain([None]) {
            match self.read_in(context, plaintext, &read) {
                Ok(value) => return Ok(value),
                // Two verifiers that disagree are final. Another try must not paper over that.
                Err(error) if error.code() == ErrorCode::CrossCheckFailed => return Err(error),
                Err(error) => errors.push(error),
            }
        }
        decrypted?;
        // A key is found too short only once its signature holds, which may be on a later try.
        let telling =
            errors.iter().position(|error| error.code() == ErrorCode::AlgorithmNotAllowed);
        Err(errors.swap_remove(telling.unwrap_or(0)))
    }

    /// Parses the plaintext as if it stood in `context`, or alone.
    fn read_in<T>(
        &self,
        context: Option<Element<'_>>,
        plaintext: &str,
        read: impl Fn(Element<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let max_depth = self.decryptor.max_depth;
        let Some(context) = context else {
            return read(Document::parse(plaintext, max_depth)?.root()?);
        };
        let text = in_context_of(context, plaintext);
        let document = Document::parse(&text, max_depth)?;
        // Each level is checked, because the plaintext could close an element around it and open
        // another one.
        let mut element = document.root()?;
        for _ in context.and_ancestors() {
            let mut children = element.children();
            let (Some(only), None) = (children.next(), children.next()) else {
                refuse!(Malformed, "the {} does not hold exactly one element", self.wrapper.name())
            };
            element = only;
        }
        read(element)
    }

    /// All failures have the same code. Only the detail, which the sender never sees, differs.
    fn plaintext(&self) -> Result<String, Error> {
        let (name, configured_in) = (self.wrapper.name(), self.decryptor.configured_in);
        let mut candidates = self
            .wrapped_keys
            .iter()
            .flat_map(|wrapped| {
                self.decryptor.keys.iter().filter_map(|key| wrapped.unwrap_with(key).ok())
            })
            .peekable();
        if candidates.peek().is_none() {
            if self.has_untried_keys {
                refuse!(
                    DecryptionFailed,
                    "no key in {configured_in} decrypts the first {MAX_WRAPPED_KEYS} EncryptedKeys of the {name}, and no more are tried; have the IdP set the Recipient of ours to {:?}",
                    self.decryptor.recipient
                );
            }
            refuse!(
                DecryptionFailed,
                "no key in {configured_in} decrypts the {name}; compare the certificate that the IdP has"
            );
        }
        let Some(key) = candidates.find(|key| key.len() == self.cipher.key_len()) else {
            refuse!(
                DecryptionFailed,
                "the AES key of the {name} has the wrong length for its cipher"
            )
        };
        let bytes = if self.gcm { self.decrypt_gcm(&key) } else { self.decrypt_cbc(&key) };
        bytes.and_then(|bytes| String::from_utf8(bytes).ok()).ok_or_else(|| {
            error!(
                DecryptionFailed,
                "our key fits the {name}, but its content is damaged or is not UTF-8"
            )
        })
    }

    /// XML Encryption 1.1, section 5.2.4.
    fn decrypt_gcm(&self, key: &[u8]) -> Option<Vec<u8>> {
        let (nonce, rest) = self.data.split_first_chunk::<12>()?;
        let (data, tag) = rest.split_last_chunk::<16>()?;
        decrypt_aead(self.cipher, key, Some(nonce), &[], data, tag).ok()
    }

    /// Section 5.2.1: only the last byte of the padding is defined.
    fn decrypt_cbc(&self, key: &[u8]) -> Option<Vec<u8>> {
        let (iv, data) =
            self.data.split_first_chunk::<16>().filter(|(_, data)| data.len() % 16 == 0)?;
        let mut crypter = Crypter::new(self.cipher, Mode::Decrypt, key, Some(iv)).ok()?;
        crypter.pad(false);
        let mut plain = vec![0; data.len() + 16];
        let length = crypter.update(data, &mut plain).ok()?;
        let padding = usize::from(*plain[..length].last().filter(|byte| (1..=16).contains(*byte))?);
        plain.truncate(length.checked_sub(padding)?);
        Some(plain)
    }
}

impl WrappedKey {
    /// Section 5.5.2. SHA-1 is sound in OAEP, and needs no `legacy_crypto`.
    fn read(key: Element<'_>) -> Result<Self, Error> {
        let method = key.one(XENC, "EncryptionMethod")?;
        let uri = method.required("Algorithm")?;
        let unknown_hash = |part: &str, uri| {
            error!(
                AlgorithmNotAllowed,
                "the {part} {} is not allowed in RSA-OAEP key transport; switch the IdP to SHA-1 or SHA-2 there",
                Quoted(uri)
            )
        };
        let mask = match (uri.strip_prefix(XENC), uri.strip_prefix(XENC11)) {
            (Some("rsa-oaep-mgf1p"), _) => None,
            (_, Some("rsa-oaep")) => {
                method.optional(XENC11, "MGF")?.and_then(|mask| mask.attribute("Algorithm"))
            }
            (Some("rsa-1_5"), _) => refuse!(
                AlgorithmNotAllowed,
                "RSA1_5 key transport ({uri}) is never accepted; switch the IdP to RSA-OAEP"
            ),
            _ => refuse!(
                AlgorithmNotAllowed,
                "{} is not allowed in key transport; switch the IdP to RSA-OAEP",
                Quoted(uri)
            ),
        };
        let mask_digest = match mask.map(|uri| (uri, uri.strip_prefix(XENC11))) {
            None | Some((_, Some("mgf1sha1"))) => Md::sha1(),
            Some((_, Some("mgf1sha224"))) => Md::sha224(),
            Some((_, Some("mgf1sha256"))) => Md::sha256(),
            Some((_, Some("mgf1sha384"))) => Md::sha384(),
            Some((_, Some("mgf1sha512"))) => Md::sha512(),
            Some((uri, _)) => return Err(unknown_hash("mask function", uri)),
        };
        let hash =
            method.optional(DSIG, "DigestMethod")?.and_then(|digest| digest.attribute("Algorithm"));
        let hash = hash.map_or(Ok(Hash::Sha1), |uri| {
            Hash::from_digest_uri(uri).ok_or_else(|| unknown_hash("digest", uri))
        })?;
        let label = method
            .optional(XENC, "OAEPparams")?
            .map(Element::base64)
            .transpose()?
            .unwrap_or_default();
        Ok(Self { digest: hash.md(), mask_digest, label, data: cipher_value(key)? })
    }

    fn unwrap_with(&self, key: &PrivateKey) -> Result<Vec<u8>, ErrorStack> {
        let mut context = PkeyCtx::new(&key.private)?;
        context.decrypt_init()?;
        context.set_rsa_padding(Padding::PKCS1_OAEP)?;
        context.set_rsa_oaep_md(self.digest)?;
        context.set_rsa_mgf1_md(self.mask_digest)?;
        if !self.label.is_empty() {
            context.set_rsa_oaep_label(&self.label)?;
        }
        let mut plain = Vec::new();
        context.decrypt_to_vec(&self.data, &mut plain)?;
        Ok(plain)
    }
}

/// The wrapper's `EncryptedKey`s, which may stand inside the `EncryptedData` or beside it.
fn encrypted_keys(wrapper: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    let infos = wrapper.all(XENC, "EncryptedData").flat_map(|data| data.all(DSIG, "KeyInfo"));
    infos.chain([wrapper]).flat_map(|parent| parent.all(XENC, "EncryptedKey"))
}

fn cipher_value(parent: Element<'_>) -> Result<Vec<u8>, Error> {
    parent.one(XENC, "CipherData")?.one(XENC, "CipherValue")?.base64()
}
