//! For developing and testing an application that uses idaas. Keep it in `[dev-dependencies]`.
//!
//! | To | Use |
//! | --- | --- |
//! | Act as a given user in a test | [`act_as`] |
//! | Sign in for real without a company IdP | [`DevIdp`], or the command `idaas idp` |
//! | Test a store of your own | [`check_store`] |
//! | Find out why a message is refused | the command `idaas check` |

#![cfg_attr(not(test), warn(clippy::unwrap_used, clippy::expect_used, clippy::panic))]

#[cfg(feature = "saml")]
mod certificate;
mod conformance;
mod idp;

use idaas_core::{Error, Identity, Sso};

#[cfg(feature = "saml")]
#[doc(hidden)]
pub use self::certificate::self_signed as __self_signed;
pub use self::conformance::check_store;
pub use self::idp::{Account, DevApp, DevIdp};

/// Makes a real session for this identity and returns the value of a `Cookie` header. The user
/// belongs to the first provider and has just authenticated. No IdP and no login hook is involved.
///
/// ```
/// # use idaas_core::{Identity, Sso};
/// # async fn test(sso: Sso) -> Result<(), Box<dyn std::error::Error>> {
/// let user = Identity::new("tester").with_group("admins");
/// let cookie = idaas_devkit::act_as(&sso, user).await?;
/// let request = axum::http::Request::get("/admin").header("cookie", cookie);
/// # Ok(()) }
/// ```
pub async fn act_as(sso: &Sso, identity: Identity) -> Result<String, Error> {
    idaas_core::__devkit::sign_in(sso, None, identity).await
}

/// Like [`act_as`], as a user of this provider or enabled connection.
pub async fn act_as_via(sso: &Sso, provider: &str, identity: Identity) -> Result<String, Error> {
    idaas_core::__devkit::sign_in(sso, Some(provider), identity).await
}
