//! What a provider wants the browser to get.

use std::fmt;

/// What a provider wants to send to the browser. This library adds the cookies and headers, and
/// renders a page where one is needed.
///
/// ```
/// use idaas_core::provider::{Login, Reply};
///
/// fn to_idp(login: &Login) -> Reply {
///     Reply::post("https://idp.example.com/login", [("state", login.state())])
/// }
/// ```
pub struct Reply {
    pub(crate) action: Action,
    /// It matters only in the reply that begins a login.
    pub(crate) page_carrier: PageCarrier,
}

/// What brings the wanted page back after a login.
#[derive(Clone, Copy)]
pub(crate) enum PageCarrier {
    /// The state, if the page fits in it, and otherwise a cookie.
    State,
    /// A cookie, because the IdP may return only the state's id.
    #[cfg_attr(not(feature = "saml"), allow(dead_code))]
    Cookie,
    /// The reply itself has the page, and the IdP or the form sends it back.
    Reply,
}

/// A script's logout parks one of these in the store, so its JSON is part of the stored format.
#[derive(serde::Serialize, serde::Deserialize)]
pub(crate) enum Action {
    Redirect(String),
    Post { url: String, fields: Vec<(String, String)> },
    Document { content_type: String, body: String },
    PasswordForm,
}

impl Reply {
    /// Sends the browser to an absolute `http` or `https` URL.
    pub fn redirect(url: impl Into<String>) -> Self {
        Self::of(Action::Redirect(url.into()))
    }

    /// Has the browser post these fields to an absolute `http` or `https` URL.
    pub fn post<K: Into<String>, V: Into<String>>(
        url: impl Into<String>,
        fields: impl IntoIterator<Item = (K, V)>,
    ) -> Self {
        let fields = fields.into_iter().map(|(name, value)| (name.into(), value.into())).collect();
        Self::of(Action::Post { url: url.into(), fields })
    }

    /// Answers 200 with this body.
    pub fn document(content_type: impl Into<String>, body: impl Into<String>) -> Self {
        Self::of(Action::Document { content_type: content_type.into(), body: body.into() })
    }

    /// Shows the login form, whose input goes to [`Provider::password`](super::Provider::password).
    pub fn password_form() -> Self {
        Self::of(Action::PasswordForm).with_page_in(PageCarrier::Reply)
    }

    pub(crate) fn of(action: Action) -> Self {
        Self { action, page_carrier: PageCarrier::State }
    }

    pub(crate) fn with_page_in(self, page_carrier: PageCarrier) -> Self {
        Self { page_carrier, ..self }
    }
}

/// Shows no field, because the address may hold a token.
impl fmt::Debug for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reply").finish_non_exhaustive()
    }
}
