//! The documents in `protocol/` name the same things as the code. The shapes of frames and answers
//! are checked in every other test, by the clients in `support`.

use std::collections::BTreeSet;

use replyline::internals::{Close, Code, route_paths};
use reqwest::Method;
use strum::VariantArray;

use crate::support::contract::{DOCUMENTS, check_answer, check_frame};
use crate::support::*;

fn names(object: &Value) -> BTreeSet<String> {
    object.as_object().unwrap().keys().cloned().collect()
}

#[tokio::test]
async fn every_route_and_method_is_documented_and_no_other() {
    let routed = route_paths().into_iter().map(String::from);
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
    let close_codes = Close::VARIANTS
        .iter()
        .map(|close| close.frame().code.to_string());
    assert_eq!(
        close_codes.collect::<BTreeSet<_>>(),
        names(&DOCUMENTS["channels"]["socket"]["x-close-codes"])
    );

    let codes = Code::VARIANTS
        .iter()
        .map(|code| string(&json!(code)).to_owned());
    let documented = list(&DOCUMENTS["components"]["schemas"]["Code"]["enum"]).iter();
    assert_eq!(
        codes.collect::<BTreeSet<_>>(),
        documented.map(|code| string(code).to_owned()).collect()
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
