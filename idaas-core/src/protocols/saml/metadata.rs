//! Reads an IdP's metadata.

use std::time::{Duration, SystemTime};

use openssl::x509::X509;

use super::binding::Binding;
use super::idp::{Address, Endpoint, Idp};
use super::schema::{self, METADATA, PROTOCOL};
use crate::base::bounds::Bounds;
use crate::base::cached::Lifetime;
use crate::base::charset;
use crate::base::clock::{between, show};
use crate::base::error::{Error, error, refuse};
use crate::base::log::{self, Quoted};
use crate::keys::{self, PublicKey};
use crate::xml::{DSIG, Document, Element, SignaturePolicy, Signed, TrustedKeys};

/// Further certificates of one chain are ignored.
const MAX_CHAIN: usize = 8;
const REFRESH_AT_LEAST_EVERY: Duration = Duration::from_secs(3600);
/// How long metadata without `validUntil` is used while no newer copy can be had.
const UNDATED_AT_MOST: Duration = Duration::from_secs(7 * 24 * 3600);
/// The same for metadata with a `validUntil`, which may be many years away. Federations allow for
/// outages of up to four weeks.
const DATED_AT_MOST: Duration = Duration::from_secs(30 * 24 * 3600);
/// How soon metadata that has withdrawn the IdP is read again.
const WITHDRAWN: Lifetime = Lifetime { fresh: Duration::from_secs(300), at_most: Duration::MAX };

/// The settings for reading metadata.
pub(super) struct MetadataReader {
    /// The provider's id, for the log.
    pub(super) provider: String,
    /// The entity id of the IdP, for a document that describes several.
    pub(super) issuer: Option<String>,
    /// If set, one of these keys must have signed the document.
    pub(super) signers: Option<TrustedKeys>,
    pub(super) policy: SignaturePolicy,
    pub(super) require_valid_until: bool,
    /// Whether we sign login requests.
    pub(super) can_sign: bool,
    pub(super) max_depth: usize,
    pub(super) max_bytes: usize,
    pub(super) bounds: Bounds,
}

/// What a document says about our IdP.
enum Listing<'a> {
    Found {
        entity_id: &'a str,
        role: Element<'a>,
    },
    /// With the reason.
    Absent(String),
}

impl MetadataReader {
    /// Returns the IdP and how long to keep it. `charset` is what an HTTP header says, if anything.
    ///
    /// Genuine metadata that lacks the IdP or its keys is no error, because after an error the
    /// previous keys would stay trusted. It gives an IdP that is marked as withdrawn.
    pub(super) fn read(
        &self,
        bytes: &[u8],
        charset: Option<&str>,
        now: SystemTime,
    ) -> Result<(Idp, Lifetime), Error> {
        if bytes.len() > self.max_bytes {
            refuse!(TooLarge, "it is over {} bytes (`limits.metadata_bytes`)", self.max_bytes);
        }
        let text =
            charset::decode(bytes, charset).map_err(|problem| error!(Malformed, "{problem}"))?;
        let document = Document::parse(&text, self.max_depth)?;
        let root = document.root()?;
        if let Some(signers) = &self.signers
            && Signed::verify(root, signers)?.is_none()
        {
            refuse!(Unsigned, "it is not signed, and `metadata_key_file` is set");
        }
        if !root.is(METADATA, "EntityDescriptor") && !root.is(METADATA, "EntitiesDescriptor") {
            refuse!(Malformed, "it is not SAML 2.0 metadata (its root is {})", Quoted(root.name()));
        }
        let reason = match self.pick(root)? {
            Listing::Found { entity_id, role } => {
                self.check_size(entity_id, role)
                    .map_err(|problem| error!(TooLarge, "{problem}"))?;
                match signing_keys(role) {
                    Ok(keys) => return self.describe(entity_id, role, keys, bytes.len(), now),
                    Err(reason) => reason,
                }
            }
            Listing::Absent(reason) => reason,
        };
        // An old copy that has run out withdraws nothing.
        if let Some(end) = schema::time(root, "validUntil")?.filter(|&end| end <= now) {
            refuse!(Expired, "it ran out at {} (validUntil); get a newer copy", show(end));
        }
        Ok((self.withdrawn(reason), WITHDRAWN))
    }

