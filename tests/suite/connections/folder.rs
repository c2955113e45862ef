//! The folder of TOML files, and the `[connections]` table.

use std::fs;
use std::path::PathBuf;

use idaas_core::Sso;

use super::*;

/// A settings file and, beside it, the folder `connections`.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        fs::create_dir(folder.path("")).unwrap();
        folder
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join("connections").join(name)
    }

    pub fn put(&self, row: &Connection) {
        fs::write(self.path(&format!("{}.toml", row.id())), toml(row)).unwrap();
    }

    pub fn config(&self, more: &str) -> PathBuf {
        let path = self.0.path().join("idaas.toml");
        let table = format!(
            "[connections]\nfolder = 'connections'\nrefresh = {REFRESH}\nsource_timeout = 60"
        );
        fs::write(&path, format!("base_url = 'https://app.test'\n{table}\n{more}")).unwrap();
        path
    }

    fn start(&self, on: Adapter) -> App {
        let plan = on.plan().at("https://app.test");
        let sso = SsoBuilder::from_file(self.config("")).unwrap().clock(plan.clock.clone());
        plan.serve(sso.build().unwrap())
    }
}

fn toml(row: &Connection) -> String {
    let row = merged(serde_json::to_value(row).unwrap(), json!({"id": null}));
    row.as_object().unwrap().iter().map(|(key, value)| format!("{key} = {value}\n")).collect()
}

/// A row whose login URL tells which connection it is.
fn row(id: &str, domains: &[&str]) -> Connection {
    jwt_row(id)
        .with("login_url", format!("https://idp.test/{id}"))
        .with_domains(domains.iter().copied())
}

async fn holder(app: &App, domain: &str) -> Option<String> {
    let reply = app.browser().get(&format!("/sso/login?email=a@{domain}")).await;
    (reply.status == 302).then(|| saml::find(&reply.location(), r"idp.test/(\w+)"))
}

async fn sign_in(app: &App, id: &str, changes: Value) -> Browser {
    let browser = app.browser();
    browser.visit(&callback(app, id, changes)).await;
    browser
}

async fn files_are_added_edited_and_removed_while_it_runs(on: Adapter) {
    let folder = Folder::new();
    let app = folder.start(on);
    assert_eq!(holder(&app, "other.example").await, None);
    folder.put(&row("acme", &["acme.example"]));
    let browser = sign_in(&app, "acme", json!({})).await;
    assert_eq!(browser.user().await.unwrap()["organization"], "acme inc");
    assert_eq!(holder(&app, "acme.example").await.unwrap(), "acme");

    folder.put(&row("acme", &["acme.example", "one.example"]));
    app.clock.advance(REFRESH);
    assert_eq!(holder(&app, "one.example").await.unwrap(), "acme");
    folder.put(&row("acme", &["acme.example", "two.example"]));
    app.sso.reload_connection("acme").await.unwrap();
    assert_eq!(
        [holder(&app, "one.example").await, holder(&app, "two.example").await],
        [None, Some("acme".into())]
    );

    fs::remove_file(folder.path("acme.toml")).unwrap();
    app.clock.advance(REFRESH);
    assert!(!is_in(&browser).await && holder(&app, "acme.example").await.is_none());
}

async fn the_explicit_call_reaches_the_index_of_another_instance(on: Adapter) {
    let (folder, store) = (Folder::new(), on.plan().store);
    folder.put(&row("acme", &["acme.example"]));
    let [one, two] = [(); 2].map(|()| {
        let sso =
            SsoBuilder::from_file(folder.config("")).unwrap().secret(idaas_tests::app::SECRET);
        on.plan().at("https://app.test").serve(sso.store(store.clone()).build().unwrap())
    });
    assert_eq!(holder(&two, "new.example").await, None);
    folder.put(&row("acme", &["new.example"]));
    one.sso.reload_connection("acme").await.unwrap();
    assert_eq!(holder(&two, "new.example").await.unwrap(), "acme");
}

async fn a_file_keeps_its_domain_while_it_is_being_overwritten(on: Adapter) {
    let own = row("zulu", &["zulu.example"]);
    let (first_line, half) = (toml(&own).lines().next().unwrap().to_owned(), toml(&own).len() / 2);
    for torn in [Some(""), Some(&*first_line), Some(&toml(&own)[..half]), None] {
        let folder = Folder::new();
        folder.put(&own);
        let app = folder.start(on);
        assert_eq!(holder(&app, "zulu.example").await.unwrap(), "zulu");
        folder.put(&row("evil", &["zulu.example"]));
        match torn {
            Some(text) => fs::write(folder.path("zulu.toml"), text).unwrap(),
            None => fs::remove_file(folder.path("zulu.toml")).unwrap(),
        }
        app.sso.reload_connection("evil").await.unwrap();
        assert_ne!(holder(&app, "zulu.example").await.as_deref(), Some("evil"), "{torn:?}");
        folder.put(&own);
        app.clock.advance(REFRESH);
        assert_eq!(holder(&app, "zulu.example").await.unwrap(), "zulu", "{torn:?}");
        assert!(!is_in(&sign_in(&app, "evil", json!({"email": "ceo@zulu.example"})).await).await);
    }
}

async fn a_second_file_cannot_take_a_domain(on: Adapter) {
    let folder = Folder::new();
    folder.put(&row("zulu", &["zulu.example"]));
    folder.put(&row("paused", &["zulu.example"]).with_enabled(false));
    let app = folder.start(on);
    assert_eq!(holder(&app, "zulu.example").await.unwrap(), "zulu");

    folder.put(&row("alpha", &["ZULU.example"]));
    fs::write(folder.path("zulu.toml"), "a typo").unwrap();
    app.clock.advance(REFRESH);
    assert!(!is_in(&sign_in(&app, "alpha", json!({"email": "ceo@zulu.example"})).await).await);
    folder.put(&row("zulu", &["zulu.example"]));
    app.clock.advance(REFRESH);
    assert_eq!(holder(&app, "zulu.example").await.unwrap(), "zulu");
    assert_eq!(holder(&folder.start(on), "zulu.example").await, None, "after a restart");
}

