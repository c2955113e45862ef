//! The manual agrees with the code. `tests/src/manual.rs` compiles its Rust samples.

use std::path::{Path, PathBuf};

use idaas_core::{Sso, SsoBuilder};
use idaas_tests::app::SECRET;
use idaas_tests::keys::{self, RSA};
use idaas_tests::saml;
use regex::Regex;

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

pub fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(root().join(path)).unwrap()
}

pub fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
    let within = |path: PathBuf| if path.is_dir() { files(&path, extension) } else { vec![path] };
    paths
        .flat_map(within)
        .filter(|path| path.extension().is_some_and(|found| found == extension))
        .collect()
}

fn pages() -> Vec<PathBuf> {
    [files("docs".as_ref(), "md"), vec![root().join("README.md")]].concat()
}

/// The first group of each match.
fn all(text: &str, pattern: &str) -> Vec<String> {
    Regex::new(pattern).unwrap().captures_iter(text).map(|found| found[1].to_owned()).collect()
}

#[test]
fn every_toml_sample_builds() {
    let folder = tempfile::tempdir().unwrap();
    let (certificate, metadata) = (keys::certificate_pem(&RSA), saml::metadata(saml::ISSUER, &RSA));
    for (name, content) in [
        ("idaas.pem", &certificate),
        ("sp.crt", &certificate),
        ("sp.key", &keys::private_pem(&RSA)),
        ("idp.xml", &metadata),
    ] {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    std::fs::create_dir(folder.path().join("connections")).unwrap();
    let fence = match cfg!(feature = "samael") {
        true => "(?s)```toml(?: samael)?\n(.*?)```",
        false => "(?s)```toml\n(.*?)```",
    };
    let samples: Vec<String> = pages().iter().flat_map(|page| all(&read(page), fence)).collect();
    assert!(samples.len() > 10);
    let variable = Regex::new(r"\$\{\w+\}").unwrap();
    for sample in samples {
        if !sample.parse::<toml::Table>().unwrap().contains_key("dependencies") {
            let filled = variable.replace_all(&sample, SECRET.replace(' ', "-"));
            std::fs::write(folder.path().join("idaas.toml"), &*filled).unwrap();
            Sso::from_file(folder.path().join("idaas.toml"))
                .unwrap_or_else(|error| panic!("{error}\n{sample}"));
        }
    }
}

#[tokio::test]
async fn the_sample_of_a_connection_is_valid() {
    let sample =
        all(&read("docs/reference/connections.md"), "(?s)```toml connection\n(.*?)```").concat();
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("acme.toml"), sample).unwrap();
    let settings = idaas_core::ConnectionSettings::new().folder(folder.path());
    let sso = Sso::builder("https://app.test").connection_settings(settings).build().unwrap();
    assert!(idaas_devkit::act_as_via(&sso, "acme", idaas_core::Identity::new("a")).await.is_ok());
}

#[test]
fn every_rust_sample_is_compiled_and_the_readme_shows_the_examples() {
    for page in pages().iter().filter(|page| read(page).contains("```rust")) {
        assert!(
            read("tests/src/manual.rs")
                .contains(page.strip_prefix(root()).unwrap().to_str().unwrap()),
            "{page:?}"
        );
    }
    for framework in ["axum", "actix"] {
        let example = read(format!("examples/examples/{framework}-minimal.rs"));
        assert!(
            example.lines().count() < 25
                && read("README.md").contains(example.split_once("\n\n").unwrap().1)
        );
    }
}

const PROTOCOLS: [&str; 6] = ["jwt", "saml", "password", "oidc", "oauth2", "cas"];

const EVENTS_TABLE: &str = "base_url = 'https://app.test'
    [providers.a]\nprotocol = 'cas'\nserver_url = 'https://idp.test'\n[providers.a.account_events]";

/// The keys that this table of a TOML file takes.
fn keys_of(table: &str) -> Vec<String> {
    let builder = SsoBuilder::from_toml(&format!("{table}\nprotocols = 1"));
    let error = builder.and_then(SsoBuilder::build).unwrap_err().to_string();
    all(error.split_once("expected one of").unwrap().1, r"`(\w+)`")
}

fn settings_of(protocol: &str) -> Vec<String> {
    keys_of(&format!("[providers.a]\nprotocol = '{protocol}'"))
}

