//! Rules and rule engines: from a bot to the people.

use reqwest::Method;

use crate::support::*;

struct Team {
    relay: Relay,
    admin: User,
    bot: User,
    person: User,
    tag: Value,
    group: Value,
}

impl Team {
    async fn open() -> Self {
        let (relay, admin) = Relay::with_team(QUICK_RETRIES).await;
        let bot = relay.add_user(&admin, "filter", "app").await;
        let person = relay.add_user(&admin, "agent", "user").await;
        let tag = admin.post("tags", json!({ "name": "Agent needed" })).await["id"].take();
        let group = admin.group_named("Regular user").await;
        Self {
            relay,
            admin,
            bot,
            person,
            tag,
            group,
        }
    }

    async fn add_rules(&self) {
        self.admin
            .post("rules", json!({ "user": self.bot.id }))
            .await;
        self.admin
            .post(
                "rules",
                json!({
                    "tag": self.tag,
                    "group": self.group,
                    "group_assign_method": "let_group_decide",
                }),
            )
            .await;
    }

    async fn use_engine(&self, engine: &Receiver) {
        let settings =
            json!({ "url": engine.url("rules"), "headers": { "Authorization": "Bearer engine" } });
        self.admin
            .call(Method::PUT, "rule_engine", settings)
            .await
            .expect(200);
    }

    async fn assignment(&self) -> Value {
        self.admin.get(&format!("chat_assignment/{CUSTOMER}")).await
    }

    async fn person_takes_over(&self) {
        eventually("the hand-off", async || {
            (self.assignment().await["assigned_group"] == self.group).then_some(())
        })
        .await;
        self.relay.customer_says(CUSTOMER, "Anyone?").await;
        assert_eq!(self.bot.say(CUSTOMER, "Beep").await.status, 403);
        assert_eq!(self.person.say(CUSTOMER, "Too soon").await.status, 403);
        self.person
            .assign(CUSTOMER, &self.person.id)
            .await
            .expect(200);
        self.person.say(CUSTOMER, "A person here").await.expect(201);
        assert_eq!(
            self.relay.meta.texts(),
            ["How may I help?", "A person here"]
        );
        let sent = self
            .person
            .results(&format!("messages/?wa_id={CUSTOMER}"))
            .await
            .into_iter()
            .filter(|message| message["from_us"] == true);
        assert_eq!(
            sent.map(|message| string(&message["sender"]["username"]))
                .collect::<Vec<_>>(),
            ["agent", "filter"]
        );
    }

    /// Takes a chat from the bot to a person, with the bot receiving its messages by webhook.
    async fn walk_through(&self, hello: Value, before_tagging: impl AsyncFnOnce()) {
        let hook = Receiver::start();
        let only_assigned = json!({
            "url": hook.url("inbox"),
            "on_incoming_message": false,
            "on_outgoing_message": false,
            "on_status": false,
        });
        self.bot.post("waba_webhooks", only_assigned).await;
        self.relay.receive([hello]).await;
        let message = &hook.accepted(2).await[1].body["assigned_messages"][0];
        assert_eq!(words_of(message), "Hello");
        assert_eq!(self.person.get("chats").await["count"], 0);
        self.bot
            .say(&string(&message["waba_payload"]["from"]), "How may I help?")
            .await
            .expect(201);
        before_tagging().await;
        self.bot
            .post(
                "message_tagging",
                json!({ "tag": self.tag, "message": message["id"] }),
            )
            .await;
        self.person_takes_over().await;

        // Assigning the chat back to the bot shows that no other event was on its way to the bot.
        self.admin.assign(CUSTOMER, &self.bot.id).await.expect(200);
        let is_back =
            |delivery: &Delivery| delivery.body["chat_assignment"]["done_by"]["username"] == "boss";
        let all = eventually("the hand-back", async || {
            Some(hook.requests()).filter(|all| all.iter().any(is_back))
        })
        .await;
        assert_eq!(
            all.iter()
                .filter(|delivery| delivery.body.get("messages").is_some())
                .count(),
            1
        );
        assert_eq!(
            list(&all.last().unwrap().body["assigned_messages"])
                .iter()
                .map(words_of)
                .collect::<Vec<_>>(),
            ["Anyone?"]
        );
    }
}

