use std::future::{Ready, ready};
use std::rc::Rc;

use actix_web::body::EitherBody;
use actix_web::dev::{Service, ServiceRequest, ServiceResponse, Transform, forward_ready};
use actix_web::http::header::{CONTENT_SECURITY_POLICY, COOKIE, HeaderValue};
use actix_web::{Error, HttpMessage};
use idaas_core::adapter::{Endpoints, Guard, Pass};
use idaas_core::{Require, Sso};

use crate::endpoints::serve;
use crate::{ResponseFuture, User, convert};

/// Puts the app, scope or resource that it wraps behind single sign-on.
///
/// ```
/// use actix_web::web::{self, ServiceConfig};
/// use idaas_actix::{Require, Sso, SsoMiddleware};
///
/// fn routes(config: &mut ServiceConfig, sso: Sso) {
///     let admins_only = SsoMiddleware::new(sso.clone()).require(Require::group("admins"));
///     let admin = web::scope("/admin").route("", web::get().to(|| async { "for admins" }));
///     config.service(idaas_actix::endpoints(&sso)).service(admin.wrap(admins_only));
/// }
/// ```
///
/// The middleware also serves the SSO endpoints, but only those requests that reach it. If it wraps
/// only a part of the `App`, as here, add [`endpoints`](crate::endpoints()).
#[derive(Clone, Debug)]
pub struct SsoMiddleware {
    guard: Guard,
}

impl SsoMiddleware {
    /// Lets any signed-in user pass.
    pub fn new(sso: Sso) -> Self {
        Self { guard: Guard::new(sso) }
    }

    /// Says who may pass. Further calls add to the rule.
    #[must_use]
    pub fn require(self, require: Require) -> Self {
        Self { guard: self.guard.require(require) }
    }
}

impl<S, B> Transform<S, ServiceRequest> for SsoMiddleware
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = Error> + 'static,
    B: 'static,
{
    type Response = ServiceResponse<EitherBody<B>>;
    type Error = Error;
    type Transform = SsoService<S>;
    type InitError = ();
    type Future = Ready<Result<SsoService<S>, ()>>;

    fn new_transform(&self, inner: S) -> Self::Future {
        ready(Ok(SsoService { inner: Rc::new(inner), guard: Rc::new(self.guard.clone()) }))
    }
}

/// The service that [`SsoMiddleware`] makes. A refusal is an ordinary response, and the bodies of
/// guarded routes pass through unread.
#[derive(Debug)]
pub struct SsoService<S> {
    inner: Rc<S>,
    guard: Rc<Guard>,
}

impl<S, B> Service<ServiceRequest> for SsoService<S>
where
    S: Service<ServiceRequest, Response = ServiceResponse<B>, Error = Error> + 'static,
    B: 'static,
{
    type Response = ServiceResponse<EitherBody<B>>;
    type Error = Error;
    type Future = ResponseFuture<S::Future, B>;

    forward_ready!(inner);

    fn call(&self, request: ServiceRequest) -> Self::Future {
        if Endpoints::of(self.guard.sso()).contains(request.uri().path()) {
            let (guard, (request, payload)) = (self.guard.clone(), request.into_parts());
            return ResponseFuture::boxed(async move {
                Ok(serve(guard.sso(), request, payload).await.map_into_right_body())
            });
        }
        let outer = request.extensions().get::<User>().map(|user| user.core.clone());
        let cookies = request.headers().get_all(COOKIE).map(|value| value.as_bytes());
        if let Some(pass) = self.guard.pass_now(cookies, outer.as_ref()) {
            attach(&request, pass);
            return ResponseFuture::inner(self.inner.call(request));
        }

        let (guard, inner) = (self.guard.clone(), self.inner.clone());
        ResponseFuture::boxed(async move {
            match guard.decide(&convert::head(request.request()), outer.as_ref()).await {
                Err(response) => {
                    Ok(request.into_response(convert::response(response)).map_into_right_body())
                }
                Ok(pass) => {
                    attach(&request, pass);
                    let mut response = inner.call(request).await?;
                    if let Some(Ok(policy)) = guard.frame_policy().map(HeaderValue::from_str) {
                        response.headers_mut().append(CONTENT_SECURITY_POLICY, policy);
                    }
                    Ok(response.map_into_left_body())
                }
            }
        })
    }
}

fn attach(request: &ServiceRequest, pass: Pass) {
    let mut extensions = request.extensions_mut();
    match pass.into_user() {
        Ok(user) => drop(extensions.insert(User::from(user))),
        Err(pass) => {
            extensions.remove::<User>();
            extensions.insert(pass);
        }
    }
}
