//! `working`, the typing indicator, `after=now`, and agents in groups.

use std::time::{Duration, Instant};

use super::*;

/// Says that the event is being worked on, until the next message comes. Returns that message.
async fn work_until_a_message(member: &mut Socket, event: &Value) -> Value {
    let work = async {
        loop {
            member.say_working(event, false).await;
            let waited = tokio::time::timeout(Duration::from_millis(200), member.frame()).await;
            if let Ok(mut frame) = waited
                && frame["type"] == "whatsapp_message"
            {
                return frame["data"].take();
            }
        }
    };
    in_time("a redelivery", work).await
}

#[tokio::test]
async fn working_holds_off_a_redelivery_until_the_ceiling() {
    let relay = Relay::with_tables("[groups]\nack_timeout = '2s'\nmax_working_time = '6s'").await;
    let mut member = relay.member("bots").await;
    let start = Instant::now();
    relay
        .receive(["first", "behind it"].map(|words| text(CUSTOMER, words)))
        .await;
    let delivered = member.messages(2).await;

    let again = work_until_a_message(&mut member, &delivered[0]).await;
    assert!(start.elapsed() >= Duration::from_secs(6));
    assert_eq!(again["seq"], delivered[0]["seq"]);
    assert_eq!(again["attempt"], 2);
}

#[tokio::test]
async fn a_late_frame_names_its_event() {
    let relay = Relay::start().await;
    let mut member = relay.member("bots").await;
    relay.customer_says(CUSTOMER, "hello").await;
    let done = member.work().await;
    member.say_working(&done, true).await;
    assert_eq!(member.expect("error").await["seq"], done["seq"]);
    member.ack(&done).await;
    assert_eq!(member.expect("error").await["seq"], done["seq"]);
    assert!(relay.meta.other_bodies().is_empty());
}

#[tokio::test]
async fn typing_is_asked_for_once_for_a_burst_and_again_before_it_lapses() {
    let relay = Relay::start().await;
    let mut bot = relay.bot().await;
    relay
        .receive(["one", "two"].map(|words| text(CUSTOMER, words)))
        .await;
    let burst = bot.messages(2).await;
    let start = Instant::now();
    let calls = eventually("the indicator's renewal", async || {
        for message in &burst {
            bot.say_working(message, true).await;
        }
        tokio::time::sleep(Duration::from_millis(250)).await;
        Some(relay.meta.other_bodies()).filter(|calls| calls.len() >= 2)
    })
    .await;
    assert!(start.elapsed() >= Duration::from_secs(8));
    for call in calls {
        assert_eq!(call["message_id"], burst[1]["messageId"]);
        assert_eq!(call["typing_indicator"]["type"], "text");
    }
}

#[tokio::test]
async fn typing_reaches_only_the_callers_own_conversations() {
    let relay = Relay::start().await;
    relay.conversation_with(CUSTOMER).await;
    let other = relay.conversation_with(OTHER_CUSTOMER).await;
    let first_event = json!({ "seq": 1 });
    let mut widget = relay.widget(&other).await;
    widget.say_working(&first_event, true).await;
    assert_eq!(widget.expect("error").await["code"], "FORBIDDEN");
    let mut rival = relay
        .socket(&format!("apiKey={RIVAL_KEY}&events=account"))
        .await;
    rival.say_working(&first_event, true).await;
    assert_eq!(rival.expect("error").await["code"], "NOT_FOUND");
    assert!(relay.meta.other_bodies().is_empty());
}

#[tokio::test]
async fn the_sandbox_phone_shows_typing_until_the_answer() {
    let relay = Relay::start().await;
    let mut member = relay.member("bots").await;
    let hello = json!({ "from": CUSTOMER, "text": "hello" });
    relay
        .post_as(KEY, "/v1/sandbox/messages", hello)
        .await
        .expect(200);
    let message = member.message().await;
    let phone = async || {
        relay
            .get(&format!("/v1/sandbox/phone?from={CUSTOMER}"))
            .await
    };
    assert_eq!(phone().await["isTyping"], false);

    member.say_working(&message, true).await;
    eventually("typing", async || {
        let shown = phone().await;
        (shown["isTyping"] == true && shown["readThrough"] == message["messageId"]).then_some(())
    })
    .await;
    member
        .ask_text(&string(&message["conversationId"]), "answer")
        .await;
    let shown = phone().await;
    assert_eq!(shown["isTyping"], false);
    assert_mentions(&string(&shown["frames"][1]["text"]), "working");
}

