//! Accounts whose passwords the application checks itself.

use std::fmt;

use async_trait::async_trait;
use futures_util::future::BoxFuture;

use crate::base::error::{BoxError, ConfigError, Error, error, refuse};
use crate::base::hooks::{hook_error, run_contained};
use crate::provider::{
    Context, Credentials, IntoProvider, Login, Message, Options, Provider, Reply, Setup, Verified,
};
use crate::user::Identity;

type Check =
    dyn Fn(String, String) -> BoxFuture<'static, Result<Option<Identity>, BoxError>> + Send + Sync;

/// A provider for accounts in your own database. You check the password. The login form, the limit
/// on wrong passwords, the check against posts from other sites and the session are built in.
///
/// ```
/// use idaas_core::{Identity, LocalAccounts, Sso};
/// # async fn verify(_: &str, _: &str) -> std::io::Result<Option<u64>> { Ok(None) }
///
/// let local = LocalAccounts::new(|username, password| async move {
///     let account_id = verify(&username, &password).await?;
///     Ok(account_id.map(|id| Identity::new(id.to_string()).with_name(username)))
/// });
/// let sso = Sso::builder("https://app.example.com").provider("local", local).build()?;
/// # Ok::<(), idaas_core::ConfigError>(())
/// ```
///
/// Hash passwords with a function that is made for it, such as Argon2, and do that in
/// `spawn_blocking`. Hash for an unknown username too, or the time taken tells which ones exist.
pub struct LocalAccounts {
    check: Box<Check>,
    options: Options,
}

struct LocalProvider {
    accounts: LocalAccounts,
}

impl LocalAccounts {
    /// `check` gets the username, trimmed, and the password as it was typed. Neither is empty. It
    /// returns the user, or `None` if either is wrong. It must answer within `limits.outbound_timeout`.
    ///
    /// An [`Error`] keeps its code and message. Any other error is logged, and the visitor gets a 500.
    /// It also counts as a wrong password, in case that is what it means.
    pub fn new<F>(check: impl Fn(String, String) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = Result<Option<Identity>, BoxError>> + Send + 'static,
    {
        Self {
            check: Box::new(move |username, password| Box::pin(check(username, password))),
            // Password hashing crates report a wrong password as an error, which `?` passes on.
            options: Options {
                faults_are_guesses: Some(true),
                ..Options::new().passwords(true).idp_logout(false)
            },
        }
    }

    /// The name on the chooser page. Default: the provider's id.
    #[must_use]
    pub fn label(self, label: impl Into<String>) -> Self {
        Self { options: self.options.label(label), ..self }
    }

    /// Whether to leave it off the chooser page. Its own login route and `Require::provider` still
    /// lead to it. Default: no.
    #[must_use]
    pub fn hidden(self, hidden: bool) -> Self {
        Self { options: self.options.hidden(hidden), ..self }
    }
}

impl IntoProvider for LocalAccounts {
    fn into_provider(self, _: &Setup) -> Result<Box<dyn Provider>, ConfigError> {
        Ok(Box::new(LocalProvider { accounts: self }))
    }
}

impl fmt::Debug for LocalAccounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LocalAccounts").finish_non_exhaustive()
    }
}

#[async_trait]
impl Provider for LocalProvider {
    fn options(&self) -> Options {
        self.accounts.options.clone()
    }

    async fn start(&self, _: &Context, _: &Login) -> Result<Reply, Error> {
        Ok(Reply::password_form())
    }

    async fn finish(&self, _: &Context, _: &Message, _: Option<&Login>) -> Result<Verified, Error> {
        refuse!(NotFound, "local accounts have no callback; post the form to their login route")
    }

    async fn password(&self, cx: &Context, typed: &Credentials<'_>) -> Result<Verified, Error> {
        const NAME: &str = "the password check of `LocalAccounts`";
        let (username, password) = (typed.username().to_owned(), typed.password().to_owned());
        let check = async { (self.accounts.check)(username, password).await };
        let limit = (cx.limits.outbound_timeout, "limits.outbound_timeout");
        let outcome = run_contained(NAME, limit, check).await?;
        let identity = outcome.map_err(|cause| hook_error(NAME, cause))?;
        let wrong = || error!(WrongCredentials, "the username or the password is wrong");
        identity.map(Verified::from_password).ok_or_else(wrong)
    }
}
