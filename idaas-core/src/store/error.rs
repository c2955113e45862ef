//! A failure of the store.

use std::fmt;

use crate::base::code::ErrorCode;
use crate::base::error::Error;

/// A failure of the store. The request gets a 503.
#[derive(Debug)]
pub struct StoreError {
    pub(super) error: Error,
}

impl StoreError {
    /// `cause` is logged, so it must hold no password.
    pub fn new(cause: impl fmt::Display) -> Self {
        let detail = format!("the store failed: {cause}");
        Self { error: Error::new(ErrorCode::StoreUnavailable, detail) }
    }
}

impl fmt::Display for StoreError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.error.detail())
    }
}

impl std::error::Error for StoreError {}

impl From<StoreError> for Error {
    fn from(failure: StoreError) -> Self {
        failure.error
    }
}
