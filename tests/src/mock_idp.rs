//! The back channel of an IdP that serves many logins at once, for OIDC and CAS.

use std::collections::HashMap;
use std::error::Error;
use std::sync::Arc;

use http::{Request, Response};
use idaas_core::{HttpClient, async_trait};
use parking_lot::Mutex;

use crate::doubles::TestHttp;
use crate::{keys, oidc};

/// Each code or ticket works once, and only with the PKCE verifier or service that it was made for.
#[derive(Clone)]
pub struct BackChannel {
    documents: TestHttp,
    state: Arc<Mutex<Codes>>,
}

#[derive(Default)]
struct Codes {
    /// For each code, its PKCE challenge or service, and the reply.
    open: HashMap<String, (String, String)>,
    refused: usize,
}

impl BackChannel {
    pub fn new() -> Self {
        Self { documents: oidc::idp(), state: Arc::default() }
    }

    /// Returns the new code.
    pub fn issue(&self, proof: String, reply: String) -> String {
        let code = keys::unique();
        self.state.lock().open.insert(code.clone(), (proof, reply));
        code
    }

    pub fn refused(&self) -> usize {
        self.state.lock().refused
    }

    fn redeem(&self, code: &str, proof: &str) -> Option<String> {
        let mut state = self.state.lock();
        let found = state.open.remove(code).filter(|(wanted, _)| wanted == proof);
        state.refused += usize::from(found.is_none());
        found.map(|(_, reply)| reply)
    }
}

#[async_trait]
impl HttpClient for BackChannel {
    async fn send(
        &self,
        request: Request<Vec<u8>>,
        max_bytes: usize,
    ) -> Result<Response<Vec<u8>>, Box<dyn Error + Send + Sync>> {
        let query = request.uri().query().unwrap_or_default().as_bytes();
        let params: HashMap<_, _> =
            form_urlencoded::parse(query).chain(form_urlencoded::parse(request.body())).collect();
        let (status, body) = if let Some(code) = params.get("code") {
            let challenge = openssl::sha::sha256(params["code_verifier"].as_bytes());
            match self.redeem(code, &keys::b64url(challenge)) {
                Some(reply) => (200, reply),
                None => (400, r#"{"error": "invalid_grant"}"#.to_owned()),
            }
        } else if let Some(ticket) = params.get("ticket") {
            let refusal = "<authenticationFailure code='INVALID_TICKET'/>".to_owned();
            let content = self.redeem(ticket, &params["service"]).unwrap_or(refusal);
            (200, format!("<serviceResponse>{content}</serviceResponse>"))
        } else {
            return self.documents.send(request, max_bytes).await;
        };
        Ok(Response::builder().status(status).body(body.into_bytes())?)
    }
}
