//! The example application on actix-web.

use std::io;
use std::net::TcpListener;

use actix_web::dev::Server;
use actix_web::web::{self, Data, Html, Json};
use actix_web::{App, HttpServer};
use idaas_actix::{Require, SsoMiddleware, User};

use crate::Site;

/// A server that runs, once awaited, until the process ends.
pub fn serve(site: Site, listener: TcpListener) -> io::Result<Server> {
    let site = Data::new(site);
    let app = move || {
        let guard = SsoMiddleware::new(site.sso.clone());
        App::new()
            .app_data(site.clone())
            .service(web::resource("/ping").get(ping))
            .service(web::resource("/me/ping").get(ping).wrap(guard.clone()))
            .service(
                web::resource("/me").get(|user: User| async { Json(user) }).wrap(guard.clone()),
            )
            .service(
                web::resource("/api/me")
                    .get(|user: User| async { Json(user) })
                    .wrap(guard.clone().require(Require::bearer())),
            )
            .service(web::resource("/mail").get(mail).wrap(guard.clone()))
            .service(
                web::resource("/admin").get(admin).wrap(guard.require(Require::group("admins"))),
            )
            .service(idaas_actix::endpoints(&site.sso))
            .service(web::resource("/").get(home))
    };
    // Without half-closed connections, a login whose browser hangs up is taken back.
    Ok(HttpServer::new(app).h1_allow_half_closed(false).disable_signals().listen(listener)?.run())
}

async fn ping() -> &'static str {
    "pong"
}

async fn home(site: Data<Site>) -> Html {
    Html::new(site.page("Home", None))
}

async fn mail(site: Data<Site>, user: User) -> Html {
    Html::new(site.page("Mail", Some(&user)))
}

async fn admin(site: Data<Site>, user: User) -> Html {
    Html::new(site.page("Admin", Some(&user)))
}
