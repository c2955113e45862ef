//! Finds out on first use how the backing store writes, and whether it keeps what it is given.
//!
//! A store that silently drops writes would look like an empty one: every token could be used
//! twice, and no wrong password would be counted. So no call goes through until the store has
//! added, overwritten and deleted a test record.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::watch;
use tower_sessions_core::session::{Id, Record};
use tower_sessions_core::session_store;

use super::records::{Records, Save};
use crate::base::clock::{from_unix, unix};
use crate::base::crypto::random;
use crate::store::error::StoreError;

/// A check that takes longer has failed, so that a call that hangs does not block all later checks.
const GIVE_UP_AFTER: Duration = Duration::from_secs(60);
/// How long a test record lasts if it is left behind.
const RECORD_SECONDS: u64 = 300;

/// How the store saves, or why it cannot be used.
type Outcome = Result<Save, String>;

#[derive(Default)]
pub(super) struct FirstUseCheck {
    passed: Arc<OnceLock<Save>>,
    /// Where the latest check announces its outcome.
    latest: Mutex<Option<watch::Receiver<Option<Outcome>>>>,
}

impl FirstUseCheck {
    /// Returns how the store saves. Until a check has passed, this joins the one that is running
    /// or starts another.
    pub(super) async fn pass(&self, records: &Arc<Records>) -> Result<Save, StoreError> {
        if let Some(save) = self.passed.get() {
            return Ok(*save);
        }
        let mut check = self.join_or_start(records)?;
        let outcome = check.wait_for(Option::is_some).await.ok().and_then(|seen| seen.clone());
        let outcome = outcome.unwrap_or_else(|| Err("its check was interrupted".to_owned()));
        outcome.map_err(|reason| refusal(&reason))
    }

    fn join_or_start(
        &self,
        records: &Arc<Records>,
    ) -> Result<watch::Receiver<Option<Outcome>>, StoreError> {
        let mut latest = self.latest.lock();
        if let Some(check) = &*latest {
            // The task also ends, with no outcome, if its runtime shuts down.
            let has_ended = check.has_changed().is_err();
            let has_passed: Option<bool> = check.borrow().as_ref().map(Result::is_ok);
            if has_passed.unwrap_or(!has_ended) {
                return Ok(check.clone());
            }
        }
        let runtime = Handle::try_current().map_err(|_| refusal("it needs a tokio runtime"))?;
        let (announce, check) = watch::channel(None);
        let (records, passed) = (records.clone(), self.passed.clone());
        // A task of its own finishes even if every caller's timeout comes first.
        runtime.spawn(async move {
            let outcome = tokio::time::timeout(GIVE_UP_AFTER, try_out(&records)).await;
            let outcome: Outcome = outcome
                .unwrap_or_else(|_| Err(format!("it did not answer within {GIVE_UP_AFTER:?}")));
            match &outcome {
                Ok(save) => _ = passed.set(*save),
                // Only `latest` is listening, so no request is left to log the reason.
                Err(reason) if announce.receiver_count() <= 1 => {
                    tracing::error!("{}", refusal(reason));
                }
                Err(_) => {}
            }
            announce.send_replace(Some(outcome));
        });
        Ok(latest.insert(check).clone())
    }
}

/// Each check has a record of its own. One that an earlier check left behind would make a `save`
/// that only updates look like one that inserts.
async fn try_out(records: &Records) -> Outcome {
    let id = Id(i128::from_le_bytes(random().map_err(|error| error.to_string())?));
    let [first, second, third] = [1, 2, 3].map(|version| test_record(id, version));
    let load = async || records.load(&id).await.map_err(|error| failed("read", error));
    let holds = async |record: &Record| {
        load().await.map(|found| {
            found.is_some_and(|found| {
                found.data == record.data && found.expiry_date >= record.expiry_date
            })
        })
    };
    let write_failed = |error| failed("write", error);

    records.save(&first).await.map_err(write_failed)?;
    let save = if load().await?.is_some() { Save::Inserts } else { Save::OnlyUpdates };
    if let Save::OnlyUpdates = save {
        records.create(&first).await.map_err(write_failed)?;
    }
    if !holds(&first).await? {
        return Err(format!(
            "it loses writes: a record could not be read back after `save` or `create`. {ADVICE}"
        ));
    }

    records.save(&second).await.map_err(write_failed)?;
    if !holds(&second).await? {
        return Err(format!(
            "it loses overwrites: a record had its old value or expiry after `save`. {ADVICE}"
        ));
    }
    if let Save::OnlyUpdates = save
        && records.create(&third).await.map_err(write_failed)?
        && !holds(&third).await?
    {
        return Err("it loses writes: for an id in use, `create` reports success, but neither \
                    writes the record nor picks another id. Use another store"
            .to_owned());
    }

    records.delete(&id).await.map_err(|error| failed("delete", error))?;
    if load().await?.is_some() {
        return Err(format!("it loses deletes: a record was still there after `delete`. {ADVICE}"));
    }
    Ok(save)
}

const ADVICE: &str = "Use a store in which a read sees every finished write, with no cache and no \
                      read replica";

fn test_record(id: Id, version: u64) -> Record {
    let expiry = from_unix(unix(SystemTime::now()) + RECORD_SECONDS + version);
    let data = [("idaas.check".to_owned(), version.into())].into();
    Record { id, data, expiry_date: expiry.into() }
}

fn failed(action: &str, error: session_store::Error) -> String {
    format!(
        "it could not {action} a test record ({error}). Check that it is reachable and writable, \
         and that its table exists: an SQL store makes that in `migrate`"
    )
}

fn refusal(reason: &str) -> StoreError {
    StoreError::new(format_args!("the tower-sessions store cannot be used, because {reason}"))
}
