//! A scripted SAML IdP: messages are text, which tests edit before or after signing.

mod crypto;
pub mod generated;
pub mod xmlsec;

use std::io::{Read, Write};
use std::path::PathBuf;

use idaas_core::Saml;
use openssl::hash::MessageDigest;
use serde_json::Value;

pub use self::crypto::{Encryption, Signing, digest_uri, method_uri};
use crate::keys::{self, Key, RSA};
use crate::{App, Browser, Reply, form};

pub const ISSUER: &str = "https://idp.test/saml";
pub const NAMESPACES: &str = r#"xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion""#;
pub const SUCCESS: &str = r#"<samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></samlp:Status>"#;

/// The provider that trusts [`RSA`] and takes unsolicited responses.
pub fn provider() -> Saml {
    let idp = Saml::new()
        .issuer(ISSUER)
        .login_url("https://idp.test/sso?tenant=1")
        .logout_url("https://idp.test/slo");
    idp.key(keys::certificate_pem(&RSA)).idp_initiated(true)
}

/// A new file in the build folder's scratch space.
pub fn file(content: impl AsRef<[u8]>) -> PathBuf {
    let folder = std::env::current_exe().unwrap().with_file_name("scratch");
    std::fs::create_dir_all(&folder).unwrap();
    let path = folder.join(keys::unique());
    std::fs::write(&path, content).unwrap();
    path
}

pub fn with_sp_key(saml: Saml, key: &Key) -> Saml {
    saml.sp_key_file(file(keys::private_pem(key))).sp_cert_file(file(keys::certificate_pem(key)))
}

/// Replaces text that must be there.
#[track_caller]
pub fn edit(xml: &str, pattern: &str, replacement: &str) -> String {
    let pattern = regex::Regex::new(&format!("(?s){pattern}")).unwrap();
    assert!(pattern.is_match(xml), "{pattern} is not in {xml}");
    pattern.replace(xml, replacement).into_owned()
}

#[track_caller]
pub fn find(xml: &str, pattern: &str) -> String {
    let found = regex::Regex::new(&format!("(?s){pattern}"))
        .unwrap()
        .captures(xml)
        .unwrap_or_else(|| panic!("{pattern} is not in {xml}"));
    found[found.len() - 1].to_owned()
}

pub fn deflate(xml: &str) -> String {
    let mut encoder =
        flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(xml.as_bytes()).unwrap();
    keys::b64(encoder.finish().unwrap())
}

pub fn inflate(encoded: &str) -> String {
    let mut xml = String::new();
    flate2::read::DeflateDecoder::new(&keys::unb64(encoded)[..]).read_to_string(&mut xml).unwrap();
    xml
}

