//! What a widget's token can cost the business.

use reqwest::Method;

use crate::support::*;

/// Starts a relay on which a widget can send two replies, and the business two more, before the pace stops them.
async fn paced() -> Relay {
    Relay::start_with(Setup {
        pace: Some("recipient_burst = 4\nrecipient_interval = '1h'"),
        tables: "[limits]\nwidget_queued_sends_per_conversation = 3",
        ..Setup::default()
    })
    .await
}

async fn fill_queue(relay: &Relay, widget: &mut Socket, conversation: &str) {
    for words in ["sent 1", "sent 2"] {
        assert_eq!(widget.ask_text(conversation, words).await["success"], true);
    }
    for words in numbered(3) {
        widget.reply(conversation, &words).await;
    }
    relay.until_pending(conversation, 3).await;
}

#[tokio::test]
async fn a_widget_cannot_use_up_the_bots_idempotency_keys_or_learn_their_results() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut widget = relay.widget(&conversation).await;
    let mut ask = async |words: &str, key: &str| {
        widget
            .ask(json!({ "conversationId": conversation, "text": words, "idempotencyKey": key }))
            .await
    };
    let first = ask("widget 1", "2").await;
    relay
        .send_once(&conversation, "bot 1", "2")
        .await
        .expect(200);
    assert_eq!(ask("widget 1", "2").await, first);
    relay
        .send_once(&conversation, "bot 2", "3")
        .await
        .expect(200);
    ask("widget 2", "3").await;
    assert_eq!(
        relay.meta.texts(),
        ["widget 1", "bot 1", "bot 2", "widget 2"]
    );
}

#[tokio::test]
async fn a_widget_has_a_small_queue_behind_the_business_which_ends_with_its_key() {
    let relay = paced().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let mut widget = relay.widget(&conversation).await;
    fill_queue(&relay, &mut widget, &conversation).await;
    assert_failure(
        &widget.ask_text(&conversation, "too many").await,
        "RATE_LIMITED",
        "widget",
    );
    relay.send(&conversation, "business").await.expect(200);

    relay
        .run(&["keys", "revoke", &relay.key_column(KEY, 0).await])
        .await;
    eventually("the widget's sends to be cancelled", async || {
        let pending = relay
            .get_as(SECOND_KEY, "/v1/messages/pending")
            .await
            .expect(200);
        list(&pending["messages"]).is_empty().then_some(())
    })
    .await;
    assert_eq!(relay.meta.texts(), ["sent 1", "sent 2", "business"]);
}

#[tokio::test]
async fn neither_a_widgets_queue_nor_a_waiting_reply_holds_up_an_erasure() {
    let relay = paced().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    fill_queue(
        &relay,
        &mut relay.widget(&conversation).await,
        &conversation,
    )
    .await;
    relay.meta.refuse_sends(Some(190));
    relay.send_patiently(&conversation, "waits").await;

    // An erasure is refused in the moment in which the waiting reply probes.
    eventually("the erasure", async || {
        let erase = relay.request(Method::DELETE, &format!("/v1/people/{CUSTOMER}"));
        (Answer::to(erase.bearer_auth(KEY)).await.status == 200).then_some(())
    })
    .await;
    assert_eq!(
        relay.get("/v1/messages/pending").await["messages"],
        json!([])
    );
    assert_eq!(relay.meta.accepted_texts(), ["sent 1", "sent 2"]);
}

#[tokio::test]
async fn a_widgets_new_sockets_have_a_rate() {
    let relay = Relay::with_tables("[limits]\nwidget_sockets_per_conversation = 2").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    let url = relay.socket_url(&format!(
        "token={}&after=0",
        relay.token(&conversation, 600).await
    ));
    let upgrades = futures_util::future::join_all((0..200).map(|_| Socket::open(&url))).await;
    assert!(upgrades.iter().any(|upgrade| matches!(upgrade, Err(429))));
    relay.widget(&other).await;
    relay.bot().await;
}
