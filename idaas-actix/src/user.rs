use std::future::{Ready, ready};
use std::ops::Deref;

use actix_web::dev::Payload;
use actix_web::error::InternalError;
use actix_web::{Error, FromRequest, HttpMessage, HttpRequest};
use idaas_core::adapter::no_user;
use serde::{Serialize, Serializer};

use crate::convert;

/// The signed-in user: a request extension and an extractor. Cloning is cheap.
///
/// It dereferences to [`CoreUser`](crate::CoreUser), which has the methods.
///
/// ```
/// async fn hello(user: idaas_actix::User) -> String {
///     format!("Hello, {}", user.name().unwrap_or(user.subject()))
/// }
/// ```
///
/// Take `Option<User>` under [`Require::optional`](crate::Require::optional). On a route that no
/// middleware wraps, `User` answers 500 and says so; `Option<User>` can only log it, because Actix
/// turns every extractor error into `None`.
#[derive(Clone, Debug)]
pub struct User {
    pub(crate) core: idaas_core::User,
}

impl FromRequest for User {
    type Error = Error;
    type Future = Ready<Result<Self, Error>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        let extensions = request.extensions();
        let refusal = || {
            InternalError::from_response(
                "no signed-in user",
                convert::response(no_user(extensions.get())),
            )
            .into()
        };
        ready(extensions.get().cloned().ok_or_else(refusal))
    }
}

impl Deref for User {
    type Target = idaas_core::User;

    fn deref(&self) -> &Self::Target {
        &self.core
    }
}

impl From<idaas_core::User> for User {
    fn from(user: idaas_core::User) -> Self {
        Self { core: user }
    }
}

impl Serialize for User {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.core.serialize(serializer)
    }
}
