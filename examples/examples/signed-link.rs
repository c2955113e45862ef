//! A custom scheme: a legacy portal sends users here with `?user=…&expires=…&mac=…`.
//!
//! The library adds replay protection, sessions and return addresses.

use std::time::{Duration, UNIX_EPOCH};

use aws_lc_rs::hmac;
use axum::{Router, routing::get};
use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use idaas_tower::provider::{Context, Login, Message, Options, Provider, Reply, Verified};
use idaas_tower::{Error, ErrorCode, Identity, Sso, SsoLayer, User, async_trait};
use url::Url;

/// Accepts links whose `mac` is the base64url HMAC-SHA256 of `{expires}:{user}`.
#[derive(Debug)]
pub struct SignedLink {
    /// The portal's login page.
    pub portal: Url,
    /// The key that the portal and this application share, and nobody else.
    pub key: hmac::Key,
}

#[async_trait]
impl Provider for SignedLink {
    fn options(&self) -> Options {
        // These logins begin at the portal, and not at this application.
        Options::new().idp_initiated(true)
    }

    async fn start(&self, _: &Context, login: &Login) -> Result<Reply, Error> {
        let mut url = self.portal.clone();
        url.query_pairs_mut().append_pair("next", login.return_to());
        Ok(Reply::redirect(url))
    }

    async fn finish(
        &self,
        cx: &Context,
        link: &Message,
        _: Option<&Login>,
    ) -> Result<Verified, Error> {
        let user = link.require("user")?;
        let expires: u32 = link
            .require("expires")?
            .parse()
            .map_err(|_| Error::new(ErrorCode::Malformed, "bad `expires`"))?;
        let signed = format!("{expires}:{user}");
        let mac = URL_SAFE_NO_PAD.decode(link.require("mac")?).unwrap_or_default();
        hmac::verify(&self.key, signed.as_bytes(), &mac)
            .map_err(|_| Error::new(ErrorCode::BadSignature, "the link's `mac` is wrong"))?;

        // The library refuses the link after this time, and accepts this id only once.
        let expires_at = UNIX_EPOCH + Duration::from_secs(expires.into());
        let verified =
            Verified::new(Identity::new(user), format!("{}:{signed}", cx.id()), expires_at);
        Ok(verified.with_return_to(link.get("next")?.unwrap_or_default()))
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let key = hmac::Key::new(hmac::HMAC_SHA256, std::env::var("PORTAL_KEY")?.as_bytes());
    let portal = SignedLink { portal: "https://portal.example.com/login".parse()?, key };
    let sso = Sso::builder("http://localhost:8080").provider("portal", portal).build()?;
    let app = Router::new().route("/", get(|user: User| async move { user.subject().to_owned() }));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:8080").await?;
    Ok(axum::serve(listener, app.layer(SsoLayer::new(sso))).await?)
}
