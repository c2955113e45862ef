//! An application's own tower-sessions layer, outside ours.

use axum::Router;
use axum::extract::Path;
use axum::routing::get;
use idaas_tests::oidc::{self, Scripted};
use idaas_tower::{Require, SsoLayer};
use tower_sessions::{MemoryStore, Session, SessionManagerLayer};

use super::*;

async fn start() -> (App, Browser) {
    start_on(Adapter::Axum.app(), Require::optional(), MemoryStore::default()).await
}

/// `/put/{text}` keeps a note in the application's session, and `/note` shows it.
pub async fn start_on(app: App, require: Require, store: MemoryStore) -> (App, Browser) {
    let router = Router::new()
        .route("/", get(|| async { "home" }))
        .route(
            "/put/{text}",
            get(async |session: Session, Path(text): Path<String>| {
                session.insert("note", text).await.unwrap()
            }),
        )
        .route(
            "/note",
            get(async |session: Session| {
                session.get::<String>("note").await.unwrap().unwrap_or_default()
            }),
        )
        .layer(SsoLayer::new(app.sso.clone()).require(require))
        .layer(SessionManagerLayer::new(store));
    let browser = app.browser().routed(&app.url, &idaas_tests::doubles::serve(router).await);
    (app, browser)
}

async fn note(browser: &Browser) -> String {
    browser.get("/note").await.body
}

#[tokio::test]
async fn it_gets_a_new_id_at_login_and_keeps_what_the_visitor_put_in() {
    let (app, browser) = start().await;
    browser.get("/put/basket").await;
    let fixed = browser.copy();
    app.sign_in(&browser, json!({})).await;
    assert_eq!([note(&browser).await, note(&fixed).await], ["basket", ""]);
    app.sign_in(&browser, json!({})).await;
    assert_eq!(note(&browser).await, "basket", "the same user again");
}

#[tokio::test]
async fn nothing_passes_from_one_user_to_the_next() {
    for end in ["logout", "another user", "idle", "ended by the application"] {
        let (app, browser) = start().await;
        app.sign_in(&browser, json!({})).await;
        browser.get("/put/private").await;
        let old = browser.copy();
        assert_eq!(note(&browser).await, "private");
        match end {
            "logout" => drop(browser.post("/sso/logout", &[]).await),
            "another user" => app.sign_in(&browser, json!({"sub": "bob"})).await,
            "idle" => app.clock.advance(7200),
            _ => app.sso.end_sessions("corp", "alice").await.unwrap(),
        }
        assert_eq!([note(&browser).await, note(&old).await], ["", ""], "{end}");
    }
}

#[tokio::test]
async fn with_frame_ancestors_another_site_cannot_empty_it() {
    let plan = Adapter::Axum.plan();
    let app =
        plan.start(|sso| sso.provider("corp", jwt()).frame_ancestors(["https://portal.test"]));
    let (app, browser) = start_on(app, Require::login(), MemoryStore::default()).await;
    app.sign_in(&browser, json!({})).await;
    browser.get("/put/private").await;
    let image = browser.with("sec-fetch-site", "cross-site").with("sec-fetch-mode", "no-cors");
    image.get("/note").await.refusal("login_required");
    assert_eq!(note(&browser).await, "private");
}

#[tokio::test]
async fn a_bearer_tokens_user_owns_it_too() {
    let idp = Scripted::start(Adapter::Axum.plan(), oidc::provider().bearer_audience("api"));
    let [alice, bob] = ["alice", "bob"].map(|subject| {
        format!("Bearer {}", idp.token(json!({"aud": "api", "scope": "a", "sub": subject})))
    });
    let (_app, browser) = start_on(idp.app, Require::bearer(), MemoryStore::default()).await;
    let [alice, bob] = [alice, bob].map(|token| browser.with("authorization", &token));
    alice.get("/put/private").await;
    assert_eq!([note(&alice).await, note(&bob).await], ["private", ""]);
}
