//! Converts requests and responses, because actix-web uses `http` 0.2 and the core uses `http` 1.

use actix_web::http::StatusCode;
use actix_web::{HttpRequest, HttpResponse};
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use idaas_core::{ErrorCode, adapter};

pub(crate) fn head(request: &HttpRequest) -> adapter::Request {
    let mut headers = HeaderMap::new();
    for (name, value) in request.headers() {
        if let (Ok(name), Ok(value)) =
            (HeaderName::try_from(name.as_str()), HeaderValue::from_bytes(value.as_bytes()))
        {
            headers.append(name, value);
        }
    }
    // Both versions accept the same methods, so this cannot fail. If it did, no endpoint serves
    // TRACE.
    let method = Method::try_from(request.method().as_str()).unwrap_or(Method::TRACE);
    let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
    adapter::Request::new(method, target, headers)
        .with_peer(request.peer_addr().map(|address| address.ip()))
}

pub(crate) fn response(response: http::Response<Bytes>) -> HttpResponse {
    let (parts, body) = response.into_parts();
    let mut builder = HttpResponse::build(
        StatusCode::from_u16(parts.status.as_u16()).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR),
    );
    for (name, value) in &parts.headers {
        builder.append_header((name.as_str(), value.as_bytes()));
    }
    if let Some(code) = parts.extensions.get::<ErrorCode>() {
        builder.extensions_mut().insert(*code);
    }
    builder.body(body)
}
