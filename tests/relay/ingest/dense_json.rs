//! JSON with far more values than any message needs. `load-tests/run limits` measures what it costs.

use crate::support::payloads::*;
use crate::support::*;

fn dense() -> Value {
    json!(vec![json!({ "": 0 }); 100_000])
}

#[tokio::test]
async fn a_dense_member_of_a_message_is_delivered_and_replayed_as_text() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    let odd = with(
        text(CUSTOMER, "odd"),
        json!({ "novelty": dense(), "other": { "a": 1 } }),
    );
    relay.receive([odd, text(CUSTOMER, "plain")]).await;
    let live = bot.messages(2).await;
    assert_eq!(each(&live, "text"), ["odd", "plain"]);
    assert!(live[0]["novelty"] == dense().to_string().as_str());
    assert_eq!(live[0]["other"], json!({ "a": 1 }));
    assert!(relay.connect("&after=0").await.replay().await == live);
}

#[tokio::test]
async fn a_dense_send_is_refused_by_name_on_a_route_and_on_the_socket() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    let reply = json!({ "conversationId": conversation, "type": "interactive", "interactive": { "x": dense() } });
    let by_route = relay
        .post_as(KEY, "/v1/messages/send", reply.clone())
        .await
        .expect(400);
    for refusal in [by_route, relay.bot().await.ask(reply).await] {
        assert_failure(&refusal, "INVALID_REQUEST", "too many values");
        assert_mentions(&string(&refusal["error"]), "`interactive`");
    }
}

#[tokio::test]
async fn a_long_list_of_contacts_keeps_its_shape() {
    let relay = Relay::start().await;
    let contact = json!({
        "type": "contact",
        "contact": { "full_name": "A Longer Name", "first_name": "A", "phone_number": CUSTOMER },
        "action": "add",
        "metadata": { "timestamp": "1739321024" },
    });
    let news = change(
        MAIN,
        "smb_app_state_sync",
        json!({ "state_sync": vec![contact; 10_000] }),
    );
    relay.webhook(&envelope([news])).await;
    let page = relay.get("/v1/account-events").await;
    assert_eq!(
        list(&page["events"][0]["value"]["state_sync"]).len(),
        10_000
    );
}
