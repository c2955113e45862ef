//! An application whose customers each bring their own identity provider (IdP). `README.md` has a
//! tour of the files.

mod access;
mod app;
mod args;
mod db;
mod dev_idp;
mod idp_form;
mod operator;
mod pages;
mod setup;
mod workspace;

use std::io::IsTerminal;
use std::net::SocketAddr;
use std::sync::Arc;

use clap::Parser;
use idaas_tower::store::RedisStore;
use idaas_tower::{BoxError, ConnectionSettings, Error, ErrorCode, Sso};
use tokio::net::TcpListener;
use tracing_subscriber::EnvFilter;

use self::access::Token;
use self::app::App;
use self::args::Args;
use self::db::Database;
use self::dev_idp::Playground;

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let args = Args::parse();
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_from_default_env().unwrap_or("warn,idaas=info".into()))
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .init();

    let listener = TcpListener::bind(args.listen).await;
    let listener =
        listener.map_err(|error| format!("cannot listen on {}: {error}", args.listen))?;
    let local_url = format!("http://localhost:{}", listener.local_addr()?.port());
    let database = Database::open(args.database.as_deref()).await?;
    let sso = single_sign_on(&args, args.base_url.as_ref().unwrap_or(&local_url), &database)?;

    let operator_token = match std::env::var("OPERATOR_TOKEN") {
        Ok(text) => {
            Token::from_setting(text).ok_or("OPERATOR_TOKEN needs 32 or more letters and digits")?
        }
        Err(_) => {
            let token = Token::generate()?;
            println!("Open {}/operator/enter?token={}", sso.base_url(), token.expose());
            token
        }
    };
    let playground = if args.is_trying_out() { Some(Playground::start().await?) } else { None };
    let app = App { sso, database, operator_hash: operator_token.hash(), playground };

    // With the client's address, one visitor cannot use up the lookups of unknown domains.
    let service = app::router(Arc::new(app)).into_make_service_with_connect_info::<SocketAddr>();
    Ok(axum::serve(listener, service).await?)
}

/// There is no fixed provider. Every user comes through a connection from the database.
fn single_sign_on(args: &Args, base_url: &str, database: &Database) -> Result<Sso, BoxError> {
    let mut networks = args.allowed_network.clone();
    if args.is_trying_out() {
        networks.push("127.0.0.1".to_owned());
    }
    let settings = ConnectionSettings::new().refresh(args.refresh()).allowed_networks(networks);
    let settings = args.saml_key.iter().fold(settings, ConnectionSettings::sp_key_file);

    let users = database.clone();
    let mut builder = Sso::builder(base_url)
        .connections(database.clone())
        .connection_settings(settings)
        .default_page("/workspace")
        .logout_page("/")
        .on_login(move |identity| {
            let users = users.clone();
            async move {
                let failed = |cause| {
                    Error::new(ErrorCode::Internal, format!("cannot save the user: {cause}"))
                };
                users.provision(&identity).await.map_err(failed)?;
                Ok(identity)
            }
        });
    if let Ok(secret) = std::env::var("SSO_SECRET") {
        builder = builder.secret(secret);
    }
    if let Ok(url) = std::env::var("REDIS_URL") {
        builder = builder.store(RedisStore::new(&url)?);
    }
    Ok(builder.build()?)
}
