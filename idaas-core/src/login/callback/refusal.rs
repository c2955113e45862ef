//! Why a callback did not sign anyone in.

use crate::base::code::ErrorCode;
use crate::base::error::{Error, error};
use crate::session::seal::Sealer;

const PURPOSE: &[u8] = b"stale callback";

/// An error, with what is needed to answer it well.
pub(super) struct Refusal {
    pub(super) error: Error,
    /// The page that the user wanted, as far as it is known. It has not been checked.
    pub(super) wanted_page: Option<String>,
    /// The state that the message names. It may be anyone's.
    pub(super) state: Option<String>,
    pub(super) cause: Cause,
}

/// Tells apart the refusals that an honest user can meet.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cause {
    /// This browser has no pending login for the message.
    NoPendingLogin,
    /// The message or its login has been used, perhaps by this browser a moment ago.
    Used,
    /// The message was once good, and may have been used then.
    Expired,
    /// Another try would end the same way.
    Other,
}

/// The code, the detail, the subject and the wanted page. Its JSON is part of the stored format.
type SealedRefusal = (String, String, Option<String>, Option<String>);

impl Refusal {
    pub(super) fn new(error: Error, wanted_page: Option<&str>) -> Self {
        let cause = match (error.code(), error.subject()) {
            (ErrorCode::UnknownRequest, _) => Cause::NoPendingLogin,
            (ErrorCode::Replayed, _) => Cause::Used,
            // With a subject, the signature was valid.
            (ErrorCode::Expired, Some(_)) => Cause::Expired,
            _ => Cause::Other,
        };
        let state = error.state().map(str::to_owned);
        Self { error, wanted_page: wanted_page.map(str::to_owned), state, cause }
    }

    pub(super) fn with_state(self, state: Option<&str>) -> Self {
        Self { state: state.map(str::to_owned).or(self.state), ..self }
    }

    /// A message without a state has other codes for two causes: `Unsolicited` if its pending
    /// login is gone, and `IdpRefused` if its CAS ticket is used.
    pub(super) fn of_stateless_message(self) -> Self {
        let cause = match self.error.code() {
            ErrorCode::Unsolicited => Cause::NoPendingLogin,
            ErrorCode::IdpRefused => Cause::Used,
            _ => self.cause,
        };
        Self { cause, ..self }
    }

    /// For carrying the refusal across a redirect. The state travels beside it.
    pub(super) fn seal(&self, sealer: &Sealer, page: Option<&str>) -> Result<String, Error> {
        let error = &self.error;
        sealer.seal_text(PURPOSE, &(error.code().as_str(), error.detail(), error.subject(), page))
    }

    pub(super) fn unseal(sealer: &Sealer, sealed: &str) -> Self {
        let Some((code, detail, subject, page)) =
            sealer.open_text::<SealedRefusal>(PURPOSE, sealed)
        else {
            return error!(Malformed, "`sso_stale` does not open").into();
        };
        let code = ErrorCode::parse(&code).unwrap_or(ErrorCode::Malformed);
        Self::new(Error::new(code, detail).about(subject.as_deref()), page.as_deref())
            .of_stateless_message()
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::new(error, None)
    }
}
