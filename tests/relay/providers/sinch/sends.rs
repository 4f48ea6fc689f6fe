//! Sending through Sinch, and the token that this needs.

use super::{inbound, start};
use crate::support::samples::{choice_message, every_generic_kind, text_choices};
use crate::support::*;

#[tokio::test]
async fn every_kind_goes_out_and_a_tap_comes_back_with_its_words() {
    let (sinch, mut bot, id) = start().await;
    for (_, message) in every_generic_kind() {
        assert_eq!(
            bot.ask(json!({ "conversationId": id, "message": message }))
                .await["success"],
            true,
            "{message}"
        );
    }
    let status = bot.ask_text(&id, "Hi").await;
    let call = sinch.last_call();
    assert_eq!(
        [
            &call["message"]["text_message"]["text"],
            &call["message_metadata"]
        ],
        [&json!("Hi"), &status["sendId"]]
    );
    assert_eq!(
        call["recipient"]["identified_by"]["channel_identities"][0]["identity"],
        CUSTOMER
    );
    bot.ask(json!({
        "conversationId": id,
        "media": base64(PNG),
        "mimeType": "image/png",
        "caption": "Ours",
    }))
    .await;
    let explicit: Value = serde_json::from_str(&string(
        &sinch.last_call()["message"]["explicit_channel_message"]["WHATSAPP"],
    ))
    .unwrap();
    assert_eq!(explicit["image"]["caption"], "Ours");
    assert_eq!(
        Answer::to(sinch.relay.http.get(string(&explicit["image"]["link"])))
            .await
            .bytes,
        PNG
    );

    let cloud = with(
        json!({ "conversationId": id }),
        samples::buttons(&["Yes", "No"]),
    );
    let generic = json!({
        "conversationId": id,
        "message": choice_message("Well?", text_choices(&["Yes", "No"])),
    });
    for (reply, expected) in [
        (
            cloud.clone(),
            &cloud["interactive"]["action"]["buttons"][1]["reply"]["id"],
        ),
        (generic, &json!("picked No")),
    ] {
        let sent = bot.ask(reply).await["messageId"].take();
        let postback =
            sinch.last_call()["message"]["choice_message"]["choices"][1]["postback_data"].take();
        sinch
            .callback(inbound(json!({
                "choice_response_message": { "message_id": sent, "postback_data": postback },
            })))
            .await;
        let heard = bot.message().await;
        assert_eq!(
            [
                &heard["text"],
                &heard["interactive"]["button_reply"]["id"],
                &heard["context"]["id"]
            ],
            [&json!("No"), expected, &sent]
        );
    }
    let template = bot
        .ask(with(
            json!({ "conversationId": id }),
            samples::template("offer"),
        ))
        .await["messageId"]
        .take();
    sinch
        .callback(inbound(json!({
            "choice_response_message": { "message_id": template, "postback_data": "STOP" },
        })))
        .await;
    let heard = bot.message().await;
    assert_eq!(
        [&heard["type"], &heard["text"], &heard["button"]["payload"]],
        ["button", "STOP", "STOP"]
    );
    bot.ask(json!({ "conversationId": id, "typing_indicator": { "type": "text" } }))
        .await;
    assert_eq!(sinch.last_call()["event"], json!({ "composing_event": {} }));
}

#[tokio::test]
async fn what_sinch_cannot_do_is_said() {
    let (sinch, mut bot, id) = start().await;
    for reply in [
        json!({ "type": "reaction", "reaction": { "message_id": "01X", "emoji": "👍" } }),
        json!({ "text": "Hi", "replyTo": "01X" }),
        json!({ "type": "image", "image": { "id": "123" } }),
    ] {
        assert_failure(
            &bot.ask(with(reply, json!({ "conversationId": id }))).await,
            "SEND_FAILED",
            "not supported by this provider",
        );
    }
    for part in ["templates", "profile", "health"] {
        assert_mentions(
            &sinch
                .relay
                .get_as(KEY, &format!("/v1/pool-numbers/nordic/{part}"))
                .await
                .expect(400)
                .to_string(),
            "not supported by this provider",
        );
    }
    assert!(sinch.record.lock().calls.is_empty());
    sinch
        .relay
        .edit_settings("base_url = 'http", "region = 'eu'\n# 'http");
    assert_mentions(
        &sinch.relay.run(&["check"]).await,
        "sinch at https://eu.conversation.api.sinch.com, webhook at <your public URL>/hooks/sinch/nordic",
    );
}

#[tokio::test]
async fn the_token_is_shared_and_renewed_and_faults_are_told_apart() {
    let (sinch, _, id) = start().await;
    // Refused credentials raise an account event, which this socket does not take.
    let mut bot = sinch.relay.connect(&format!("&conversationId={id}")).await;
    let mut send = async |change: fn(&mut fakes::sinch::SinchState)| {
        change(&mut sinch.record.lock());
        let status = bot.ask_text(&id, "Hi").await;
        (
            status.get("code").map_or("sent".into(), string),
            sinch.record.lock().tokens.len(),
        )
    };
    assert_eq!(
        send(|record| record.token_faults.push_back(401)).await,
        ("SEND_FAILED".into(), 0)
    );
    assert_eq!(
        send(|record| record.token_faults.push_back(503)).await,
        ("sent".into(), 1)
    );
    assert_eq!(
        send(|record| record.faults.push_back(429)).await,
        ("sent".into(), 1)
    );
    assert_eq!(
        send(|record| record.faults.push_back(400)).await,
        ("SEND_FAILED".into(), 1)
    );
    let withdraw = |record: &mut fakes::sinch::SinchState| {
        record.tokens[0] = "withdrawn".into();
        record.token_seconds = 0;
    };
    assert_eq!(send(withdraw).await, ("sent".into(), 2));
    assert_eq!(send(|_| {}).await, ("sent".into(), 3));
    for secret in ["key-secret", &sinch.record.lock().tokens[2].clone()] {
        assert!(!sinch.relay.process.stderr().contains(secret));
    }
}
