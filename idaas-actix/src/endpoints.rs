use actix_web::dev::{HttpServiceFactory, Payload, ServiceRequest, ServiceResponse, fn_service};
use actix_web::{Error, HttpRequest, web};
use idaas_core::Sso;
use idaas_core::adapter::Endpoints;

use crate::convert;

/// The SSO endpoints as a service, for an `App` in which the middleware wraps only scopes or
/// resources. Register it before any scope that could match their paths.
/// [`SsoMiddleware`](crate::SsoMiddleware) has an example.
pub fn endpoints(sso: &Sso) -> impl HttpServiceFactory + use<> {
    let sso = sso.clone();
    web::service(Endpoints::of(&sso).patterns()).finish(fn_service(
        move |request: ServiceRequest| {
            let (sso, (request, payload)) = (sso.clone(), request.into_parts());
            async move { Ok::<_, Error>(serve(&sso, request, payload).await) }
        },
    ))
}

pub(crate) async fn serve(sso: &Sso, request: HttpRequest, payload: Payload) -> ServiceResponse {
    let response = Endpoints::of(sso).serve(&convert::head(&request), payload).await;
    ServiceResponse::new(request, convert::response(response))
}
