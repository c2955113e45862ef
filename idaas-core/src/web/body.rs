//! Reads the body of a POST to an SSO endpoint.

use std::pin::pin;

use bytes::{Buf, BufMut};
use futures_util::{Stream, StreamExt};

use super::request::Request;
use crate::base::error::{Error, error};
use crate::base::hold::Hold;
use crate::base::limits::CheckedLimits;

/// A body is held once as it came, and once as the message that is read from it.
const COPIES: usize = 2;

/// Reads the whole body, within the limits on its size and on the time it takes. `hold` grows as
/// the body arrives, so announcing a large one costs the provider nothing.
pub(crate) async fn read<D: Buf, E>(
    request: &Request,
    body: impl Stream<Item = Result<D, E>>,
    limits: &CheckedLimits,
    hold: &mut Hold,
) -> Result<Vec<u8>, Error> {
    let (limit, timeout) = (limits.message_bytes, limits.body_timeout);
    let too_large = || error!(TooLarge, "the body is over {limit} bytes (`limits.message_bytes`)");
    let announced = request.header("content-length").and_then(|length| length.parse::<u64>().ok());
    if announced.is_some_and(|length| length > limit as u64) {
        return Err(too_large());
    }
    let read = async {
        let (mut body, mut bytes) = (pin!(body), Vec::new());
        while let Some(chunk) = body.next().await {
            let chunk = chunk.map_err(|_| error!(Malformed, "the request body broke off"))?;
            if chunk.remaining() > limit - bytes.len() {
                return Err(too_large());
            }
            bytes.put(chunk);
            hold.grow_to(COPIES * bytes.len())?;
        }
        Ok(bytes)
    };
    let late = |_| {
        error!(RequestTimeout, "the body did not arrive within {timeout:?} (`limits.body_timeout`)")
    };
    tokio::time::timeout(timeout, read).await.map_err(late)?
}
