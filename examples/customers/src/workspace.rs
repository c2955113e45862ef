//! The product itself: a public page, and a page for each organization's members.

use std::sync::Arc;

use askama::Template;
use axum::extract::State;
use axum::http::StatusCode;
use idaas_tower::User;

use crate::app::App;
use crate::db::Member;
use crate::pages::{Failure, Page, render};

#[derive(Template)]
#[template(path = "home.html")]
struct Home;

#[derive(Template)]
#[template(path = "workspace.html")]
struct Workspace<'a> {
    organization: &'a str,
    user: &'a User,
    members: Vec<Member>,
    logout_url: String,
}

pub(crate) async fn home() -> Page {
    render(StatusCode::OK, &Home)
}

/// The guard lets every customer's users in, so each query is limited to the user's organization.
pub(crate) async fn show(user: User, State(app): State<Arc<App>>) -> Page {
    let id = user.organization().ok_or(Failure::NotFound)?;
    let customer = app.database.customer(id).await?.ok_or(Failure::NotFound)?;
    let (members, logout_url) = (app.database.members(id).await?, app.sso.logout_url());
    render(
        StatusCode::OK,
        &Workspace { organization: &customer.name, user: &user, members, logout_url },
    )
}
