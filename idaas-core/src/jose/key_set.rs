//! Keys bound to their algorithms. A token's `alg` only picks among what a key allows.

use jsonwebtoken::crypto::aws_lc::DEFAULT_PROVIDER;
use jsonwebtoken::{Algorithm, DecodingKey};

use super::claims::Claims;
use super::token::Token;
use crate::base::budget::Budget;
use crate::base::error::{ConfigError, Error, error, refuse};
use crate::base::log::Quoted;
use crate::base::movable::step_aside;
use crate::base::settings::OneOrMany;
use crate::keys::{Curve, INLINE_COST, Material, PublicKey};

/// An error message names at most this many keys.
const MAX_SHOWN: usize = 5;

pub(crate) struct KeySet {
    keys: Vec<VerifyingKey>,
    /// Where the keys come from, for error messages.
    source: String,
    /// Why a key that the IdP publishes could not be added.
    pub(super) skipped: Option<String>,
}

struct VerifyingKey {
    id: Option<String>,
    key: DecodingKey,
    algorithms: Vec<Algorithm>,
    /// See [`PublicKey::cost`].
    cost: usize,
}

/// Reads the `algorithms` setting.
pub(crate) fn algorithms(
    names: Option<&OneOrMany<String>>,
) -> Result<Option<Vec<Algorithm>>, ConfigError> {
    let unknown = || {
        ConfigError::new(
            "algorithms",
            "takes RS, PS or HS with 256, 384 or 512, ES256, ES384 and EdDSA",
        )
    };
    let parse = |names: &OneOrMany<String>| {
        let parsed: Option<Vec<Algorithm>> =
            names.iter().map(|name| name.trim().parse().ok()).collect();
        parsed.filter(|parsed| !parsed.is_empty()).ok_or_else(unknown)
    };
    names.map(parse).transpose()
}

impl KeySet {
    pub(crate) fn new(source: impl Into<String>) -> Self {
        Self { keys: Vec::new(), source: source.into(), skipped: None }
    }

    /// Adds a public key. Without `allowed`, it verifies one algorithm only: the one that its JWK
    /// names, or else the usual one for its type.
    pub(crate) fn add_public(
        &mut self,
        public: &PublicKey,
        allowed: Option<&[Algorithm]>,
    ) -> Result<(), String> {
        use Algorithm::{ES256, ES384, EdDSA, PS256, PS384, PS512, RS256, RS384, RS512};
        if let Some(bits) = public.rsa_bits().filter(|&bits| bits < 2048) {
            return Err(format!(
                "the RSA key has {bits} bits; a JWT needs at least 2048 (RFC 7518)"
            ));
        }
        let (key, possible): (_, &[Algorithm]) = match &public.material {
            Material::Rsa { modulus, exponent } => (
                DecodingKey::from_rsa_raw_components(modulus, exponent),
                &[RS256, RS384, RS512, PS256, PS384, PS512],
            ),
            Material::Ec(Curve::P256, point) => (DecodingKey::from_ec_der(point), &[ES256]),
            Material::Ec(Curve::P384, point) => (DecodingKey::from_ec_der(point), &[ES384]),
            Material::Ec(Curve::P521, _) => {
                return Err("P-521 keys (ES512) are not supported".to_owned());
            }
            Material::Ed25519(point) => (DecodingKey::from_ed_der(point), &[EdDSA]),
        };
        let pinned = public.algorithm.as_deref().map(parse_algorithm);
        let possible: Vec<Algorithm> = possible
            .iter()
            .copied()
            .filter(|&one| pinned.is_none_or(|pinned| pinned == Some(one)))
            .collect();
        self.keys.push(VerifyingKey::new(
            public.id.clone(),
            key,
            public.cost(),
            &possible,
            allowed,
        )?);
        Ok(())
    }

    pub(crate) fn add_secret(
        &mut self,
        secret: &str,
        allowed: Option<&[Algorithm]>,
    ) -> Result<(), String> {
        let allows = |algorithm| allowed.is_some_and(|allowed| allowed.contains(&algorithm));
        let least = [(Algorithm::HS512, 64), (Algorithm::HS384, 48)]
            .into_iter()
            .find(|(one, _)| allows(*one))
            .map_or(32, |(_, bytes)| bytes);
        if secret.len() < least {
            return Err(format!(
                "must have at least {least} bytes (RFC 7518), or one captured token lets it be guessed"
            ));
        }
        let key = DecodingKey::from_secret(secret.as_bytes()).map_err(|cause| cause.to_string())?;
        self.keys.push(VerifyingKey::new(
            None,
            key,
            0,
            &[Algorithm::HS256, Algorithm::HS384, Algorithm::HS512],
            allowed,
        )?);
        Ok(())
    }