/// Code that several protocols share may name only the settings that all of them have.
#[test]
fn no_message_names_a_setting_that_its_provider_lacks() {
    let of_any: Vec<String> = PROTOCOLS.into_iter().flat_map(settings_of).collect();
    let users = |path: &str| match path.split('/').collect::<Vec<_>>()[..] {
        ["protocols", "oauth", "oauth2.rs"] => vec!["oauth2"],
        ["protocols", "oauth", file] if file.starts_with("oidc") || file == "discovery.rs" => {
            vec!["oidc"]
        }
        ["protocols", "oauth", _] => vec!["oidc", "oauth2"],
        ["protocols", protocol, _] => {
            PROTOCOLS.into_iter().filter(|name| *name == protocol).collect()
        }
        ["jose", ..] => vec!["jwt", "oidc"],
        ["xml", ..] | ["registry", "connections", "report.rs"] => vec!["saml"],
        // These are about the settings of all protocols, and not of one provider.
        ["registry", "connections", "messages.rs" | "settings.rs" | "wiring.rs"] => Vec::new(),
        // These say that an application asks for what only another kind of provider has.
        ["guard", "bearer.rs"] | ["session", "tokens.rs"] | ["sso", "mod.rs"] => vec!["oidc"],
        ["login", "recheck.rs"] => vec!["oidc"],
        _ => PROTOCOLS.to_vec(),
    };
    let (mut named, comment) = (0, Regex::new(r"(?m)^\s*//.*").unwrap());
    for path in files("idaas-core/src".as_ref(), "rs") {
        let code = comment.replace_all(&read(&path), "").into_owned();
        let path = path.strip_prefix(root().join("idaas-core/src")).unwrap().to_str().unwrap();
        let names = all(&code, r"`(\w+)(?:`| =)").into_iter().filter(|name| of_any.contains(name));
        for name in names {
            named += 1;
            for protocol in users(path) {
                assert!(
                    settings_of(protocol).contains(&name),
                    "{path} names `{name}` for {protocol}"
                );
            }
        }
    }
    assert!(named > 100);
}

#[test]
fn every_setting_is_listed_and_every_listed_one_exists() {
    let mut known: Vec<String> = PROTOCOLS
        .into_iter()
        .flat_map(settings_of)
        .chain(["", "[limits]", "[connections]", EVENTS_TABLE].into_iter().flat_map(keys_of))
        .chain(["protocol".to_owned()])
        .collect();
    let mut listed =
        all(&all(&read("docs/reference/settings.md"), r"(?m)^\| (`.*?) \|").concat(), r"`(\w+)`");
    for names in [&mut known, &mut listed] {
        names.sort();
        names.dedup();
    }
    assert_eq!(listed, known);
}

#[test]
fn every_error_code_is_listed_with_its_status() {
    let (source, page) = (read("idaas-core/src/base/code.rs"), read("docs/reference/errors.md"));
    let name = |status: String| match http::StatusCode::from_bytes(status.as_bytes()).unwrap() {
        http::StatusCode::PAYLOAD_TOO_LARGE => "PAYLOAD_TOO_LARGE".to_owned(),
        status => status.canonical_reason().unwrap().to_uppercase().replace(' ', "_"),
    };
    assert_eq!(all(&page, r"(?m)^\| `(\w+)` \|"), all(&source, r#"= "(\w+)", "#));
    assert_eq!(
        all(&page, r"` \| (\d+) \|").into_iter().map(name).collect::<Vec<_>>(),
        all(&source, r#"", (\w+);"#)
    );
}

#[test]
fn every_link_and_every_named_test_exists() {
    for page in pages() {
        for link in all(&read(&page), r"\]\(([^):]+)\)") {
            let (path, anchor) = link.split_once('#').unwrap_or((&link, ""));
            let target = if path.is_empty() { page.clone() } else { page.with_file_name(path) };
            let anchors = || {
                all(&read(&target), "(?m)^#+ (.*)")
                    .into_iter()
                    .map(|title| title.to_lowercase().replace(' ', "-").replace(['.', ':'], ""))
            };
            assert!(
                target.exists() && (anchor.is_empty() || anchors().any(|found| found == anchor)),
                "{link} in {page:?}"
            );
        }
    }
    let (suite, tests): (String, _) = (
        ["tests/suite", "tests/growth"]
            .iter()
            .flat_map(|it| files(it.as_ref(), "rs"))
            .map(|file| read(&file))
            .collect(),
        all(&read("docs/security.md"), r"`(\w{20,})`"),
    );
    assert!(tests.len() > 30);
    for test in tests {
        assert!(suite.contains(&format!("fn {test}(")), "{test}");
    }
}
