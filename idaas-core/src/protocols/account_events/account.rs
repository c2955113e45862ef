//! The accounts and organizational units in events. IDaaS spells several fields in two ways.

use std::fmt;
use std::time::SystemTime;

use serde_json::{Map, Value};

use crate::base::clock::from_unix_millis;
use crate::base::json;
use crate::base::secret::Secret;

type Object = Map<String, Value>;

/// An account at IDaaS, as one event describes it. Only the id is always there.
#[derive(Clone)]
pub struct Account {
    id: String,
    username: Option<String>,
    display_name: Option<String>,
    email: Option<String>,
    is_email_verified: bool,
    external_id: Option<String>,
    is_enabled: Option<bool>,
    locked_until: Option<SystemTime>,
    expires_at: Option<SystemTime>,
    updated_at: Option<SystemTime>,
    units: Vec<Unit>,
    primary_unit_id: Option<String>,
    password: Option<Secret>,
}

/// An organizational unit at IDaaS, such as a department.
#[derive(Clone, Debug)]
pub struct Unit {
    id: String,
    name: Option<String>,
    parent_id: Option<String>,
    is_primary: bool,
}

impl Account {
    /// The user id, such as `user_…`. It never changes.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The name with which the user signs in.
    pub fn username(&self) -> Option<&str> {
        self.username.as_deref()
    }

    /// The name to show.
    pub fn display_name(&self) -> Option<&str> {
        self.display_name.as_deref()
    }

    /// The email address, verified or not.
    pub fn email(&self) -> Option<&str> {
        self.email.as_deref()
    }

    /// Whether IDaaS says that the email address is verified.
    pub fn is_email_verified(&self) -> bool {
        self.is_email_verified
    }

    /// The account's id in the system from which IDaaS imported it.
    pub fn external_id(&self) -> Option<&str> {
        self.external_id.as_deref()
    }

    /// Whether the account is enabled, if the event says.
    pub fn is_enabled(&self) -> Option<bool> {
        self.is_enabled
    }

    /// When the account's lock ends.
    pub fn locked_until(&self) -> Option<SystemTime> {
        self.locked_until
    }

    /// When the account expires.
    pub fn expires_at(&self) -> Option<SystemTime> {
        self.expires_at
    }

    /// When the account was last changed.
    pub fn updated_at(&self) -> Option<SystemTime> {
        self.updated_at
    }

    /// The organizational units that the account belongs to.
    pub fn units(&self) -> &[Unit] {
        &self.units
    }

    /// The id of the primary one among them.
    pub fn primary_unit_id(&self) -> Option<&str> {
        let flagged = || self.units.iter().find(|unit| unit.is_primary).map(Unit::id);
        self.primary_unit_id.as_deref().or_else(flagged)
    }

    /// The password in clear, if an administrator has IDaaS send it. Never log it.
    pub fn expose_password(&self) -> Option<&str> {
        self.password.as_ref().map(Secret::expose)
    }

    pub(super) fn read(data: &Object, id: Option<&str>, password: Option<Secret>) -> Option<Self> {
        let units = ["organizationalUnits", "userOrganizationalUnits"].map(|name| data.get(name));
        let units = units.into_iter().flatten().map(Unit::read_all).find(|units| !units.is_empty());
        let status = text(data, &["status"]).unwrap_or_default().to_ascii_lowercase();
        Some(Self {
            id: text(data, &["userId"]).or(id.map(str::to_owned))?,
            username: text(data, &["username"]),
            display_name: text(data, &["displayName"]),
            email: text(data, &["email"]),
            is_email_verified: flag(data, "emailVerified"),
            external_id: text(data, &["externalId", "userExternalId"]),
            is_enabled: match status.as_str() {
                "enabled" => Some(true),
                "disabled" => Some(false),
                _ => None,
            },
            locked_until: time(data, &["lockExpireTime"]),
            expires_at: time(data, &["accountExpireTime"]),
            updated_at: time(data, &["lastUpdatedTime", "updateTime"]),
            units: units.unwrap_or_default(),
            primary_unit_id: text(data, &["primaryOrganizationalUnitId"]),
            password,
        })
    }
}

impl fmt::Debug for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Account").field("id", &self.id).finish_non_exhaustive()
    }
}

impl Unit {
    /// The unit's id, such as `ou_…`.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The unit's name.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The id of the unit that this one is part of.
    pub fn parent_id(&self) -> Option<&str> {
        self.parent_id.as_deref()
    }

    fn read_all(list: &Value) -> Vec<Self> {
        let mut units = Vec::new();
        json::each_object(list, &mut |unit| units.extend(Self::read(unit, None)));
        units
    }

    pub(super) fn read(data: &Object, id: Option<&str>) -> Option<Self> {
        Some(Self {
            id: text(data, &["organizationalUnitId"]).or(id.map(str::to_owned))?,
            name: text(data, &["name", "organizationalUnitName"]),
            parent_id: text(data, &["parentId"]),
            is_primary: flag(data, "primary"),
        })
    }
}

/// The first of these fields that is not blank.
pub(super) fn text(object: &Object, names: &[&str]) -> Option<String> {
    names.iter().find_map(|name| json::text(object.get(*name)?))
}

/// Times are milliseconds, often in a string. One that is not set is `-1`.
pub(super) fn time(object: &Object, names: &[&str]) -> Option<SystemTime> {
    let millis = |name: &&str| u64::try_from(json::integer(object.get(*name)?)?).ok();
    names.iter().find_map(millis).filter(|millis| *millis > 0).map(from_unix_millis)
}

fn flag(object: &Object, name: &str) -> bool {
    object.get(name).and_then(json::flag) == Some(true)
}
