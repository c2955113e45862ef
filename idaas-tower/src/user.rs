use std::ops::Deref;

use serde::{Serialize, Serializer};

/// The signed-in user: a request extension and, with axum, an extractor. Cloning is cheap.
///
/// It dereferences to [`CoreUser`](crate::CoreUser), which has the methods.
///
/// ```
/// async fn hello(user: idaas_tower::User) -> String {
///     format!("Hello, {}", user.name().unwrap_or(user.subject()))
/// }
/// ```
///
/// Take `Option<User>` under [`Require::optional`](crate::Require::optional). On a route that no
/// layer wraps, both answer 500 and say so.
#[derive(Clone, Debug)]
pub struct User {
    pub(crate) core: idaas_core::User,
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
