//! Sending again what certainly was not sent.

use futures_util::future::join_all;

use crate::support::payloads::*;
use crate::support::*;

async fn resend(relay: &Relay, key: &str, send: &Value) -> Answer {
    let path = format!("/v1/messages/{}/resend", string(&send["sendId"]));
    relay.post_as(key, &path, json!({})).await
}

async fn fails_later(relay: &Relay, conversation: &str, words: &str, code: i64) -> Value {
    let sent = relay.send(conversation, words).await.expect(200);
    let errors = json!({ "errors": [{ "code": code, "title": "Scripted failure" }] });
    relay
        .webhook(&status(MAIN, &string(&sent["messageId"]), "failed", errors))
        .await;
    sent
}

#[tokio::test]
async fn a_failed_send_is_resent_once_however_often_that_is_asked() {
    let mut relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.on("again", [Act::Refuse(190, 401)]);
    let failed = relay.send(&conversation, "again").await.expect(502);
    resend(&relay, RIVAL_KEY, &failed).await.expect(404);

    let answers = join_all([(); 5].map(|()| resend(&relay, KEY, &failed))).await;
    let answers: Vec<_> = answers
        .into_iter()
        .map(|answer| answer.expect(200))
        .collect();
    relay.restart().await;
    let later = resend(&relay, KEY, &failed).await.expect(200);
    assert!(answers.iter().all(|answer| *answer == later));
    assert_ne!(later["sendId"], failed["sendId"]);
    assert_eq!(relay.meta.accepted_texts(), ["again"]);
}

#[tokio::test]
async fn what_went_out_or_may_have_is_not_resent() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.on("unknown", [Act::Page(502)]);
    for (words, status) in [("accepted", 200), ("unknown", 504)] {
        let sent = relay.send(&conversation, words).await.expect(status);
        assert_failure(
            &resend(&relay, KEY, &sent).await.expect(409),
            "CONFLICT",
            words,
        );
    }
    assert_eq!(relay.meta.texts(), ["accepted", "unknown"]);
}

#[tokio::test]
async fn a_resend_has_the_first_ones_file() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.on("image", [Act::Refuse(131_042, 400)]);
    let reply = json!({ "conversationId": conversation, "media": base64(PNG), "caption": "Look" });
    let failed = relay
        .post_as(KEY, "/v1/messages/send", reply)
        .await
        .expect(502);
    resend(&relay, KEY, &failed).await.expect(200);
    let image = relay.meta.calls().pop().unwrap().body["image"].take();
    assert_eq!(image["caption"], "Look");
    assert_eq!(relay.meta.file(&image["id"]).bytes, PNG);
}

#[tokio::test]
async fn failures_that_may_have_passed_are_resent_in_bulk_by_number_and_time() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.refuse_sends(Some(190));
    for words in ["too early", "one", "two"] {
        relay.send(&conversation, words).await.expect(502);
    }
    relay.meta.refuse_sends(None);
    let throttled = fails_later(&relay, &conversation, "throttled", 130_429).await;
    fails_later(&relay, &conversation, "undeliverable", 131_026).await;
    let from = relay.history(&conversation).await[2]["timestamp"].take();
    let bulk = async |more: Value| {
        let request = with(json!({ "poolNumberId": "main", "from": from }), more);
        relay
            .post_as(KEY, "/v1/messages/resend", request)
            .await
            .expect(200)
    };

    assert_eq!(
        bulk(json!({ "poolNumberId": "second" })).await["resent"],
        json!([])
    );
    assert_eq!(bulk(json!({ "to": from })).await["resent"], json!([]));
    let answer = bulk(json!({})).await;
    assert_eq!(answer["resent"][2]["resendOf"], throttled["sendId"]);
    assert_eq!(answer["nextCursor"], Value::Null);
    assert_eq!(bulk(json!({})).await["resent"], json!([]));
    relay.until_pending(&conversation, 0).await;
    assert_eq!(
        relay.meta.accepted_texts()[2..],
        ["one", "two", "throttled"]
    );

    bulk(json!({ "providerCodes": [131_026] })).await;
    relay.until_pending(&conversation, 0).await;
    assert_eq!(relay.meta.accepted_texts()[5..], ["undeliverable"]);
    let refusal = relay
        .post_as(
            KEY,
            "/v1/messages/resend",
            json!({ "poolNumberId": "main" }),
        )
        .await;
    assert_failure(&refusal.expect(400), "INVALID_REQUEST", "`from`");
}
