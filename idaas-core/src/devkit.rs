//! What `idaas-devkit` needs from inside this crate. It is not for applications, and may change at
//! any time.

use crate::base::clock::unix;
use crate::base::error::{Error, error, refuse};
use crate::base::log::Quoted;
use crate::login::LoginContext;
use crate::provider::{Action, CallbackKind, Tokens, Verified};
use crate::session::creation::LoginFacts;
use crate::sso::Sso;
use crate::user::{Identity, User};

/// Makes a session without a provider, and returns its `name=value` cookie. The login hooks run if
/// there is a `context` for them.
pub async fn sign_in(
    sso: &Sso,
    provider: Option<&str>,
    identity: Identity,
    tokens: Option<Tokens>,
    context: Option<LoginContext>,
) -> Result<String, Error> {
    let parts = &sso.parts;
    let first = parts.registry.fixed().next().map(|first| first.id());
    let registered = parts.registry.named(provider.or(first)).await?;
    let (now, mut verified) = (registered.cx.now(), Verified::from_password(identity));
    verified.identity.provider = registered.cx.id.clone();
    verified.identity.membership =
        registered.customer.as_ref().map(|customer| customer.member(None));
    verified.identity.authenticated_at.get_or_insert(unix(now));
    if let Some(context) = context {
        verified.identity = parts.hooks.run(&registered, verified.identity, &context).await?;
    }
    let verified = tokens.into_iter().fold(verified, Verified::with_tokens);
    let session = parts.sessions.create(&verified, LoginFacts::default(), now).await?;
    Ok(session.cookie.split(';').next().unwrap_or_default().to_owned())
}

/// Runs a captured message through the provider's verifier. Nothing is stored.
pub async fn check_message(
    sso: &Sso,
    provider: Option<&str>,
    capture: &[u8],
    request_id: Option<&str>,
) -> Result<User, Error> {
    let parts = &sso.parts;
    let registered = parts.registry.named(provider).await?;
    // A captured SAML message may declare its encoding.
    #[cfg(feature = "saml")]
    let capture = crate::base::charset::decode(capture, None);
    #[cfg(not(feature = "saml"))]
    let capture = crate::base::text::decode(capture);
    let capture = capture.map_err(|problem| error!(Malformed, "{problem}"))?;
    if capture.trim().is_empty() {
        refuse!(Malformed, "the message is empty");
    }
    let message = registered.protocol.read_capture(capture.trim())?;
    if !matches!(registered.protocol.classify(&registered.cx, &message)?, CallbackKind::Signed) {
        refuse!(
            Misconfigured,
            "this provider's callback works only in the browser that began the login"
        );
    }
    let mut verified = registered.protocol.finish(&registered.cx, &message, None).await?;
    match (verified.state.as_deref(), request_id) {
        // A JWT never names a request: its state travels beside it.
        _ if verified.state_is_unsigned => {}
        (None, _) => registered.check_idp_initiated()?,
        (Some(named), Some(given)) if named == given => {}
        (Some(named), _) => refuse!(
            UnknownRequest,
            "the message answers the request {}; pass that as --request-id",
            Quoted(named)
        ),
    }
    verified.identity.provider.clone_from(&registered.cx.id);
    let now = registered.cx.now();
    parts.sessions.end_time(&verified, now)?;
    parts.sessions.user_without_session(&verified.identity, now)
}

/// Verifies a captured delivery of account events. Returns `None` if the capture is something else.
#[cfg(feature = "account-events")]
pub async fn check_events(
    sso: &Sso,
    provider: Option<&str>,
    capture: &[u8],
) -> Result<Option<Vec<crate::account_events::AccountEvent>>, Error> {
    let capture = crate::base::text::decode(capture).unwrap_or_default();
    let Some(body) = crate::protocols::account_events::delivery_in_capture(&capture) else {
        return Ok(None);
    };
    let registered = sso.parts.registry.named(provider).await?;
    let Some(verifier) = &registered.events else {
        refuse!(Misconfigured, "this is an account event, and the provider has no `account_events`")
    };
    verifier.verify(&registered.cx, body.as_bytes()).await.map(Some)
}

/// The ids of the providers.
pub fn providers(sso: &Sso) -> Vec<&str> {
    sso.parts.registry.fixed_ids()
}

/// The ids of the connections, if they are in a folder.
pub fn connections(sso: &Sso) -> Vec<String> {
    sso.parts.registry.connections.iter().flat_map(|all| all.file_ids()).collect()
}

/// Like [`check_provider`], for a connection that may be disabled.
pub async fn check_connection(sso: &Sso, id: &str) -> (Vec<(String, String)>, Result<(), Error>) {
    let report = async {
        let connections = sso.parts.registry.require_connections()?;
        connections.check(&connections.read(id).await?).await
    };
    let report = match report.await {
        Ok(report) => report,
        Err(error) => return (Vec::new(), Err(error)),
    };
    let owned = |(label, value): (&str, &str)| (label.to_owned(), value.to_owned());
    let warnings = report.findings().iter().filter(|finding| !finding.is_error());
    let warnings =
        (1..).zip(warnings).map(|(number, text)| (format!("Warning {number}"), text.to_string()));
    let findings = report.for_idp().chain(report.details()).map(owned).chain(warnings).collect();
    let first_error = report.findings().iter().find(|finding| finding.is_error());
    (findings, first_error.map_or(Ok(()), |finding| Err(error!(Misconfigured, "{finding}"))))
}

/// The addresses to enter at the IdP, and what the provider finds when it tries its settings.
pub async fn check_provider(
    sso: &Sso,
    provider: &str,
) -> (Vec<(String, String)>, Result<(), Error>) {
    let parts = &sso.parts;
    let registered = match parts.registry.named(Some(provider)).await {
        Ok(registered) => registered,
        Err(error) => return (Vec::new(), Err(error)),
    };
    let mut findings = vec![
        ("Callback URL".to_owned(), registered.cx.callback_url().to_owned()),
        ("Login start URL".to_owned(), parts.urls.login_url(Some(provider), None)),
        ("URL after logout".to_owned(), parts.site.after_idp_logout().to_owned()),
    ];
    let outcome = registered.check().await.map(|more| findings.extend(more));
    (findings, outcome)
}

/// What `/sso/{id}/metadata` serves.
pub async fn metadata(sso: &Sso, provider: Option<&str>) -> Result<String, Error> {
    let registered = sso.parts.registry.named(provider).await?;
    match registered.protocol.metadata(&registered.cx).await?.action {
        Action::Document { body, .. } => Ok(body),
        _ => refuse!(NotFound, "this provider's metadata is not a document"),
    }
}
