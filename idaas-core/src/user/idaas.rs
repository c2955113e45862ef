//! The claims of Alibaba Cloud IDaaS.

use std::fmt;

use serde_json::{Map, Value};

use super::application::Application;
use crate::base::json;

/// The claims that may hold the application list.
pub(crate) const APP_LIST: [&str; 2] = ["appListJson", "appList"];

/// A typed view of the claims that IDaaS sends. An absent, null or empty claim is `None`.
///
/// ```
/// fn department(user: &idaas_core::User) -> &str {
///     user.idaas().ou_name().unwrap_or("unknown")
/// }
/// ```
#[derive(Clone, Copy)]
pub struct IdaasClaims<'a> {
    pub(super) claims: &'a Map<String, Value>,
}

macro_rules! text_claims {
    ($($(#[$doc:meta])+ $method:ident: $($name:literal)|+;)+) => {$(
        $(#[$doc])+
        pub fn $method(&self) -> Option<&'a str> {
            [$($name),+].iter().find_map(|name| self.claims.get(*name)?.as_str().filter(|text| !text.is_empty()))
        }
    )+};
}

impl<'a> IdaasClaims<'a> {
    text_claims! {
        /// `username`: the account name.
        username: "username";
        /// `idpUsername`: the account name at IDaaS, where the application has its own.
        idp_username: "idpUsername";
        /// `mobile`: the phone number.
        mobile: "mobile" | "phone_number";
        /// `externalId`: the account's id in the system it was synchronized from.
        external_id: "externalId";
        /// `udAccountUuid`: the directory's id of the account. Despite its name, not a UUID.
        account_uuid: "udAccountUuid";
        /// `ouId`: the id of the organizational unit.
        ou_id: "ouId" | "ou_id";
        /// `ouName`: the name of the organizational unit.
        ou_name: "ouName" | "ou_name";
        /// `openId`.
        open_id: "openId";
        /// `enterpriseId`: the tenant.
        enterprise_id: "enterpriseId";
        /// `instanceId`: the IDaaS instance.
        instance_id: "instanceId";
        /// `applicationName`: this application's name in the console.
        application_name: "applicationName";
        /// `aliyunDomain`.
        aliyun_domain: "aliyunDomain";
        /// `purchaseId`.
        purchase_id: "purchaseId";
    }

    /// One entry of `extendFields`, the attributes that an administrator defined.
    pub fn extend_field(&self, name: &str) -> Option<&'a Value> {
        self.claims.get("extendFields")?.get(name).filter(|value| !value.is_null())
    }

    /// `psSystemPrivileges`: roles and permissions, by permission system.
    pub fn privileges(&self) -> Vec<SystemPrivileges<'a>> {
        let systems = self.claims.get("psSystemPrivileges").map(json::items).unwrap_or_default();
        systems
            .iter()
            .filter(|system| system.is_object())
            .map(|claims| SystemPrivileges { claims })
            .collect()
    }

    /// The user's applications, if the IDaaS console is set to include them in the token. Empty if
    /// they are absent or unreadable.
    pub fn applications(&self) -> Vec<Application> {
        let list = APP_LIST.iter().find_map(|name| self.claims.get(*name));
        list.into_iter()
            .flat_map(Application::list_in_claim)
            .map(|(application, _)| application)
            .collect()
    }
}

impl fmt::Debug for IdaasClaims<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IdaasClaims").field("username", &self.username()).finish_non_exhaustive()
    }
}

/// What a user may do in one IDaaS permission system.
#[derive(Clone, Copy, Debug)]
pub struct SystemPrivileges<'a> {
    claims: &'a Value,
}

impl<'a> SystemPrivileges<'a> {
    /// `systemId`.
    pub fn system_id(&self) -> Option<&'a str> {
        self.claims.get("systemId")?.as_str()
    }

    /// `systemName`.
    pub fn system_name(&self) -> Option<&'a str> {
        self.claims.get("systemName")?.as_str()
    }

    /// `roles`, as IDaaS sent them.
    pub fn roles(&self) -> &'a [Value] {
        self.list("roles")
    }

    /// `permissions`, as IDaaS sent them.
    pub fn permissions(&self) -> &'a [Value] {
        self.list("permissions")
    }

    fn list(&self, name: &str) -> &'a [Value] {
        self.claims.get(name).and_then(Value::as_array).map_or(&[], Vec::as_slice)
    }
}