#[tokio::test]
async fn after_now_leaves_out_the_past_but_a_group_keeps_its_place() {
    let relay = Relay::start().await;
    relay.customer_says(CUSTOMER, "yesterday").await;
    let mut socket = relay.connect("&after=now").await;
    assert!(socket.replay().await.is_empty());
    let mut member = relay.connect("&group=bots&after=now").await;
    assert!(member.replay().await.is_empty());
    member.close().await;
    relay.until_group("bots", "members", 0).await;

    relay.customer_says(CUSTOMER, "today").await;
    assert_eq!(socket.message().await["text"], "today");
    let mut member = relay.connect("&group=bots&after=now").await;
    assert_eq!(member.work().await["text"], "today");
}

#[tokio::test]
async fn an_agents_group_hears_its_own_conversations_and_goes_with_it() {
    let (relay, admin) = Relay::with_team("").await;
    let (agent, agent_key) = connect_agent(&relay).await;
    let mut accounts = relay.member("bots").await;
    let mut agents = relay
        .socket(&format!("apiKey={agent_key}&group=bots"))
        .await;
    agents.expect("caught_up").await;
    assert_eq!(
        relay
            .refusal(&format!("apiKey={}&group=bots", admin.token))
            .await,
        403
    );

    relay.customer_says(CUSTOMER, "for the agent").await;
    relay
        .webhook(&messages(SECOND, [text(CUSTOMER, "for the account")]))
        .await;
    relay.customer_says(CUSTOMER, "for the agent again").await;
    assert_eq!(agents.work().await["text"], "for the agent");
    let last = agents.work().await;
    assert_eq!(last["text"], "for the agent again");
    assert_eq!(accounts.work().await["text"], "for the account");
    let name = format!("bots@{}", string(&agent));
    relay.until_group(&name, "lag", 0).await;
    assert_eq!(relay.group(&name).await["agentId"], agent);
    let trail = relay
        .get(&format!(
            "/v1/messages/{}/trail",
            string(&last["messageId"])
        ))
        .await;
    assert_mentions(&trail["deliveries"].to_string(), &name);

    for more in 1..10 {
        relay
            .socket(&format!("apiKey={agent_key}&group=more-{more}"))
            .await;
    }
    assert_eq!(
        relay
            .refusal(&format!("apiKey={agent_key}&group=eleventh"))
            .await,
        400
    );
    let path = format!("agents/{}", string(&agent));
    relay
        .api(Method::DELETE, &path, Value::Null)
        .await
        .expect(204);
    assert_eq!(
        each(list(&relay.get("/v1/groups").await["groups"]), "name"),
        ["bots"]
    );
}

/// Takes the next message, and does not acknowledge it.
async fn next_message(member: &mut Socket) -> Value {
    loop {
        let mut frame = member.frame().await;
        if frame["type"] == "whatsapp_message" {
            return frame["data"].take();
        }
    }
}

#[tokio::test]
async fn a_stop_on_purpose_fails_no_event() {
    let relay = Relay::with_tables("[groups]\nmax_attempts = 1").await;
    relay.customer_says(CUSTOMER, "a long question").await;
    for attempt in [1, 2, 3] {
        let mut member = relay.connect("&group=bots").await;
        assert_eq!(next_message(&mut member).await["attempt"], attempt);
        member.close_on_purpose().await;
        relay.until_group("bots", "members", 0).await;
    }
    assert_eq!(relay.group("bots").await["parked"], 0);
}

#[tokio::test]
async fn working_on_an_event_that_is_delivered_alone_lets_others_follow() {
    let relay = Relay::with_tables("[groups]\nack_timeout = '1h'").await;
    relay
        .receive([text(CUSTOMER, "first"), text(OTHER_CUSTOMER, "second")])
        .await;
    for _ in 0..2 {
        let mut member = relay.connect("&group=bots").await;
        next_message(&mut member).await;
        next_message(&mut member).await;
        member.close().await;
        relay.until_group("bots", "members", 0).await;
    }
    relay.customer_says("15550000003", "third").await;

    let mut member = relay.connect("&group=bots").await;
    for words in ["first", "second", "third"] {
        let event = next_message(&mut member).await;
        assert_eq!(event["text"], words);
        member.say_working(&event, false).await;
    }
}