/// The ID of the request in this redirect.
pub fn request_id(to_idp: &Reply) -> String {
    find(&inflate(&to_idp.param("SAMLRequest")), r#" ID="(.*?)""#)
}

/// A signed query of the Redirect binding, escaped in lower case as ADFS does it.
pub fn signed_query(name: &str, xml: &str, key: &Key) -> String {
    let algorithm = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256";
    let query = form(&[(name, &deflate(xml)), ("RelayState", "a/b"), ("SigAlg", algorithm)]);
    let query = regex::Regex::new("%..")
        .unwrap()
        .replace_all(&query, |escape: &regex::Captures| escape[0].to_lowercase());
    format!(
        "{query}&{}",
        form(&[(
            "Signature",
            &keys::b64(keys::sign(key, MessageDigest::sha256(), false, query.as_bytes()))
        )])
    )
}

pub fn sign(xml: &str) -> String {
    Signing::default().sign(xml)
}

pub fn attribute(name: &str, values: &[&str]) -> String {
    let values: String = values
        .iter()
        .map(|value| format!("<saml:AttributeValue>{value}</saml:AttributeValue>"))
        .collect();
    format!(r#"<saml:Attribute Name="{name}">{values}</saml:Attribute>"#)
}

pub fn metadata(entity_id: &str, key: &Key) -> String {
    let certificate = keys::b64(keys::certificate(key).to_der().unwrap());
    format!(
        r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" ID="{}" entityID="{entity_id}">
<IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
<KeyDescriptor><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>{certificate}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>
<SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="{entity_id}/slo" ResponseLocation="{entity_id}/done"/>
<SingleSignOnService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect" Location="{entity_id}/sso"/>
</IDPSSODescriptor></EntityDescriptor>"#,
        keys::unique()
    )
}

impl App {
    /// Unsigned and unsolicited, for `alice`.
    pub fn assertion(&self) -> String {
        let (id, url, now, end) = (keys::unique(), &self.url, self.clock.at(0), self.clock.at(300));
        let attributes =
            attribute("mail", &["alice@example.org"]) + &attribute("groups", &["admins", "staff"]);
        format!(
            r#"<saml:Assertion xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion" ID="{id}" Version="2.0" IssueInstant="{now}">
<saml:Issuer>{ISSUER}</saml:Issuer>
<saml:Subject><saml:NameID Format="urn:example:format" SPNameQualifier="q">alice</saml:NameID>
<saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer"><saml:SubjectConfirmationData NotOnOrAfter="{end}" Recipient="{url}/sso/corp/callback"/></saml:SubjectConfirmation></saml:Subject>
<saml:Conditions NotBefore="{now}" NotOnOrAfter="{end}"><saml:AudienceRestriction><saml:Audience>{url}/sso/corp/metadata</saml:Audience></saml:AudienceRestriction></saml:Conditions>
<saml:AuthnStatement AuthnInstant="{now}" SessionIndex="index-1"><saml:AuthnContext><saml:AuthnContextClassRef>urn:example:password</saml:AuthnContextClassRef></saml:AuthnContext></saml:AuthnStatement>
<saml:AttributeStatement>{attributes}</saml:AttributeStatement></saml:Assertion>"#
        )
    }

    /// An unsigned response around this content.
    pub fn response(&self, content: &str) -> String {
        self.saml_message("Response", "callback", &format!("{SUCCESS}{content}"))
    }

    pub fn saml_message(&self, name: &str, route: &str, content: &str) -> String {
        let (id, url, now) = (keys::unique(), &self.url, self.clock.at(0));
        format!(
            r#"<samlp:{name} {NAMESPACES} ID="{id}" Version="2.0" IssueInstant="{now}" Destination="{url}/sso/corp/{route}"><saml:Issuer>{ISSUER}</saml:Issuer>{content}</samlp:{name}>"#
        )
    }

    /// A response whose assertion was edited and then signed.
    #[track_caller]
    pub fn edited_response(&self, pattern: &str, replacement: &str) -> String {
        self.response(&sign(&edit(&self.assertion(), pattern, replacement)))
    }

    /// The answer to the request in this redirect.
    pub fn solicited_response(&self, to_idp: &Reply) -> String {
        let answers = format!(r#" InResponseTo="{}"$0"#, request_id(to_idp));
        edit(&self.edited_response(" Recipient", &answers), " Destination", &answers)
    }

    pub async fn accepts_saml(&self, xml: &str) -> Value {
        let browser = self.browser();
        browser.post_saml(xml).await.is_page(&format!("{}/", self.url));
        browser.user().await.unwrap()
    }

    /// Returns the log line.
    pub async fn refuses_saml(&self, xml: &str, code: &str) -> String {
        let browser = self.browser();
        let reply = browser.post_saml(xml).await;
        assert_eq!(browser.user().await, None, "{xml}");
        reply.refusal(code)
    }
}

impl Browser {
    pub async fn post_saml(&self, xml: &str) -> Reply {
        self.post_from_idp("/sso/corp/callback", &[("SAMLResponse", &keys::b64(xml))]).await
    }
}