    /// Applies the provider's limits, before any key is read.
    fn check_size(&self, entity_id: &str, role: Element<'_>) -> Result<(), String> {
        let Bounds { max_keys, list_items, text_bytes, .. } = self.bounds;
        // Each certificate of a chain is checked against each other one, to find the IdP's own.
        let weight = |holder: Element<'_>| match holder.all(DSIG, "X509Certificate").count() {
            0 => usize::from(holder.all(DSIG, "RSAKeyValue").next().is_some()),
            length => length.min(MAX_CHAIN).pow(2),
        };
        max_keys.check("the number of signing keys", key_holders(role).map(weight).sum())?;
        text_bytes.check("the length of the entity id", entity_id.len())?;
        for name in ["SingleSignOnService", "SingleLogoutService"] {
            list_items
                .check(format_args!("the number of {name}s"), role.all(METADATA, name).count())?;
            let addresses = role.all(METADATA, name).flat_map(|service| {
                ["Location", "ResponseLocation"]
                    .map(|name| service.attribute(name).map_or(0, str::len))
            });
            text_bytes
                .check(format_args!("the length of the {name}s' addresses"), addresses.sum())?;
        }
        Ok(())
    }

    fn describe(
        &self,
        entity_id: &str,
        role: Element<'_>,
        keys: Vec<PublicKey>,
        source_bytes: usize,
        now: SystemTime,
    ) -> Result<(Idp, Lifetime), Error> {
        let (mut valid_until, mut keep) = (None, REFRESH_AT_LEAST_EVERY);
        for element in role.and_ancestors() {
            valid_until = valid_until.into_iter().chain(schema::time(element, "validUntil")?).min();
            keep = element
                .attribute("cacheDuration")
                .and_then(duration)
                .map_or(keep, |duration| duration.min(keep));
        }
        if valid_until.is_none() && self.require_valid_until {
            refuse!(MissingExpiry, "it has no validUntil, and `require_valid_until` is on");
        }
        let idp = Idp {
            entity_id: entity_id.to_owned(),
            login: endpoints(role, "SingleSignOnService"),
            logout: endpoints(role, "SingleLogoutService"),
            keys: TrustedKeys::new(keys, self.policy, "the metadata"),
            valid_until,
            source_bytes,
            withdrawn: None,
        };
        idp.check_current(now)?;
        idp.warn_of_keys(&self.provider, now, self.policy.legacy_crypto);
        if matches!(role.attribute("WantAuthnRequestsSigned"), Some("true" | "1")) && !self.can_sign
        {
            let message = "the IdP asks for signed requests; set `sp_key_file` if it refuses ours";
            log::warn(&self.provider, message);
        }
        let lifetime = match valid_until {
            // `Idp::check_current` refuses it once that time has come.
            Some(end) => {
                Lifetime { fresh: keep.min(between(now, end) / 2), at_most: DATED_AT_MOST }
            }
            None => Lifetime { fresh: keep, at_most: UNDATED_AT_MOST },
        };
        Ok((idp, lifetime))
    }

    fn withdrawn(&self, reason: String) -> Idp {
        Idp {
            entity_id: String::new(),
            login: Vec::new(),
            logout: Vec::new(),
            keys: TrustedKeys::new(Vec::new(), self.policy, "the metadata"),
            valid_until: None,
            source_bytes: 0,
            withdrawn: Some(reason),
        }
    }

    fn pick<'a>(&self, root: Element<'a>) -> Result<Listing<'a>, Error> {
        let mut idps = Vec::new();
        collect_idps(root, &mut idps);
        let some_ids = || {
            Quoted(&idps.iter().take(5).map(|(id, _)| *id).collect::<Vec<_>>().join(", "))
                .to_string()
        };
        let mut chosen =
            idps.iter().filter(|(id, _)| self.issuer.as_ref().is_none_or(|issuer| issuer == id));
        match (chosen.next(), chosen.next(), &self.issuer) {
            (Some(&(entity_id, role)), None, _) => Ok(Listing::Found { entity_id, role }),
            _ if idps.is_empty() => {
                Ok(Listing::Absent("it describes no SAML 2.0 identity provider".to_owned()))
            }
            (_, _, None) => refuse!(
                Malformed,
                "it describes {} identity providers; pick one with `issuer`: {}",
                idps.len(),
                some_ids()
            ),
            (None, _, Some(issuer)) => Ok(Listing::Absent(format!(
                "`issuer` is {issuer:?}, and it describes {}",
                some_ids()
            ))),
            (Some(_), _, Some(issuer)) => refuse!(Malformed, "it describes {issuer:?} twice"),
        }
    }
}

