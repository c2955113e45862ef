//! Our own verifier stops forgeries first, so no test through the public API can bring one this
//! far. These tests show that the second check would stop them by itself.

use super::{DSIG, Document, PrivateKey, XmlsecKey, isolate, start};

fn key_pair() -> (PrivateKey, XmlsecKey) {
    super::key_pair().unwrap()
}

/// Signs the root, with the signature after its last child.
fn sign(key: &PrivateKey, xml: &str) -> String {
    let document = Document::parse(xml, 16).unwrap();
    key.sign_root(document.root().unwrap().children().last().unwrap()).unwrap()
}

/// Checks the first element with this name.
fn check(key: &XmlsecKey, xml: &str, name: &str) -> Result<(), String> {
    start().unwrap();
    let document = Document::parse(xml, 16).unwrap();
    let element = document.root().unwrap().subtree().find(|found| found.name() == name).unwrap();
    key.verify(element, element.one(DSIG, "Signature").unwrap()).map_err(|error| error.to_string())
}

const ALICE: &str = r#"<inner ID="a"><user>alice</user></inner>"#;

#[test]
fn changed_content_and_another_key_are_refused() {
    let ((private, public), (_, other)) = (key_pair(), key_pair());
    let signed = sign(&private, ALICE);
    check(&public, &signed, "inner").unwrap();
    for (key, xml) in [(&public, signed.replace("alice", "admin")), (&other, signed)] {
        assert!(check(key, &xml, "inner").unwrap_err().contains("finds it invalid"));
    }
}

#[test]
fn a_valid_signature_elsewhere_in_the_document_does_not_count() {
    let (private, public) = key_pair();
    let around =
        |inner: &str| sign(&private, &format!(r#"<outer ID="b">{inner}<to>us</to></outer>"#));
    let forged_outer = around(&sign(&private, ALICE)).replace(">us<", ">them<");
    check(&public, &forged_outer, "inner").unwrap();
    assert!(check(&public, &forged_outer, "outer").unwrap_err().contains("finds it invalid"));

    let forged_inner = around(&sign(&private, ALICE).replace("alice", "admin"));
    check(&public, &forged_inner, "outer").unwrap();
    assert!(check(&public, &forged_inner, "inner").unwrap_err().contains("finds it invalid"));
}

#[test]
fn a_signature_moved_to_a_forged_element_is_refused() {
    let (private, public) = key_pair();
    for (id, original, cause) in [
        ("a", ALICE.to_owned(), "finds it invalid"),
        ("a", ALICE.replace(" ID", r#" xml:id="a" ID"#), "`xml:id` repeats"),
        ("b", ALICE.to_owned(), "refers to another element"),
        (" a", ALICE.to_owned(), "refers to another element"),
    ] {
        let signed = sign(&private, &original);
        let signature =
            &signed[signed.find("<ds:Signature").unwrap()..signed.rfind("</inner>").unwrap()];
        let forged = format!(r#"<inner ID="{id}"><user>admin</user>{signature}{original}</inner>"#);
        assert!(check(&public, &forged, "inner").unwrap_err().contains(cause));
    }
}

#[test]
fn a_genuine_element_hidden_where_libxml2_would_recover_does_not_count() {
    let (private, public) = key_pair();
    let genuine = sign(&private, ALICE);
    let forged = genuine.replace("alice", "admin");
    // libxml2 gives up on a name of over 50,000 bytes, and may read what follows as markup.
    let hidden = format!("<?{} {genuine}?>", "é".repeat(25_001));
    assert!(
        check(&public, &format!("{hidden}{forged}"), "inner")
            .unwrap_err()
            .contains("finds it invalid")
    );
    let inside = forged.replace("<user>", &format!("{hidden}<user>"));
    assert!(check(&public, &inside, "inner").unwrap_err().contains("cannot parse it"));
}

#[test]
fn nothing_unsigned_reaches_the_c_parser() {
    let junk = "unsigned<?unsigned?><!--unsigned-->";
    let signed = sign(&key_pair().0, ALICE)
        .replace("<ds:Signature ", r#"<ds:Signature note="unsigned" "#)
        .replace("<ds:SignatureMethod", "<!--unsigned--><ds:SignatureMethod")
        .replace("<ds:SignatureValue>", r#"<ds:SignatureValue note="unsigned"><unsigned/>"#)
        .replace(
            "</ds:Signature>",
            &format!("{junk}<ds:KeyInfo>{junk}</ds:KeyInfo></ds:Signature>"),
        )
        .replace("<user>", "<!--unsigned--><user>");
    for xml in [
        format!(r#"<outer note="unsigned"><unsigned/>{signed}{junk}</outer>"#),
        format!("\u{FEFF}<?xml version='1.0' encoding='UTF-7'?><?unsigned?>{signed}<?unsigned?>"),
    ] {
        let document = Document::parse(&xml, 16).unwrap();
        let element =
            document.root().unwrap().subtree().find(|found| found.name() == "inner").unwrap();
        let isolated = isolate(element, element.one(DSIG, "Signature").unwrap()).unwrap();
        assert!(isolated.contains("alice"), "{isolated}");
        assert!(!isolated.contains("unsigned") && !isolated.contains("UTF-7"), "{isolated}");
    }
}