#[tokio::test]
async fn a_spam_filter_hands_over_by_the_default_rules() {
    let team = Team::open().await;
    team.add_rules().await;
    team.walk_through(payloads::text(CUSTOMER, "Hello"), async || {})
        .await;
}

#[tokio::test]
async fn a_spam_filter_hands_over_by_a_custom_engine() {
    let team = Team::open().await;
    let engine = Receiver::start();
    let hello = payloads::text(CUSTOMER, "Hello");
    team.use_engine(&engine).await;
    let answer = |assignment| Reaction::Body(json!({ "assignment": [assignment] }).to_string());
    engine.on(
        "",
        [answer(
            json!({ "message_id": hello["id"], "user": team.bot.id }),
        )],
    );
    let to_group = answer(json!({
        "chat_id": CUSTOMER,
        "group": team.group,
        "group_assign_method": "let_group_decide",
    }));
    team.walk_through(hello, async || {
        engine.until_count(2).await;
        engine.on("", [Reaction::Status(200), to_group]);
    })
    .await;
    let asked = engine.requests();
    assert_eq!(asked[0].header("authorization"), "Bearer engine");
    for (delivery, field) in asked.iter().zip([
        "incoming_messages",
        "outgoing_messages",
        "tagged_messages",
        "tagged_chats",
    ]) {
        assert!(delivery.body[field].is_array(), "{field}: {}", delivery.raw);
    }
}

#[tokio::test]
async fn a_spam_filter_on_the_bots_socket_hands_over_too() {
    let team = Team::open().await;
    team.add_rules().await;
    let mut bot = team
        .relay
        .socket(&format!("apiKey={}", team.bot.token))
        .await;
    let mut others = team.relay.bot().await;
    bot.replay().await;
    team.relay.customer_says(CUSTOMER, "Hello").await;
    let conversation = string(&bot.message().await["conversationId"]);
    assert_eq!(
        bot.ask_text(&conversation, "How may I help?").await["success"],
        true
    );
    team.bot
        .post("chat_tagging", json!({ "tag": team.tag, "chat": CUSTOMER }))
        .await;
    team.person_takes_over().await;
    assert_eq!(
        bot.ask_text(&conversation, "Beep").await["code"],
        "FORBIDDEN"
    );

    team.admin
        .delete(&format!(
            "rules/{}",
            team.admin.results("rules").await[0]["id"]
        ))
        .await;
    team.relay.customer_says(OTHER_CUSTOMER, "For anyone").await;
    assert_eq!(others.message().await["text"], "For anyone");
}

#[tokio::test]
async fn a_message_arrives_whatever_the_engine_does_and_the_fault_is_shown() {
    let team = Team::open().await;
    let engine = Receiver::start();
    team.use_engine(&engine).await;
    let stranger = json!({
        "assignment": [{ "chat_id": CUSTOMER, "user": team.relay.signed_in("foe").await.id }],
    });
    let reactions = [
        Reaction::Status(500),
        Reaction::Body("<html>".into()),
        Reaction::Body(stranger.to_string()),
        Reaction::Hold(Default::default()),
    ];
    engine.on("", reactions);
    let mut bot = team.relay.bot().await;
    for text in numbered(4) {
        team.relay.customer_says(CUSTOMER, &text).await;
        assert_eq!(bot.message().await["text"], text);
    }
    let faults = eventually("the faults", async || {
        Some(each(
            list(&team.admin.get("rule_engine").await["recent_faults"]),
            "error",
        ))
        .filter(|all| all.len() == 4)
    })
    .await;
    for (fault, words) in faults.iter().zip([
        "in time",
        "not an active user",
        "not a JSON object",
        "HTTP 500",
    ]) {
        assert_mentions(fault, words);
    }
    team.admin.delete("rule_engine").await;
    assert_eq!(team.admin.get("rule_engine").await["type"], "default");
}

