//! The stable error codes.

use std::fmt;

use http::StatusCode;

macro_rules! codes {
    ($($(#[$doc:meta])+ $variant:ident = $text:literal, $status:ident;)+) => {
        /// Why a request was refused. The text form is stable and appears in pages, JSON and logs.
        ///
        /// A refusal's response carries its code as an extension, for outer layers to read:
        ///
        /// ```
        /// use idaas_core::ErrorCode;
        ///
        /// fn is_replay<B>(response: &http::Response<B>) -> bool {
        ///     response.extensions().get::<ErrorCode>() == Some(&ErrorCode::Replayed)
        /// }
        /// ```
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum ErrorCode {
            $($(#[$doc])+ $variant,)+
        }

        impl ErrorCode {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),+];

            /// The stable text form, such as `bad_signature`.
            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)+
                }
            }

            /// The HTTP status that reports it.
            pub fn status(self) -> StatusCode {
                match self {
                    $(Self::$variant => StatusCode::$status,)+
                }
            }
        }
    };
}

codes! {
    // The visitor or their browser.
    /// There is no session, or it is too old for this route.
    LoginRequired = "login_required", UNAUTHORIZED;
    /// The user is signed in but fails a rule of the guard.
    Forbidden = "forbidden", FORBIDDEN;
    /// A group is required, and the IdP sent a link in place of the user's groups.
    GroupsUnavailable = "groups_unavailable", FORBIDDEN;
    /// A login form or logout was posted from another origin.
    CrossSiteRequest = "cross_site_request", FORBIDDEN;
    /// The browser did not send back a cookie that was just set.
    CookiesDisabled = "cookies_disabled", BAD_REQUEST;
    /// The browser keeps signing in and is then sent to sign in again.
    LoginLoop = "login_loop", BAD_REQUEST;
    /// The account or the password is wrong.
    WrongCredentials = "wrong_credentials", UNAUTHORIZED;
    /// The password must be changed at the IdP first.
    PasswordChangeRequired = "password_change_required", FORBIDDEN;
    /// The account or the client has used up its password attempts.
    TooManyAttempts = "too_many_attempts", TOO_MANY_REQUESTS;
    /// There is no such endpoint or application.
    NotFound = "not_found", NOT_FOUND;
    /// The endpoint does not take this HTTP method.
    MethodNotAllowed = "method_not_allowed", METHOD_NOT_ALLOWED;
    /// The request body did not arrive in time.
    RequestTimeout = "request_timeout", REQUEST_TIMEOUT;

    // The message.
    /// The message cannot be read, or breaks its protocol's rules.
    Malformed = "malformed", BAD_REQUEST;
    /// A required parameter is absent.
    MissingParameter = "missing_parameter", BAD_REQUEST;
    /// A parameter came more than once.
    RepeatedParameter = "repeated_parameter", BAD_REQUEST;
    /// The message is over a limit.
    TooLarge = "too_large", PAYLOAD_TOO_LARGE;
    /// The message has no signature.
    Unsigned = "unsigned", UNAUTHORIZED;
    /// The message uses an algorithm or transform that is not allowed.
    AlgorithmNotAllowed = "algorithm_not_allowed", UNAUTHORIZED;
    /// No trusted key made the signature.
    BadSignature = "bad_signature", UNAUTHORIZED;
    /// Encrypted content did not decrypt to something with a valid signature.
    DecryptionFailed = "decryption_failed", UNAUTHORIZED;
    /// The message has expired.
    Expired = "expired", UNAUTHORIZED;
    /// The message is dated in the future.
    NotYetValid = "not_yet_valid", UNAUTHORIZED;
    /// Nothing limits the message's lifetime.
    MissingExpiry = "missing_expiry", UNAUTHORIZED;
    /// The message names no user, or names them by an unverified email address.
    MissingSubject = "missing_subject", UNAUTHORIZED;
    /// The message comes from another issuer or tenant.
    WrongIssuer = "wrong_issuer", UNAUTHORIZED;
    /// The message is for another application.
    WrongAudience = "wrong_audience", UNAUTHORIZED;
    /// The message is addressed to another URL.
    WrongRecipient = "wrong_recipient", UNAUTHORIZED;
    /// The token belongs to another login, or has no `nonce`.
    WrongNonce = "wrong_nonce", UNAUTHORIZED;
    /// The token was made for another purpose.
    WrongTokenType = "wrong_token_type", UNAUTHORIZED;
    /// The message has been used before.
    Replayed = "replayed", UNAUTHORIZED;
    /// The login did not begin at this application, and `idp_initiated` is off.
    Unsolicited = "unsolicited", UNAUTHORIZED;
    /// The message answers a login that this browser has not begun with this provider.
    UnknownRequest = "unknown_request", UNAUTHORIZED;
    /// A new authentication was asked for, and the IdP reported an old one.
    StaleAuthentication = "stale_authentication", UNAUTHORIZED;
    /// The user authenticated in another way than the one asked for.
    WrongAuthnContext = "wrong_authn_context", UNAUTHORIZED;

    // The identity provider.
    /// The user cancelled at the IdP, or may not use this application.
    AccessDenied = "access_denied", FORBIDDEN;
    /// The IdP reported a failure.
    IdpRefused = "idp_refused", UNAUTHORIZED;
    /// The IdP cannot be reached, limits our calls, or reports a fault of its own.
    IdpUnavailable = "idp_unavailable", SERVICE_UNAVAILABLE;
    /// The IdP answered with something unusable.
    IdpBadReply = "idp_bad_reply", BAD_GATEWAY;

    // The application.
    /// The login hook or `require_claims` refused the user.
    LoginRefused = "login_refused", FORBIDDEN;
    /// The store failed or did not answer in time.
    StoreUnavailable = "store_unavailable", SERVICE_UNAVAILABLE;
    /// The memory store has no room for another login, or a user or a connection has used up its
    /// share of the store.
    StoreFull = "store_full", SERVICE_UNAVAILABLE;
    /// The settings or the application's code do not allow what was asked.
    Misconfigured = "misconfigured", INTERNAL_SERVER_ERROR;
    /// A login hook or password check has failed, or there is another fault in the process.
    Internal = "internal", INTERNAL_SERVER_ERROR;

    // Further codes go at the end, so that casting a code to an integer keeps its result.
    /// With `cross_check`, libxmlsec1 did not confirm a SAML signature that our verifier accepted.
    CrossCheckFailed = "cross_check_failed", UNAUTHORIZED;
    /// A browser asked in the background for something that only a navigation may use.
    BackgroundRequest = "background_request", BAD_REQUEST;
    /// A connection's settings cannot be read from their source or are not valid, or it has used up
    /// its `working_bytes`.
    ConnectionUnavailable = "connection_unavailable", SERVICE_UNAVAILABLE;
    /// No connection has the domain of the email address that the visitor entered.
    UnknownDomain = "unknown_domain", NOT_FOUND;
    /// A connection's IdP sent an email address outside that connection's domains.
    WrongDomain = "wrong_domain", FORBIDDEN;
    /// Another site began a login that would replace the session of another organization's user.
    OtherAccount = "other_account", CONFLICT;
}

impl ErrorCode {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|code| code.as_str() == text)
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
