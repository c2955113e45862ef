//! The application with both customers: the hostile `corp`, and the ordinary `plain`.

use std::collections::HashMap;
use std::net::TcpListener;
use std::path::{Path, PathBuf};

use axum::routing::get;
use http::{Request, Response};
use idaas_benches::inputs::{self, AUDIENCE, ISSUER};
use idaas_benches::{actix_apps, logins, runtime};
use idaas_core::{BoxError, ConnectionSettings, HttpClient, async_trait};
use serde_json::{Value, json};

use super::ways::Way;

const REPLIES: &str = "replies.json";

/// The hostile customer's IdP. It answers at once by path, or never for a path that it lacks.
struct Idp(HashMap<String, String>);

#[async_trait]
impl HttpClient for Idp {
    async fn send(
        &self,
        request: Request<Vec<u8>>,
        _: usize,
    ) -> Result<Response<Vec<u8>>, BoxError> {
        match self.0.get(request.uri().path()) {
            Some(body) => Ok(Response::new(body.clone().into_bytes())),
            None => std::future::pending().await,
        }
    }
}

/// Writes what the server reads into a folder beside the program.
pub(super) fn prepare(way: &Way) -> PathBuf {
    let folder = std::env::current_exe().unwrap().with_file_name("customers");
    std::fs::create_dir_all(folder.join("connections")).unwrap();
    let plain = json!({
        "protocol": "jwt", "login_url": ISSUER, "issuer": ISSUER, "audience": AUDIENCE,
        "key": inputs::certificate_pem(), "domains": ["example.com"],
    });
    for (id, settings) in [("plain", &plain), ("corp", &way.settings)] {
        let lines = members(settings).join("\n");
        let text = format!("organization = '{id}'\nallow_guests = true\n{lines}\n");
        std::fs::write(folder.join(format!("connections/{id}.toml")), text).unwrap();
    }
    std::fs::write(folder.join(REPLIES), way.replies.to_string()).unwrap();
    folder
}

/// An object's members as TOML.
fn members(object: &Value) -> Vec<String> {
    let member = |(key, value): (&String, &Value)| match value.is_object() {
        true => format!("{key} = {{ {} }}", members(value).join(", ")),
        false => format!("{key} = {value}"),
    };
    object.as_object().unwrap().iter().map(member).collect()
}

/// It prints its address. `/auth` is guarded, and so is `/claims`, whose handler reads the claims.
pub fn serve(framework: &str, folder: &Path) {
    let idp = Idp(serde_json::from_slice(&std::fs::read(folder.join(REPLIES)).unwrap()).unwrap());
    let settings = ConnectionSettings::new().folder(folder.join("connections"));
    let sso = logins::builder().connection_settings(settings).unchecked_connection_client(idp);
    let (sso, listener) = (sso.build().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    println!("{}", listener.local_addr().unwrap());
    runtime().block_on(async {
        if framework == "axum" {
            let claims = async |user: idaas_tower::User| user.claims().len().to_string();
            let router = axum::Router::new()
                .route("/auth", get(async || "pong"))
                .route("/claims", get(claims))
                .route_layer(idaas_tower::SsoLayer::new(sso.clone()))
                .merge(idaas_tower::endpoints(&sso));
            listener.set_nonblocking(true).unwrap();
            let listener = tokio::net::TcpListener::from_std(listener).unwrap();
            return axum::serve(listener, router).await.unwrap();
        }
        let app = move || {
            use actix_web::web::resource;
            let guard = || idaas_actix::SsoMiddleware::new(sso.clone());
            let claims = async |user: idaas_actix::User| user.claims().len().to_string();
            actix_web::App::new()
                .service(resource("/auth").get(actix_apps::pong).wrap(guard()))
                .service(resource("/claims").get(claims).wrap(guard()))
                .service(idaas_actix::endpoints(&sso))
        };
        actix_web::HttpServer::new(app).workers(1).listen(listener).unwrap().run().await.unwrap();
    });
}