async fn a_file_reads_as_people_save_it_and_a_broken_one_harms_only_itself(on: Adapter) {
    let folder = Folder::new();
    let text = |id: &str| toml(&row(id, &[])).replace("[]", &format!("' {id}.example '"));
    let utf16 =
        format!("\u{FEFF}{}", text("wide")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files: [(&str, Vec<u8>, &str); 8] = [
        ("bom", format!("\u{FEFF}{}", text("bom").replace('\n', "\r\n")).into(), ""),
        ("wide", utf16, ""),
        ("typo", b"client_secret = s3cr3t-in-a-file".into(), "line 1"),
        ("latin", b"label = '\xE9'".into(), "not UTF-8"),
        ("empty", Vec::new(), "`organization`: is required"),
        ("switch", text("switch").replace("true", "'no'").into(), "`enabled`"),
        ("other", format!("id = 'bom'\n{}", text("other")).into(), "file's name"),
        ("spaced", text("spaced").replace("spaced inc", "bom inc ").into(), "spaces"),
    ];
    for (id, bytes, _) in &files {
        fs::write(folder.path(&format!("{id}.toml")), bytes).unwrap();
    }
    fs::create_dir(folder.path("inner.toml")).unwrap();
    fs::write(folder.path("bom.toml~"), text("bom")).unwrap();
    let app = folder.start(on);
    for (id, _, problem) in files {
        match problem {
            "" => assert_eq!(holder(&app, &format!("{id}.example")).await.unwrap(), id),
            _ => assert_has(
                &app.browser()
                    .get(&format!("/sso/{id}/login"))
                    .await
                    .refusal("connection_unavailable"),
                problem,
            ),
        }
    }
    idaas_tests::log::assert_absent("s3cr3t-in-a-file");
    for id in ["inner", "..%2Fidaas", "..%2Fconnections%2Fbom"] {
        assert_eq!(app.browser().get(&format!("/sso/{id}/login")).await.status, 404, "{id}");
    }
}

async fn a_variable_in_a_file_stays_text(on: Adapter) {
    let folder = Folder::new();
    folder.put(&row("evil", &[]).with("return_param", "${PATH}"));
    let app = folder.start(on);
    assert!(!app.browser().get("/sso/evil/login").await.param("${PATH}").is_empty());
}

async fn a_folder_that_is_gone_is_an_outage_and_no_removal(on: Adapter) {
    let folder = Folder::new();
    folder.put(&row("acme", &["acme.example"]));
    let (app, elsewhere) = (folder.start(on), folder.0.path().join("elsewhere"));
    let browser = sign_in(&app, "acme", json!({})).await;
    fs::rename(folder.path(""), &elsewhere).unwrap();
    app.clock.advance(REFRESH);
    assert!(is_in(&browser).await);
    app.clock.advance(900);
    assert_has(&browser.get("/mail").await.refusal("connection_unavailable"), "cannot read");
    fs::rename(&elsewhere, folder.path("")).unwrap();
    app.clock.advance(5);
    assert!(is_in(&browser).await);
}

#[test]
fn a_bad_setting_for_connections_is_named() {
    let folder = Folder::new();
    let key_of = |builder: Result<SsoBuilder, _>| {
        builder.and_then(SsoBuilder::build).unwrap_err().key().to_owned()
    };
    for (line, key) in [
        ("allowed_networks = ['intranet']", "allowed_networks"),
        ("cache_size = 0", "cache_size"),
        ("unchecked_proxy = 'proxy:8080'", "unchecked_proxy"),
        ("sp_key_file = 'absent.pem'", "sp_key_file"),
        ("folders = 'a'", "folders"),
    ] {
        assert_eq!(
            key_of(SsoBuilder::from_file(folder.config(line))),
            format!("connections.{key}")
        );
    }
    let builder = || Sso::builder("https://app.test");
    let both = SsoBuilder::from_file(folder.config("")).unwrap().connections(Table::default());
    let absent = builder().connection_settings(settings().folder(folder.path("absent")));
    for builder in [both, absent, builder().connection_settings(settings())] {
        assert_eq!(key_of(Ok(builder)), "connections.folder");
    }
}

#[test]
fn idaas_check_tries_each_file() {
    let folder = Folder::new();
    folder.put(&saml_row("acme").with_enabled(false));
    let config = folder.config("");
    let check = |more: &[&str]| {
        crate::command::idaas(&[&["check", "--config", config.to_str().unwrap()], more].concat())
    };
    let (status, output) = check(&["--json"]);
    let report: Value = serde_json::from_str(&output).unwrap();
    assert_eq!(
        (status, &report["connections"]["acme"]["Entity id"]),
        (0, &json!("https://app.test/sso/acme/metadata"))
    );
    folder.put(&jwt_row("broken").with("key", Value::Null));
    assert_eq!((check(&[]).0, check(&["--provider", "acme"]).0), (1, 0));
}

on_both! {
    files_are_added_edited_and_removed_while_it_runs,
    the_explicit_call_reaches_the_index_of_another_instance,
    a_file_keeps_its_domain_while_it_is_being_overwritten,
    a_second_file_cannot_take_a_domain,
    a_file_reads_as_people_save_it_and_a_broken_one_harms_only_itself,
    a_variable_in_a_file_stays_text,
    a_folder_that_is_gone_is_an_outage_and_no_removal,
}
