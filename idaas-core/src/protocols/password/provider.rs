//! The password login as a [`Provider`].

use async_trait::async_trait;
use url::Url;

use super::client::{IdaasClient, IdaasLogin};
use crate::base::clock::between;
use crate::base::code::ErrorCode;
use crate::base::error::{Error, error, refuse};
use crate::base::urls::with_params;
use crate::provider::{
    Context, Credentials, Login, Logout, Message, Options, Provider, Reply, SignedIn, Verified,
};
use crate::user::Application;

const KEPT: &str = "idaas_login";

pub(super) struct PasswordProvider {
    pub(super) client: IdaasClient,
    pub(super) logout_url: Option<Url>,
    pub(super) options: Options,
}

#[async_trait]
impl Provider for PasswordProvider {
    fn options(&self) -> Options {
        self.options.clone()
    }

    async fn start(&self, _: &Context, _: &Login) -> Result<Reply, Error> {
        Ok(Reply::password_form())
    }

    async fn finish(&self, _: &Context, _: &Message, _: Option<&Login>) -> Result<Verified, Error> {
        refuse!(NotFound, "a password provider has no callback; post the form to its login route")
    }

    async fn password(
        &self,
        _: &Context,
        credentials: &Credentials<'_>,
    ) -> Result<Verified, Error> {
        let login = self.client.log_in(credentials.username(), credentials.password()).await?;
        let kept = serde_json::to_string(&login.stored)
            .map_err(|cause| error!(Internal, "cannot serialize: {cause}"))?;
        let identity = self.client.user_info(&login).await.map_err(as_idp_fault)?;
        Ok(Verified::from_password(identity).with_kept(KEPT, kept))
    }

    async fn applications(
        &self,
        cx: &Context,
        session: &SignedIn,
    ) -> Result<Vec<Application>, Error> {
        self.client
            .applications(&kept_login(session)?)
            .await
            .map_err(|error| as_idp_fault_if_just_issued(cx, session, error))
    }

    async fn launch(&self, cx: &Context, session: &SignedIn, id: &str) -> Result<Reply, Error> {
        self.client
            .signed_launch_url(&kept_login(session)?, id, None)
            .await
            .map(Reply::redirect)
            .map_err(|error| as_idp_fault_if_just_issued(cx, session, error))
    }

    async fn logout(&self, _: &Context, logout: &Logout) -> Result<Option<Reply>, Error> {
        let login = logout.session().and_then(|session| kept_login(session).ok());
        let mut params = vec![("redirect_url", logout.return_to())];
        params.extend(login.as_ref().map(|login| ("access_token", login.main_token())));
        Ok(self.logout_url.as_ref().map(|url| Reply::redirect(with_params(url, &params))))
    }

    async fn check(&self, _: &Context) -> Result<Vec<(String, String)>, Error> {
        Ok(vec![(
            "API key and secret".to_owned(),
            "not tried: that takes a user's password".to_owned(),
        )])
    }
}

fn kept_login(session: &SignedIn) -> Result<IdaasLogin, Error> {
    let kept = session.kept(KEPT).and_then(|json| serde_json::from_str(json).ok());
    kept.map(|stored| IdaasLogin { stored })
        .ok_or_else(|| error!(LoginRequired, "the session has no main token that `secret` opens"))
}

/// Reports a refused token as the IdP's fault. One that is refused right after it was issued has
/// not expired, so sending the user to sign in again would loop.
fn as_idp_fault(error: Error) -> Error {
    match error.code() {
        ErrorCode::LoginRequired => error!(IdpBadReply, "{}", error.detail()),
        _ => error,
    }
}

fn as_idp_fault_if_just_issued(cx: &Context, session: &SignedIn, error: Error) -> Error {
    if between(session.user().authenticated_at(), cx.now()).as_secs() < 30 {
        as_idp_fault(error)
    } else {
        error
    }
}
