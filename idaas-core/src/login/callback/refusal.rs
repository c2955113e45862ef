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
    /// Whether a callback that has already succeeded would fail like this when opened again.
    pub(super) may_be_repeat: bool,
}

/// The code, the detail, the subject and the wanted page. Its JSON is part of the stored format.
type SealedRefusal = (String, String, Option<String>, Option<String>);

impl Refusal {
    pub(super) fn new(error: Error, wanted_page: Option<&str>) -> Self {
        let may_be_repeat = match error.code() {
            // With a subject, the signature was valid, so the message was once a good one.
            ErrorCode::Replayed | ErrorCode::Expired => error.subject().is_some(),
            ErrorCode::UnknownRequest => true,
            _ => false,
        };
        Self { error, wanted_page: wanted_page.map(str::to_owned), may_be_repeat }
    }

    /// Sets `may_be_repeat` for two more errors. When a callback without a state is opened again,
    /// it fails as `Unsolicited`, because its pending login is gone, or as `IdpRefused`, because
    /// its CAS ticket is used.
    pub(super) fn of_stateless_message(self) -> Self {
        let looks_used =
            matches!(self.error.code(), ErrorCode::Unsolicited | ErrorCode::IdpRefused);
        Self { may_be_repeat: self.may_be_repeat || looks_used, ..self }
    }

    /// For carrying the refusal across a redirect.
    pub(super) fn seal(&self, sealer: &Sealer) -> Result<String, Error> {
        let error = &self.error;
        sealer.seal_text(
            PURPOSE,
            &(error.code().as_str(), error.detail(), error.subject(), &self.wanted_page),
        )
    }

    pub(super) fn unseal(sealer: &Sealer, sealed: &str) -> Self {
        let Some((code, detail, subject, page)) =
            sealer.open_text::<SealedRefusal>(PURPOSE, sealed)
        else {
            return error!(Malformed, "`sso_stale` does not open").into();
        };
        let code = ErrorCode::parse(&code).unwrap_or(ErrorCode::Malformed);
        Self::new(Error::new(code, detail).about(subject.as_deref()), page.as_deref())
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::new(error, None)
    }
}
