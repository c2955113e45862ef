//! One account event.

use std::fmt;
use std::sync::Arc;
use std::time::SystemTime;

use serde_json::{Map, Value};

use super::account::{Account, Unit, text, time};
use super::kind::EventKind;
use crate::base::json;
use crate::base::secret::Secret;

const TYPE_PREFIX: &str = "urn:alibaba:idaas:app:event:";

/// A change at IDaaS, whose signature has been verified. Its `Debug` output has no personal data.
#[derive(Clone)]
pub struct AccountEvent {
    provider: Arc<str>,
    pub(crate) organization: Option<Arc<str>>,
    id: String,
    event_type: String,
    kind: EventKind,
    occurred_at: Option<SystemTime>,
    subject: Option<String>,
    account: Option<Account>,
    unit: Option<Unit>,
    data: Map<String, Value>,
}

impl AccountEvent {
    /// The id of the provider or connection that sent it.
    pub fn provider(&self) -> &str {
        &self.provider
    }

    /// The organization of the [connection](crate::Connection) that sent it, or `None` for a fixed
    /// provider. A customer can sign any event, so let it change only that organization's data.
    pub fn organization(&self) -> Option<&str> {
        self.organization.as_deref()
    }

    /// The id that IDaaS has given the event.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// What has happened.
    pub fn kind(&self) -> EventKind {
        self.kind
    }

    /// The type as IDaaS spells it, such as `urn:alibaba:idaas:app:event:ud:user:disable`.
    pub fn event_type(&self) -> &str {
        &self.event_type
    }

    /// When it happened. Events may arrive out of order.
    pub fn occurred_at(&self) -> Option<SystemTime> {
        self.occurred_at
    }

    /// The id at IDaaS of the account, unit or group that it is about.
    pub fn subject(&self) -> Option<&str> {
        self.subject.as_deref()
    }

    /// The account, if the kind begins with `User`.
    pub fn account(&self) -> Option<&Account> {
        self.account.as_ref()
    }

    /// The organizational unit, if the kind begins with `Unit`.
    pub fn unit(&self) -> Option<&Unit> {
        self.unit.as_ref()
    }

    /// The event's whole `bizData`, for groups and custom fields. Passwords have been taken out.
    pub fn data(&self) -> &Map<String, Value> {
        &self.data
    }

    /// The account, if the event says that it may no longer sign in.
    pub(crate) fn leaver(&self, now: SystemTime) -> Option<&Account> {
        self.account().filter(|account| match self.kind {
            EventKind::UserDisabled | EventKind::UserLocked | EventKind::UserDeleted => true,
            EventKind::UserEnabled | EventKind::UserUnlocked | EventKind::Unknown => false,
            // So a full synchronization makes up for an event that was missed.
            _ => {
                account.is_enabled() == Some(false)
                    || account.locked_until().is_some_and(|end| now < end)
                    || account.expires_at().is_some_and(|end| end <= now)
            }
        })
    }

    /// Reads one item of `eventData`. What cannot be read is left out, so that one odd event does
    /// not hold the others up.
    pub(super) fn read(provider: &Arc<str>, mut item: Map<String, Value>) -> Self {
        let (data, item) = (item.remove("bizData"), &item);
        let event_type = text(item, &["eventType"]).unwrap_or_default();
        let name = event_type.strip_prefix(TYPE_PREFIX).unwrap_or_default();
        let mut data = match data.and_then(json::unquoted) {
            Some(Value::Object(data)) => data,
            _ => Map::new(),
        };
        let password = text(&data, &["password"]).map(Secret::from);
        remove_passwords(&mut data);
        let biz_id = text(item, &["bizId"]);
        let account = (name.starts_with("ud:user:"))
            .then(|| Account::read(&data, biz_id.as_deref(), password))
            .flatten();
        let unit = (name.starts_with("ud:organizational_unit:"))
            .then(|| Unit::read(&data, biz_id.as_deref()))
            .flatten();
        Self {
            provider: provider.clone(),
            organization: None,
            id: text(item, &["eventId"]).unwrap_or_default(),
            kind: EventKind::parse(name),
            occurred_at: time(item, &["eventTime"]),
            subject: account.as_ref().map(|account| account.id().to_owned()).or(biz_id),
            event_type,
            account,
            unit,
            data,
        }
    }
}

impl fmt::Debug for AccountEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AccountEvent")
            .field("provider", &self.provider)
            .field("id", &self.id)
            .field("kind", &self.kind)
            .field("subject", &self.subject)
            .finish_non_exhaustive()
    }
}

fn remove_passwords(object: &mut Map<String, Value>) {
    fn within(value: &mut Value) {
        match value {
            Value::Object(object) => remove_passwords(object),
            Value::Array(items) => items.iter_mut().for_each(within),
            _ => {}
        }
    }
    object.retain(|name, _| !name.to_ascii_lowercase().ends_with("password"));
    object.values_mut().for_each(within);
}
