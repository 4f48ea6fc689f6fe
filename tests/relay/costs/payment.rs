//! Payment faults, which Meta reports only after it has accepted a send.

use super::*;

async fn doctors_report(relay: &Relay) -> String {
    let mut process = Process::start(&mut relay.command(&["doctor"]));
    process.exit().await;
    process.stdout()
}

#[tokio::test]
async fn a_payment_fault_is_reported_once_and_ends_with_a_charged_delivery() {
    let relay = Relay::start().await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    assert!(!doctors_report(&relay).await.contains("payment"));
    for _ in 0..2 {
        let item = failed(&sent_id(&relay, &conversation).await, 131_042);
        let a_minute_ago = json!({ "timestamp": (now() - MINUTE).to_string() });
        relay.webhook(&statuses([with(item, a_minute_ago)])).await;
        assert!(relay.budget_of("main").await["paymentFaultAt"].is_string());
    }
    relay.until_sending_events(&["PAYMENT_FAULT"]).await;
    assert!(relay.budget_of("second").await["paymentFaultAt"].is_null());
    assert_mentions(
        &relay.metrics().await,
        r#"replyline_payment_fault{number="main"} 1"#,
    );
    let report = doctors_report(&relay).await;
    assert_mentions(
        &report,
        "a payment fault: a message failed with Meta's 131042",
    );
    assert_mentions(&report, "payment method");

    let free = priced(&fresh_id(), "delivered", "service free_customer_service");
    relay.webhook(&statuses([free])).await;
    assert!(relay.budget_of("main").await["paymentFaultAt"].is_string());
    let id = fresh_id();
    relay
        .webhook(&statuses([
            priced(&id, "sent", "service regular"),
            priced(&id, "read", ""),
        ]))
        .await;
    assert!(relay.budget_of("main").await["paymentFaultAt"].is_null());
}

#[tokio::test]
async fn a_refusal_for_payment_and_metas_health_status_are_named_too() {
    let relay = Relay::start().await;
    let error = json!({ "error_code": 141_006, "error_description": "There is an error with the payment method." });
    let account = json!({ "entity_type": "WABA", "id": "900", "can_send_message": "BLOCKED", "errors": [error] });
    relay
        .meta
        .set_up(json!({ "health": { "can_send_message": "BLOCKED", "entities": [account] } }));
    assert_mentions(&doctors_report(&relay).await, "a payment fault: ");

    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.refuse_sends(Some(131_042));
    relay.send_patiently(&conversation, "waits").await;
    eventually("the fault to be shown", async || {
        relay.budget_of("main").await["paymentFaultAt"]
            .as_str()
            .map(drop)
    })
    .await;
}