#[tokio::test]
async fn a_message_that_waits_for_the_engine_survives_a_crash() {
    let mut team = Team::open().await;
    let engine = Receiver::start();
    team.use_engine(&engine).await;
    let _held = engine.hold("");
    team.relay.customer_says(CUSTOMER, "Hello").await;
    engine.until_count(1).await;
    team.relay.kill_and_restart().await;
    let mut bot = team.relay.connect("&after=0").await;
    let message = match bot.replay().await.pop() {
        Some(message) => message,
        None => bot.message().await,
    };
    assert_eq!(message["text"], "Hello");
}

#[tokio::test]
async fn a_groups_active_members_take_turns() {
    let team = Team::open().await;
    let second = team.relay.add_user(&team.admin, "second", "user").await;
    let gone = team.relay.add_user(&team.admin, "gone", "user").await;
    team.admin
        .patch(&format!("users/{}", gone.id), json!({ "is_active": false }))
        .await
        .expect(200);
    let rule = team
        .admin
        .post("rules", json!({ "group": team.group }))
        .await;
    team.admin
        .patch(
            &format!("rules/{}", rule["id"]),
            json!({ "group_assign_method": "round_robin" }),
        )
        .await
        .expect(200);
    team.relay
        .receive((0..4).map(|n| payloads::text(&format!("1555000000{n}"), "Hi")))
        .await;
    assert_eq!(
        each(
            &team.person.results("chats/?assigned_to_me=true").await,
            "wa_id"
        ),
        ["15550000002", "15550000000"]
    );
    assert_eq!(
        each(&second.results("chats/?assigned_to_me=true").await, "wa_id"),
        ["15550000003", "15550000001"]
    );
}

#[tokio::test]
async fn rules_stop_passing_a_chat_back_and_forth() {
    let team = Team::open().await;
    let other_tag = team.admin.post("tags", json!({ "name": "Back" })).await["id"].take();
    for (tag, user) in [(&team.tag, &team.person), (&other_tag, &team.bot)] {
        team.admin
            .post("rules", json!({ "tag": tag, "user": user.id }))
            .await;
    }
    team.relay.customer_says(CUSTOMER, "Hi").await;
    for tag in [&team.tag, &other_tag].repeat(8) {
        let tagging = team
            .admin
            .post("chat_tagging", json!({ "tag": tag, "chat": CUSTOMER }))
            .await;
        team.admin
            .delete(&format!("chat_tagging/{}", tagging["id"]))
            .await;
    }
    assert_eq!(team.admin.get("chat_assignment_events").await["count"], 10);
    team.relay.process.logged("too often").await;
}

#[tokio::test]
async fn a_chat_is_free_for_the_people_once_its_bot_is_taken_over_or_deactivated() {
    let team = Team::open().await;
    team.add_rules().await;
    let conversation = team.relay.conversation_with(CUSTOMER).await;
    team.relay.customer_says(OTHER_CUSTOMER, "Hello").await;
    team.bot
        .call(
            Method::POST,
            &format!("conversations/{conversation}/takeover"),
            json!({}),
        )
        .await
        .expect(200);
    team.relay.customer_says(CUSTOMER, "Anyone?").await;
    assert_eq!(
        each(&team.bot.results("chats").await, "wa_id"),
        [OTHER_CUSTOMER]
    );
    assert_eq!(
        each(&team.person.results("chats").await, "wa_id"),
        [CUSTOMER]
    );
    team.admin
        .patch(
            &format!("users/{}", team.bot.id),
            json!({ "is_active": false }),
        )
        .await
        .expect(200);
    for chat in [CUSTOMER, OTHER_CUSTOMER] {
        team.person.assign(chat, &team.person.id).await.expect(200);
        team.person.say(chat, "Here").await.expect(201);
    }
}
