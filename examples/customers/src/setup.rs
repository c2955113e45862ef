//! A customer's set-up page: describe the IdP, run a test login, and switch it on.

use std::sync::Arc;

use askama::Template;
use axum::Form;
use axum::extract::{Path, Query, State};
use axum::response::{IntoResponse, Redirect};
use idaas_tower::{ConnectionReport, Finding};
use serde::Deserialize;

use crate::access::{Admin, Token};
use crate::app::App;
use crate::db::Customer;
use crate::idp_form::{IdpForm, Protocol};
use crate::pages::{Failure, Page, form_status, render};

#[derive(Deserialize)]
pub(crate) struct Tab {
    protocol: Option<Protocol>,
}

#[derive(Template)]
#[template(path = "setup.html")]
struct Setup<'a> {
    customer: &'a Customer,
    form: &'a IdpForm,
    report: &'a ConnectionReport,
    findings: &'a [Finding],
    /// Whether the form shows the saved settings.
    is_saved: bool,
    /// Whether what was just typed has been refused.
    is_refused: bool,
    dev_metadata_url: Option<String>,
}

pub(crate) async fn enter(
    State(app): State<Arc<App>>,
    Path(id): Path<String>,
    Query(token): Query<Token>,
) -> Page {
    let Admin(customer) = Admin::with(&app, &id, &token).await?;
    Ok(token.into_cookie_for(&app, &path_of(&customer)))
}

pub(crate) async fn show(
    Admin(customer): Admin,
    State(app): State<Arc<App>>,
    Query(tab): Query<Tab>,
) -> Page {
    let mut form = IdpForm::showing(customer.settings.as_ref());
    let is_saved =
        customer.settings.is_some() && tab.protocol.is_none_or(|tab| tab == form.protocol);
    if !is_saved {
        form = IdpForm::default();
        form.protocol = tab.protocol.unwrap_or_default();
    }
    // Even for an empty form, the report has the values to enter at the IdP.
    let connection = match is_saved {
        true => customer.connection(),
        false => customer.connection_with(&form.to_settings(None)),
    };
    let report = app.sso.check_connection(&connection).await?;
    page(&app, &customer, &form, &report, is_saved, false)
}

pub(crate) async fn save(
    Admin(customer): Admin,
    State(app): State<Arc<App>>,
    Form(form): Form<IdpForm>,
) -> Page {
    let mut settings = form.to_settings(customer.settings.as_ref());
    let report = app.sso.check_connection(&customer.connection_with(&settings)).await?;
    // With `issuer` set, another IdP that later appears at the metadata's URL is refused.
    let entity_id =
        report.details().find_map(|(label, id)| (label == "IdP entity id").then_some(id));
    settings.extend(entity_id.map(|id| ("issuer".to_owned(), id.to_owned())));
    let Some(idp) = entity_id.or(report.issuer()).filter(|_| report.is_ok()) else {
        return page(&app, &customer, &form, &report, false, true);
    };
    app.database.set_settings(&customer.id, &settings, idp).await?;
    changed(&app, &customer).await
}

pub(crate) async fn test(Admin(customer): Admin, State(app): State<Arc<App>>) -> Page {
    let url = app.sso.test_login_url(&customer.connection(), &path_of(&customer))?;
    Ok(Redirect::to(&url).into_response())
}

pub(crate) async fn enable(Admin(customer): Admin, State(app): State<Arc<App>>) -> Page {
    match app.database.enable(&customer.id).await? {
        true => changed(&app, &customer).await,
        false => Err(Failure::Conflict("These settings have not passed a test login yet.")),
    }
}

pub(crate) async fn disable(Admin(customer): Admin, State(app): State<Arc<App>>) -> Page {
    app.database.disable(&customer.id).await?;
    changed(&app, &customer).await
}

/// Makes the change count on every instance at once, and goes back to the page.
async fn changed(app: &App, customer: &Customer) -> Page {
    app.sso.reload_connection(&customer.id).await?;
    Ok(Redirect::to(&path_of(customer)).into_response())
}

fn page(
    app: &App,
    customer: &Customer,
    form: &IdpForm,
    report: &ConnectionReport,
    is_saved: bool,
    is_refused: bool,
) -> Page {
    let findings = if is_saved || is_refused { report.findings() } else { &[] };
    let playground = app.playground.as_ref().filter(|_| form.protocol == Protocol::Saml);
    let dev_metadata_url =
        playground.map(|dev| dev.metadata_url(&app.sso, customer)).transpose()?;
    let setup = Setup { customer, form, report, findings, is_saved, is_refused, dev_metadata_url };
    render(form_status(is_refused), &setup)
}

fn path_of(customer: &Customer) -> String {
    format!("/setup/{}", customer.id)
}
