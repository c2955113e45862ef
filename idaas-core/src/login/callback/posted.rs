//! Repeats a POST as a GET, so that the browser sends its cookies.
//!
//! The parameters travel sealed. An IdP is asked to post a code so that it stays out of URLs, and
//! so out of logs and the browser's history (RFC 9700, section 4.3.1).

use super::visit::Visit;
use crate::base::error::{Error, error, refuse};
use crate::base::urls::form;
use crate::provider::Message;
use crate::registry::RegisteredProvider;
use crate::session::seal::Sealer;
use crate::web::response::Response;

const PARAM: &str = "sso_posted";

/// The largest total size of the parameters that we put into a redirect URL.
const MAX_BYTES: usize = 8192;

pub(super) fn repeat_as_get(sealer: &Sealer, visit: &Visit<'_>) -> Result<Response, Error> {
    let params = visit.message.params();
    // Encoding makes them no shorter, so long ones are refused without that work.
    let length: usize = params.iter().map(|(name, value)| name.len() + value.len()).sum();
    let params = (length <= MAX_BYTES).then(|| form(params));
    let Some(params) = params.filter(|params| params.len() <= MAX_BYTES) else {
        refuse!(
            TooLarge,
            "the posted parameters are over {MAX_BYTES} bytes, too many for a redirect"
        );
    };
    Ok(visit.redirect_to_self(&[(PARAM, &sealer.seal_text(&purpose(visit.provider), &params)?)]))
}

/// The posted message, if this is the GET that repeats one.
pub(super) fn unseal(
    sealer: &Sealer,
    provider: &RegisteredProvider,
    message: &Message,
) -> Result<Option<Message>, Error> {
    let Some(sealed) = message.get(PARAM)? else { return Ok(None) };
    let params: String = sealer.open_text(&purpose(provider), sealed).ok_or_else(|| {
        error!(
            UnknownRequest,
            "`sso_posted` cannot be decrypted: it was changed, or `secret` is unset or differs \
             between instances"
        )
    })?;
    Ok(Some(Message::new(&params, &[])))
}

fn purpose(provider: &RegisteredProvider) -> Vec<u8> {
    format!("posted callback {}", provider.scope()).into_bytes()
}