/// Finds each IdP's entity id and `IDPSSODescriptor`. It descends through descriptors only, so it
/// never looks inside a `Signature`, whose content is not signed.
fn collect_idps<'a>(element: Element<'a>, idps: &mut Vec<(&'a str, Element<'a>)>) {
    if element.is(METADATA, "EntitiesDescriptor") {
        element.children().for_each(|child| collect_idps(child, idps));
    } else if element.is(METADATA, "EntityDescriptor") {
        let protocols = |role: &Element<'a>| {
            role.attribute("protocolSupportEnumeration").unwrap_or_default().split_whitespace()
        };
        let role = element
            .all(METADATA, "IDPSSODescriptor")
            .find(|role| protocols(role).any(|protocol| protocol == PROTOCOL));
        idps.extend(element.attribute("entityID").zip(role));
    }
}

fn endpoints(role: Element<'_>, name: &'static str) -> Vec<Endpoint> {
    let endpoint = |service: Element<'_>| {
        Some(Endpoint {
            binding: [Binding::Redirect, Binding::Post]
                .into_iter()
                .find(|binding| service.attribute("Binding") == Some(binding.uri()))?,
            location: Address::parse(service.attribute("Location")?)?,
            response_location: service.attribute("ResponseLocation").and_then(Address::parse),
        })
    };
    role.all(METADATA, name).filter_map(endpoint).collect()
}

/// The elements that may each hold a signing key. A descriptor without `use` is for both signing and
/// encryption (Metadata 2.4.1.1).
fn key_holders(role: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    role.all(METADATA, "KeyDescriptor")
        .filter(|descriptor| descriptor.attribute("use").is_none_or(|usage| usage == "signing"))
        .flat_map(|descriptor| descriptor.all(DSIG, "KeyInfo"))
        .flat_map(Element::children)
}

fn signing_keys(role: Element<'_>) -> Result<Vec<PublicKey>, String> {
    let mut found: Vec<PublicKey> = Vec::new();
    let mut problem = "it has no signing certificate".to_owned();
    for holder in key_holders(role) {
        let certificates: Vec<Vec<u8>> = holder
            .all(DSIG, "X509Certificate")
            .take(MAX_CHAIN)
            .filter_map(|text| text.base64().ok())
            .collect();
        let key = match (leaf(&certificates), holder.all(DSIG, "RSAKeyValue").next()) {
            (Some(certificate), _) => keys::certificate(certificate),
            (_, Some(rsa)) => {
                let number = |name| {
                    rsa.one(DSIG, name)
                        .and_then(Element::base64)
                        .map_err(|error| error.detail().to_owned())
                };
                number("Modulus").and_then(|modulus| PublicKey::rsa(&modulus, &number("Exponent")?))
            }
            _ => continue,
        };
        match key {
            Ok(key)
                if found.iter().all(|known| {
                    (&known.material, known.fingerprint) != (&key.material, key.fingerprint)
                }) =>
            {
                found.push(key)
            }
            Ok(_) => {}
            Err(cause) => problem = format!("its signing certificate is unusable: {cause}"),
        }
    }
    if found.is_empty() { Err(problem) } else { Ok(found) }
}

/// The IdP's own certificate. An `X509Data` may hold a whole chain in any order, and the keys of
/// the CAs in it must not be trusted to sign logins.
fn leaf(chain: &[Vec<u8>]) -> Option<&Vec<u8>> {
    let issued = |issuer: &[u8], other: &[u8]| {
        X509::from_der(other)?.verify(&*X509::from_der(issuer)?.public_key()?)
    };
    let is_leaf = |candidate: &&Vec<u8>| {
        chain.iter().all(|other| other == *candidate || !issued(candidate, other).unwrap_or(false))
    };
    chain.iter().find(is_leaf).or(chain.first())
}

/// Reads an `xs:duration`. One with years or months gives `None`, which is right because nothing is
/// cached that long.
fn duration(text: &str) -> Option<Duration> {
    text.parse::<jiff::Span>()
        .ok()?
        .to_duration(jiff::SpanRelativeTo::days_are_24_hours())
        .ok()?
        .try_into()
        .ok()
}
