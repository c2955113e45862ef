//! The operator's page: adds customers, and vouches for their domains.

use std::sync::Arc;

use askama::Template;
use axum::Form;
use axum::extract::{Path, Query, State};
use axum::response::{IntoResponse, Redirect};
use idaas_tower::Connection;
use serde::Deserialize;

use crate::access::{Operator, Token};
use crate::app::App;
use crate::db::{Added, Customer};
use crate::pages::{Failure, Page, form_status, render};

#[derive(Default, Deserialize)]
#[serde(default)]
pub(crate) struct NewCustomer {
    name: String,
    id: String,
    domains: String,
}

#[derive(Template)]
#[template(path = "operator.html")]
struct Overview {
    customers: Vec<Customer>,
    form: NewCustomer,
    problem: Option<String>,
    is_trying_out: bool,
}

#[derive(Template)]
#[template(path = "link.html")]
struct SetupLink<'a> {
    name: &'a str,
    url: String,
}

pub(crate) async fn enter(State(app): State<Arc<App>>, Query(token): Query<Token>) -> Page {
    Operator::with(&app, &token)?;
    Ok(token.into_cookie_for(&app, "/operator"))
}

pub(crate) async fn show(_: Operator, State(app): State<Arc<App>>) -> Page {
    overview(&app, NewCustomer::default(), None).await
}

/// Whoever holds a domain can sign in as any address in it. Here the operator's word is the proof.
/// Where customers sign themselves up, have them prove each domain first, such as by a DNS record.
pub(crate) async fn add(
    _: Operator,
    State(app): State<Arc<App>>,
    Form(form): Form<NewCustomer>,
) -> Page {
    let domains = match form.check() {
        Ok(domains) => domains,
        Err(problem) => return overview(&app, form, Some(problem)).await,
    };
    let (id, name, token) = (form.id.trim(), form.name.trim(), Token::generate()?);
    let problem = match app.database.add_customer(id, name, &domains, &token.hash()).await? {
        Added::Yes => {
            app.sso.reload_connection(id).await?;
            return setup_link(&app, id, name, &token);
        }
        Added::IdIsTaken => format!("Another customer has the id {id}."),
        Added::DomainIsTaken(domain) => format!("Another customer holds {domain}."),
    };
    overview(&app, form, Some(problem)).await
}

pub(crate) async fn renew_link(
    _: Operator,
    State(app): State<Arc<App>>,
    Path(id): Path<String>,
) -> Page {
    let (customer, token) =
        (app.database.customer(&id).await?.ok_or(Failure::NotFound)?, Token::generate()?);
    app.database.set_link(&id, &token.hash()).await?;
    setup_link(&app, &id, &customer.name, &token)
}

pub(crate) async fn remove(
    _: Operator,
    State(app): State<Arc<App>>,
    Path(id): Path<String>,
) -> Page {
    app.database.remove_customer(&id).await?;
    app.sso.reload_connection(&id).await?;
    Ok(Redirect::to("/operator").into_response())
}

async fn overview(app: &App, form: NewCustomer, problem: Option<String>) -> Page {
    let (customers, is_trying_out) = (app.database.customers().await?, app.playground.is_some());
    render(form_status(problem.is_some()), &Overview { customers, form, problem, is_trying_out })
}

fn setup_link(app: &App, id: &str, name: &str, token: &Token) -> Page {
    let url = format!("{}/setup/{id}/enter?token={}", app.sso.base_url(), token.expose());
    render(form_status(false), &SetupLink { name, url })
}

impl NewCustomer {
    /// Returns the normalized domains, or what is wrong.
    fn check(&self) -> Result<Vec<String>, String> {
        let (id, name) = (self.id.trim(), self.name.trim());
        let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
        if !(1..=100).contains(&name.chars().count()) {
            return Err("The name needs 1 to 100 characters.".to_owned());
        }
        if !(1..=64).contains(&id.len()) || !id.chars().all(is_plain) {
            return Err("The id needs 1 to 64 lower-case letters, digits or hyphens.".to_owned());
        }
        let texts = self.domains.split([',', ';', ' ']).filter(|text| !text.trim().is_empty());
        let normalize = |text: &str| {
            Connection::normalize_domain(text)
                .ok_or(format!("{text} is not a domain such as example.com."))
        };
        let mut domains = texts.map(normalize).collect::<Result<Vec<_>, _>>()?;
        domains.sort();
        domains.dedup();
        if domains.is_empty() {
            Err("Enter at least one email domain.".to_owned())
        } else {
            Ok(domains)
        }
    }
}
