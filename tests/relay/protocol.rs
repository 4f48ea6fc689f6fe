//! The documents in `protocol/` name the same things as the code. The shapes of frames and answers
//! are checked in every other test, by the clients in `support`.

use std::collections::BTreeSet;

use reqwest::Method;

use crate::support::contract::{DOCUMENTS, check_answer, check_frame};
use crate::support::*;

fn names(object: &Value) -> BTreeSet<String> {
    object.as_object().unwrap().keys().cloned().collect()
}

#[tokio::test]
async fn every_route_and_method_is_documented_and_no_other() {
    let source = concat!(
        include_str!("../../src/api/mod.rs"),
        include_str!("../../src/api/wassist/mod.rs"),
        include_str!("../../src/api/cloud/mod.rs"),
        include_str!("../../src/api/sinch/mod.rs"),
        include_str!("../../src/api/getchat/mod.rs")
    );
    let routed = source
        .split(".route(")
        .skip(1)
        .map(|rest| rest.split('"').nth(1).unwrap().to_owned());
    assert_eq!(routed.collect::<BTreeSet<_>>(), names(&DOCUMENTS["paths"]));

    let relay = Relay::start().await;
    for (path, route) in DOCUMENTS["paths"].as_object().unwrap() {
        for method in [
            Method::GET,
            Method::POST,
            Method::PUT,
            Method::PATCH,
            Method::DELETE,
        ] {
            let is_documented = route[method.as_str().to_lowercase()].is_object();
            let answer = Answer::to(relay.request(
                method.clone(),
                &path.replace("{version}", "v23.0").replace(['{', '}'], ""),
            ))
            .await;
            assert_eq!(answer.status != 405, is_documented, "{method} {path}");
        }
    }
    relay.get_as(KEY, "/no/such/route").await.expect(404);
}

#[test]
fn every_close_code_and_error_code_is_documented() {
    let source = include_str!("../../src/actors/close.rs");
    let arms = source
        .split("=> (")
        .skip(1)
        .map(|rest| rest.trim_start()[..4].to_owned());
    assert_eq!(
        arms.collect::<BTreeSet<_>>(),
        names(&DOCUMENTS["channels"]["socket"]["x-close-codes"])
    );

    let source = include_str!("../../src/domain/failure.rs");
    let variants = source
        .split_once("pub enum Code {")
        .unwrap()
        .1
        .split_once("\n}")
        .unwrap()
        .0;
    let variants = variants.lines().filter(|line| !line.contains("///"));
    let variants = variants
        .filter_map(|line| line.trim().strip_suffix(','))
        .map(str::to_uppercase);
    let documented = list(&DOCUMENTS["components"]["schemas"]["Code"]["enum"]).iter();
    assert_eq!(
        variants.collect::<BTreeSet<_>>(),
        documented
            .map(|code| string(code).replace('_', ""))
            .collect()
    );
}

#[test]
fn the_validation_rejects_what_it_should() {
    let status = |data| check_frame(&json!({ "type": "reply_status", "data": data }));
    assert!(
        status(json!({ "conversationId": "c", "success": true, "messageId": "m", "sendId": "s" }))
            .is_ok()
    );
    assert!(status(json!({ "conversationId": "c", "success": true })).is_err());
    assert!(check_frame(&json!({ "type": "whatsapp_message", "data": { "seq": 1 } })).is_err());
    assert!(check_frame(&json!({ "type": "surprise" })).is_err());
    assert!(
        check_answer(
            "GET",
            "/v1/conversations",
            200,
            &json!({ "conversations": [] })
        )
        .is_err()
    );
    assert!(check_answer("GET", "/healthz", 418, &json!({})).is_err());
}