    pub(crate) fn len(&self) -> usize {
        self.keys.len()
    }

    /// Says why nothing can be verified, if the set is empty.
    pub(super) fn why_empty(&self) -> Option<String> {
        let reason = self.skipped.as_deref().unwrap_or("the IdP publishes none");
        self.keys.is_empty().then(|| format!("{} has no usable key: {reason}", self.source))
    }

    /// Checks the signature. The key that `kid` names is tried first, and then the others, because
    /// all are trusted alike. A connection tries only `key_attempts` of them.
    pub(crate) async fn verify(&self, budget: &Budget, token: &Token<'_>) -> Result<Claims, Error> {
        if let Some(problem) = self.why_empty() {
            refuse!(BadSignature, "{problem}");
        }
        let allows =
            |algorithm: &Algorithm| self.keys.iter().any(|key| key.algorithms.contains(algorithm));
        let Some(algorithm) = parse_algorithm(token.algorithm()).filter(allows) else {
            let allowed: Vec<_> =
                self.keys.iter().map(|key| &key.algorithms).take(MAX_SHOWN).collect();
            refuse!(
                AlgorithmNotAllowed,
                "the token uses {}, and the keys allow {allowed:?} (see `algorithms`){}",
                Quoted(token.algorithm()),
                self.skipped_note()
            );
        };
        let id = token.key_id();
        let fitting = || self.keys.iter().filter(|key| key.algorithms.contains(&algorithm));
        let mut candidates =
            fitting().filter(|key| key.id == id).chain(fitting().filter(|key| key.id != id));
        let (attempts, mut cost) = (budget.bounds.key_attempts, 0);
        budget.step_aside_for(token.signed.len()).await;
        for key in candidates.by_ref().take(attempts.max) {
            cost += key.cost;
            if cost > INLINE_COST {
                step_aside(&budget.turns).await;
            }
            if key.has_signed(token, algorithm) {
                return Ok(Claims { map: token.read_claims(budget).await? });
            }
        }
        let error = self.no_signer(id.as_deref());
        Err(match candidates.next() {
            Some(_) => error.with_advice(&attempts.refusal("the number of keys to try")),
            None => error,
        })
    }

    fn no_signer(&self, named: Option<&str>) -> Error {
        let quoted = |id: Option<&str>| Quoted(id.unwrap_or("no id")).to_string();
        let known: Vec<_> =
            self.keys.iter().take(MAX_SHOWN).map(|key| quoted(key.id.as_deref())).collect();
        error!(
            BadSignature,
            "no trusted key made the signature: the token names {}, and the keys are [{}]{}; \
             compare {} with the key that the IdP signs with{}",
            quoted(named),
            known.join(", "),
            if self.keys.len() > MAX_SHOWN { " and more" } else { "" },
            self.source,
            self.skipped_note()
        )
    }

    fn skipped_note(&self) -> String {
        self.skipped.iter().map(|problem| format!("; a key was skipped: {problem}")).collect()
    }
}

impl VerifyingKey {
    fn new(
        id: Option<String>,
        key: DecodingKey,
        cost: usize,
        possible: &[Algorithm],
        allowed: Option<&[Algorithm]>,
    ) -> Result<Self, String> {
        let algorithms: Vec<Algorithm> = match allowed {
            Some(allowed) => possible.iter().copied().filter(|one| allowed.contains(one)).collect(),
            None => possible.first().copied().into_iter().collect(),
        };
        if algorithms.is_empty() {
            return Err(
                "the key fits none of the allowed algorithms; see `algorithms` and the JWK's `alg`"
                    .to_owned(),
            );
        }
        Ok(Self { id, key, algorithms, cost })
    }

    fn has_signed(&self, token: &Token<'_>, algorithm: Algorithm) -> bool {
        // The back end is named here, because the default of `jsonwebtoken` panics when an
        // application enables both of its back ends.
        (DEFAULT_PROVIDER.verifier_factory)(&algorithm, &self.key).is_ok_and(|verifier| {
            verifier.verify(token.signed.as_bytes(), &token.signature).is_ok()
        })
    }
}

fn parse_algorithm(name: &str) -> Option<Algorithm> {
    name.parse().ok()
}
