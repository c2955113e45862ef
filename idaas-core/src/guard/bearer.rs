//! Bearer tokens on API routes (RFC 6750).

use std::sync::Arc;
use std::time::SystemTime;

use http::StatusCode;
use http::header::{AUTHORIZATION, HeaderValue, WWW_AUTHENTICATE};
use serde::Deserialize;

use crate::base::code::ErrorCode;
use crate::base::crypto::from_any_base64;
use crate::base::error::{Error, error, refuse};
use crate::base::movable::movable;
use crate::login::LoginHooks;
use crate::registry::{RegisteredProvider, Registry};
use crate::session::sessions::Sessions;
use crate::user::{Identity, User, domain};
use crate::web::failure::json_failure;
use crate::web::request::Request;
use crate::web::response::Response;

/// The request header in which a client names the connection that its token is for.
const CONNECTION_HEADER: &str = "sso-connection";

/// Turns the token of an `Authorization: Bearer` header into a user.
pub(crate) struct BearerAuth {
    pub(crate) registry: Arc<Registry>,
    pub(crate) sessions: Arc<Sessions>,
    pub(crate) hooks: Arc<LoginHooks>,
}

impl BearerAuth {
    /// Returns `None` if the request has no token. `named` is the provider that the guard names.
    ///
    /// Anyone can copy an issuer, so the token cannot say which connection it is for. If the guard or
    /// the [`CONNECTION_HEADER`] names a connection, only that one gets it. Otherwise each fixed
    /// provider does in turn, and then the connection that holds the domain of its `email` claim.
    pub(super) async fn user(
        &self,
        request: &Request,
        named: Option<&str>,
        now: SystemTime,
    ) -> Result<Option<User>, Error> {
        let Some(token) = token(request)? else { return Ok(None) };
        let wanted = named.or(request.header(CONNECTION_HEADER));
        if let Some(id) = wanted.filter(|id| self.registry.connections_for(id).is_some()) {
            let connection = self.registry.find_for(request, id).await?;
            return self.of_connection(request, connection, token, now).await.map(Some);
        }
        let mut refusal: Option<Error> = None;
        for provider in self.registry.fixed() {
            match verify(provider, token).await {
                Ok(Some(identity)) => {
                    return self.admit(request, provider, identity, now).await.map(Some);
                }
                // The error to report is that of the provider whose key signed the token.
                Err(error) if refusal.as_ref().is_none_or(is_for_another) => refusal = Some(error),
                _ => {}
            }
        }
        let Some(connections) = &self.registry.connections else {
            return Err(refusal.unwrap_or_else(|| {
                error!(Misconfigured, "`Require::bearer` needs a provider with `bearer_audience`")
            }));
        };
        // A customer may share a fixed provider's issuer, with an audience of its own.
        let is_final =
            |error: &Error| !is_for_another(error) && error.code() != ErrorCode::WrongAudience;
        if let Some(error) = refusal.take_if(|error| is_final(error)) {
            return Err(error);
        }
        let connection = match alleged_domain(token) {
            Some(domain) => connections.find_by_domain(request, &domain).await?,
            None => None,
        };
        match (connection, refusal) {
            (None, Some(error)) => Err(error),
            (connection, _) => self.of_connection(request, connection, token, now).await.map(Some),
        }
    }

    async fn of_connection(
        &self,
        request: &Request,
        connection: Option<Arc<RegisteredProvider>>,
        token: &str,
        now: SystemTime,
    ) -> Result<User, Error> {
        if let Some(provider) = connection
            && let Some(identity) = verify(&provider, token).await?
        {
            return self.admit(request, &provider, identity, now).await;
        }
        refuse!(
            WrongIssuer,
            "neither the header `{CONNECTION_HEADER}` nor the token's `email` leads to an enabled \
             connection with `bearer_audience`"
        )
    }

    async fn admit(
        &self,
        request: &Request,
        provider: &RegisteredProvider,
        mut identity: Identity,
        now: SystemTime,
    ) -> Result<User, Error> {
        identity.bearer = true;
        provider.forget_future_authentication(&mut identity);
        let context = self.hooks.context(request, None);
        self.sessions
            .user_without_session(&self.hooks.run(provider, identity, &context).await?, now)
    }
}

/// Has the provider verify the token, on a worker if that turns out to be much work.
async fn verify(
    provider: &Arc<RegisteredProvider>,
    token: &str,
) -> Result<Option<Identity>, Error> {
    let (provider, token) = (provider.clone(), token.to_owned());
    movable(async move { provider.protocol.bearer(&provider.cx, &token).await }).await
}

/// The domain of a JWT's `email` claim. Nothing is verified.
fn alleged_domain(token: &str) -> Option<String> {
    #[derive(Deserialize)]
    struct Alleged {
        email: String,
    }
    let Alleged { email } =
        serde_json::from_slice(&from_any_base64(token.split('.').nth(1)?)?).ok()?;
    domain::of_address(&email)
}

/// A JSON refusal with the status and challenge of section 3.1.
pub(super) fn failure(
    request: &Request,
    provider: Option<&str>,
    error: &Error,
    login_url: &str,
) -> Response {
    let mut response = json_failure(request, provider, error, login_url);
    let (status, challenge) = match error.code() {
        code if code.status().is_server_error() => return response,
        ErrorCode::TooManyAttempts if error.subject().is_none() => return response,
        ErrorCode::LoginRequired if !is_attempted(request) => {
            // Section 3 requires a parameter, and section 3.1 wants no error code here.
            (StatusCode::UNAUTHORIZED, r#"Bearer realm="api""#)
        }
        ErrorCode::RepeatedParameter | ErrorCode::MissingParameter => {
            (StatusCode::BAD_REQUEST, r#"Bearer error="invalid_request""#)
        }
        code if code.status() == StatusCode::FORBIDDEN => {
            (StatusCode::FORBIDDEN, r#"Bearer error="insufficient_scope""#)
        }
        _ => (StatusCode::UNAUTHORIZED, r#"Bearer error="invalid_token""#),
    };
    *response.status_mut() = status;
    response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
    response
}

/// Whether the request has a bearer token, or an `Authorization` header that was refused.
pub(super) fn is_attempted(request: &Request) -> bool {
    !matches!(token(request), Ok(None))
}

/// Whether the error may only mean that the token belongs to another provider.
fn is_for_another(error: &Error) -> bool {
    matches!(
        error.code(),
        ErrorCode::BadSignature | ErrorCode::AlgorithmNotAllowed | ErrorCode::WrongIssuer
    )
}

/// The request's token. It is read from the header only (section 2.1), because URLs end up in logs.
fn token(request: &Request) -> Result<Option<&str>, Error> {
    if request.headers.get_all(AUTHORIZATION).iter().nth(1).is_some() {
        refuse!(RepeatedParameter, "the request has more than one Authorization header");
    }
    let value = request.header("authorization").unwrap_or_default();
    match value.split_once(' ').unwrap_or((value, "")) {
        (scheme, _) if !scheme.eq_ignore_ascii_case("bearer") => Ok(None),
        (_, "") => refuse!(MissingParameter, "the Authorization header has no token"),
        (_, token) => Ok(Some(token.trim())),
    }
}
