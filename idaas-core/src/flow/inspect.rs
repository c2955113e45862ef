//! What `idaas-devkit` needs from inside the flow. Not for applications; it may change at any time.

use super::sso::Sso;
use crate::base::error::{Error, Quoted, error, refuse};
use crate::base::text;
use crate::provider::{Action, CallbackKind, Verified};
use crate::user::{Identity, User};

/// Makes a session without a provider, and returns its `name=value` cookie.
pub async fn sign_in(
    sso: &Sso,
    provider: Option<&str>,
    identity: Identity,
) -> Result<String, Error> {
    let flow = &*sso.0;
    let (now, mut verified) = (flow.clock.now(), Verified::from_password(identity));
    verified.identity.provider.clone_from(
        &flow.registry.named(provider.or(flow.registry.fixed_ids().first().copied())).await?.cx.id,
    );
    verified.identity.authenticated_at.get_or_insert(crate::base::clock::unix(now));
    let session = flow.sessions.create(&verified, now).await?;
    Ok(session.cookie.split(';').next().unwrap_or_default().to_owned())
}

/// Runs a captured message through the provider's verifier. Nothing is stored.
pub async fn check_message(
    sso: &Sso,
    provider: Option<&str>,
    capture: &[u8],
    request_id: Option<&str>,
) -> Result<User, Error> {
    let flow = &*sso.0;
    let entry = flow.registry.named(provider).await?;
    let capture = text::decode(capture).map_err(|problem| error!(Malformed, "{problem}"))?;
    if capture.trim().is_empty() {
        refuse!(Malformed, "the message is empty");
    }
    let message = entry.protocol.read_capture(capture.trim())?;
    if !matches!(entry.protocol.classify(&entry.cx, &message)?, CallbackKind::Signed) {
        refuse!(
            Misconfigured,
            "this provider's callback works only in the browser that began the login"
        );
    }
    let mut verified = entry.protocol.finish(&entry.cx, &message, None).await?;
    match (verified.state.as_deref(), request_id) {
        // A JWT never names a request: its state travels beside it.
        _ if verified.state_is_unsigned => {}
        (None, _) => entry.check_idp_initiated()?,
        (Some(named), Some(given)) if named == given => {}
        (Some(named), _) => refuse!(
            UnknownRequest,
            "the message answers the request {}; pass that as --request-id",
            Quoted(named)
        ),
    }
    verified.identity.provider.clone_from(&entry.cx.id);
    let now = flow.clock.now();
    flow.sessions.end_time(&verified, now)?;
    flow.sessions.user_without_session(&verified.identity, now)
}

/// The ids of the providers.
pub fn providers(sso: &Sso) -> Vec<&str> {
    sso.0.registry.fixed_ids()
}

/// The addresses to enter at the IdP, and what the provider finds when it tries its settings.
pub async fn check_provider(
    sso: &Sso,
    provider: &str,
) -> (Vec<(String, String)>, Result<(), Error>) {
    let flow = &*sso.0;
    let entry = match flow.registry.named(Some(provider)).await {
        Ok(entry) => entry,
        Err(error) => return (Vec::new(), Err(error)),
    };
    let mut findings = vec![
        ("Callback URL".to_owned(), entry.cx.callback_url().to_owned()),
        ("Login start URL".to_owned(), flow.urls.login_url(Some(provider), None, None)),
        ("URL after logout".to_owned(), flow.site.after_idp_logout().to_owned()),
    ];
    let outcome = entry.protocol.check(&entry.cx).await.map(|more| findings.extend(more));
    (findings, outcome)
}

/// What `/sso/{id}/metadata` serves.
pub async fn metadata(sso: &Sso, provider: Option<&str>) -> Result<String, Error> {
    let entry = sso.0.registry.named(provider).await?;
    match entry.protocol.metadata(&entry.cx).await?.action {
        Action::Document { body, .. } => Ok(body),
        _ => refuse!(NotFound, "this provider's metadata is not a document"),
    }
}
