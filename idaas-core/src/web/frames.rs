//! Requests from inside a frame, and the setting `frame_ancestors`.
//!
//! Browsers send no `SameSite=Lax` cookie to a frame on another site's page, so a login there
//! cannot succeed. With `frame_ancestors`, our cookies are `SameSite=None` and `Partitioned`: the
//! browser keeps a separate set for each site that frames the application.

use url::{Host, Origin};

use super::request::Request;
use super::sender::Sender;
use super::site::{Site, origin_setting};
use crate::base::error::ConfigError;

/// The origins that may frame the application, with its own. Without the setting it is empty.
pub(crate) struct FrameAncestors(Vec<Origin>);

impl FrameAncestors {
    pub(crate) fn new(site: &Site, setting: &[String]) -> Result<Self, ConfigError> {
        const KEY: &str = "frame_ancestors";
        if setting.is_empty() {
            return Ok(Self(Vec::new()));
        }
        let own = origin_setting("base_url", &site.origin)?;
        if !takes_secure_cookies(&own) {
            let problem =
                "needs an https:// `base_url`, because browsers give a frame only `Secure` cookies";
            return Err(ConfigError::new(KEY, problem));
        }
        let listed = setting.iter().map(|text| origin_setting(KEY, text));
        Ok(Self(listed.chain([Ok(own)]).collect::<Result<_, _>>()?))
    }

    pub(crate) fn origins(&self) -> &[Origin] {
        &self.0
    }

    pub(crate) fn is_set(&self) -> bool {
        !self.0.is_empty()
    }

    /// Whether the request shows that it comes from a frame in which no login can succeed.
    pub(crate) fn block_login(&self, request: &Request) -> bool {
        let is_cross_site = request.header("sec-fetch-site") == Some("cross-site");
        request.is_framed()
            && match self.is_set() {
                // Browsers send this header only in a frame inside another site's page.
                false => is_cross_site || request.header("sec-fetch-storage-access").is_some(),
                true => {
                    is_cross_site
                        && request.referring_origin().is_some_and(|page| !self.0.contains(&page))
                }
            }
    }
}

impl Request {
    pub(crate) fn is_framed(&self) -> bool {
        matches!(self.header("sec-fetch-dest"), Some("iframe" | "frame" | "embed" | "object"))
    }

    /// Over plain HTTP, browsers do not say whether a request is for a frame.
    pub(crate) fn may_be_framed(&self) -> bool {
        self.is_framed()
            || self.header("sec-fetch-dest").is_none() && self.sender() == Sender::Person
    }

    /// Whether a browser would have sent no `SameSite=Lax` cookie with this request: it comes from
    /// another site, and is not a GET of a page.
    pub(crate) fn is_barred_by_lax(&self, own_origin: &str) -> bool {
        let sender = self.header("origin").filter(|origin| *origin != own_origin);
        let is_cross_site = match self.header("sec-fetch-site") {
            Some("same-origin") => {
                sender.is_some_and(|origin| origin != "null")
                    || self.may_hide_its_origin(own_origin)
            }
            Some(site) => site == "cross-site",
            // A WebSocket handshake may have only `Origin`.
            None => sender.is_some(),
        };
        is_cross_site && !(self.is_get_or_head() && self.wants_page())
    }
}

/// Most browsers treat loopback addresses as secure, even over plain HTTP.
fn takes_secure_cookies(origin: &Origin) -> bool {
    match origin {
        Origin::Tuple(scheme, ..) if scheme == "https" => true,
        Origin::Tuple(_, Host::Domain(name), _) => {
            name == "localhost" || name.ends_with(".localhost")
        }
        Origin::Tuple(_, Host::Ipv4(address), _) => address.is_loopback(),
        Origin::Tuple(_, Host::Ipv6(address), _) => address.is_loopback(),
        Origin::Opaque(_) => false,
    }
}
