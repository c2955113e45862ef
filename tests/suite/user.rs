use std::sync::Arc;
use std::time::UNIX_EPOCH;

use idaas_core::{Require, User};
use idaas_tests::app::jwt;
use idaas_tests::{Adapter, on_both};
use parking_lot::Mutex;
use serde_json::{Value, json};

async fn user_of(on: Adapter, claims: Value) -> User {
    let seen = Arc::new(Mutex::new(None));
    let slot = seen.clone();
    let keep = Require::check(move |user| std::future::ready(slot.lock().replace(user).is_none()));
    let app = on.plan().guard("/keep", keep).start(|sso| sso.provider("corp", jwt()));
    app.signed_in(claims).await.get("/keep").await;
    seen.lock().take().unwrap()
}

async fn the_idaas_claims_are_typed(on: Adapter) {
    let list = json!([
        {"applicationId": "b", "name": "Second", "orderId": "2", "startUrl": "https://idp.test/b?access_token=t"},
        {"applicationId": "off", "enabled": "false"},
        {"applicationId": "a", "name": "First", "orderId": 1, "display": true},
    ]);
    let claims = json!({
        "auth_time": 1_700_000_000, "idpUsername": "a.liddell", "ouName": "研发部", "mobile": "", "appListJson": list.to_string(),
        "extendFields": {"desk": 12, "none": null},
        "psSystemPrivileges": [{"systemId": "crm", "systemName": "CRM", "roles": ["sales"], "permissions": null}],
    });
    let user = user_of(on, claims).await;
    assert_eq!(
        (user.provider(), user.subject(), user.email()),
        ("corp", "alice", Some("alice@example.org"))
    );
    assert_eq!(
        user.authenticated_at().duration_since(UNIX_EPOCH).unwrap().as_secs(),
        1_700_000_000
    );
    let idaas = user.idaas();
    assert_eq!(
        (idaas.idp_username(), idaas.ou_name(), idaas.mobile(), idaas.open_id()),
        (Some("a.liddell"), Some("研发部"), None, None)
    );
    assert_eq!((idaas.extend_field("desk"), idaas.extend_field("none")), (Some(&json!(12)), None));
    let crm = idaas.privileges()[0];
    assert_eq!(
        (crm.system_id(), crm.roles(), crm.permissions()),
        (Some("crm"), &[json!("sales")][..], &[][..])
    );
    assert_eq!(
        idaas.applications().iter().map(|app| app.name()).collect::<Vec<_>>(),
        ["First", "Second"]
    );

    #[derive(serde::Deserialize)]
    struct Own {
        #[serde(rename = "ouName")]
        unit: String,
    }
    assert_eq!(user.claims_as::<Own>().unwrap().unit, "研发部");
    assert_eq!(format!("{user:?}"), r#"User { provider: "corp", subject: "alice", .. }"#);
}

async fn odd_claims_never_fail_a_login(on: Adapter) {
    let claims = json!({"name": {}, "email": null, "groups": {"a": 1}, "appListJson": "{not json", "extendFields": [], "psSystemPrivileges": 3});
    let user = user_of(on, claims).await;
    assert_eq!((user.name(), user.email(), user.groups().len()), (None, None, 0));
    assert!(user.idaas().applications().is_empty() && user.idaas().privileges().is_empty());
}

async fn claims_that_could_not_be_read_back_refuse_the_login(on: Adapter) {
    let app = on.app();
    app.refuses(
        &app.token(json!({"x": {"!": 1, "$serde_json::private::RawValue": "x"}})),
        "malformed",
    )
    .await;
    let in_list = json!({"x": [{"!": 1, "$serde_json::private::RawValue": "x"}]});
    app.refuses(&app.token(in_list), "malformed").await;

    let text = "$serde_json::private::RawValue";
    let user = app.signed_in(json!({"name": text})).await.user().await.unwrap();
    assert_eq!(user["claims"]["name"], text);
}

async fn a_user_with_a_thousand_groups_has_a_small_cookie(on: Adapter) {
    let app = on.app();
    let groups: Vec<String> =
        (1..1000).map(|number| format!("部门-{number}")).chain(["admins".to_owned()]).collect();
    let browser = app.signed_in(json!({"groups": groups})).await;
    assert_eq!(browser.get("/admin").await.json()["groups"], json!(groups));
    assert!(browser.cookie_header().len() < 200);
}

on_both! {
    the_idaas_claims_are_typed,
    odd_claims_never_fail_a_login,
    claims_that_could_not_be_read_back_refuse_the_login,
    a_user_with_a_thousand_groups_has_a_small_cookie,
}
