//! The callback, `/sso/{id}/callback`, where the IdP sends the browser back with its answer.
//!
//! | Step | Asks | Outcome | File |
//! | --- | --- | --- | --- |
//! | 1. Classify | What kind of request is this? | `Arrival` | `arrival.rs` |
//! | 2. Verify | Is the message genuine, and is this its first use? | `VerifiedLogin` | `steps.rs` |
//! | 3. Bind | Did this browser ask for it? | `BoundLogin` | `binding.rs` |
//! | 4. Admit | Does the application want this user? | A session | `steps.rs` |
//!
//! Steps 3 and 4 each need the outcome of the step before, so verifying and binding cannot be
//! skipped. Any step can end in a `Refusal`, which `recovery.rs` turns into a redirect to the
//! wanted page, a new login or an error page.
//!
//! # Redirects to itself
//!
//! Browsers send no `SameSite=Lax` cookie with a POST from another site, but they do with the GET
//! after a redirect. So the callback redirects to itself whenever it needs cookies that a request
//! lacks. Each such redirect has a parameter of ours:
//!
//! | Parameter | Follows | Carries |
//! | --- | --- | --- |
//! | `sso_posted` | A POST that cannot be verified without the cookies | Its parameters, sealed |
//! | `sso_ticket` | A POST that has passed step 2 | The ticket of the parked login |
//! | `sso_stale` | A refused POST, or a message that came twice | The sealed refusal, in case its user is signed in |
//! | `sso_state`, `sso_page` | The same, beside a ticket or a refusal | Where to start again. Neither is trusted. |
//! | `sso_landing` | A login in a browser that sent no browser key | The page to go to if the session cookie came back |

mod answers;
mod arrival;
mod binding;
mod posted;
mod recovery;
mod refusal;
mod steps;
mod turns;
mod visit;

pub(crate) use self::answers::Answers;
pub(super) use self::arrival::{PAGE_PARAM, TICKET_PARAM};
pub(crate) use self::recovery::Recovery;
pub(crate) use self::steps::Callback;
