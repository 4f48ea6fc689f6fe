//! The generic format on the socket, and how choices come back.

use crate::support::samples::{choice_message, every_generic_kind, form_of, text_choices};
use crate::support::*;

struct Chat {
    relay: Relay,
    bot: Socket,
    id: String,
}

impl Chat {
    async fn start() -> Self {
        let relay = Relay::with_tables(QUICK_RETRIES).await;
        let id = relay.conversation_with(CUSTOMER).await;
        Self {
            bot: relay.bot().await,
            relay,
            id,
        }
    }

    /// Returns the reply's status, and what the provider was last sent.
    async fn send(&mut self, message: Value) -> (Value, Value) {
        let status = self
            .bot
            .ask(json!({ "conversationId": self.id, "message": message }))
            .await;
        (
            status,
            self.relay
                .meta
                .calls()
                .pop()
                .map(|call| call.body)
                .unwrap_or_default(),
        )
    }

    async fn hear(&mut self, message: Value) -> Value {
        self.relay.receive([message]).await;
        self.bot.message().await
    }

    async fn postback_of(&mut self, message: Value) -> Value {
        self.hear(message).await["choice_response_message"]["postback_data"].clone()
    }
}

fn tap(from: &str, kind: &str, option: &Value) -> Value {
    payloads::of_kind(from, "interactive", json!({ "type": kind, kind: option }))
}

#[tokio::test]
async fn each_kind_goes_out_in_its_best_form_to_the_checked_recipient() {
    let mut chat = Chat::start().await;
    for (form, message) in every_generic_kind() {
        let (status, sent) = chat.send(message.clone()).await;
        assert_eq!(status["success"], true, "{message}: {status}");
        assert_eq!(
            [form_of(&sent), &string(&sent["to"])],
            [form, "+15559876543"],
            "{message}"
        );
    }
    let (status, _) = chat
        .send(json!({ "card_message": { "choices": [{}] } }))
        .await;
    assert_failure(
        &status,
        "INVALID_REQUEST",
        "`message.card_message.choices[0]` needs",
    );
    let hello =
        json!({ "conversationId": chat.id, "message": { "text_message": { "text": "Hi" } } });
    assert_failure(
        &chat
            .bot
            .ask(with(hello.clone(), json!({ "text": "Hi" })))
            .await,
        "INVALID_REQUEST",
        "takes the place",
    );
    assert_eq!(
        chat.relay.widget(&chat.id).await.ask(hello.clone()).await["code"],
        "FORBIDDEN"
    );
    chat.relay
        .post_as(
            KEY,
            "/v1/messages/send",
            with(hello, json!({ "replyTo": "wamid.1" })),
        )
        .await
        .expect(200);
    assert_eq!(
        chat.relay.meta.calls().pop().unwrap().body["context"]["message_id"],
        "wamid.1"
    );
}

#[tokio::test]
async fn a_file_whose_name_says_nothing_is_asked_for_its_kind() {
    let mut chat = Chat::start().await;
    for (file, form) in [
        (File::new("application/octet-stream", PNG), "image"),
        (File::new("audio/mpeg", "sound"), "audio"),
        (File::new("text/csv", "a,b"), "document"),
    ] {
        let url = chat
            .relay
            .meta
            .publish(file)
            .replace("a%20file.png", "download");
        let (_, sent) = chat.send(json!({ "media_message": { "url": url } })).await;
        assert_eq!(sent[form], json!({ "link": url }));
    }
    let url = chat
        .relay
        .meta
        .publish(File::new("audio/mpeg", "sound"))
        .replace(".png", "");
    let (_, sent) = chat
        .send(json!({
            "card_message": {
                "title": "Listen",
                "media_message": { "url": url },
                "choices": text_choices(&["More"]),
            },
        }))
        .await;
    assert_eq!(
        json!([
            sent["interactive"]["header"],
            sent["interactive"]["body"]["text"]
        ]),
        json!([null, format!("Listen\n\n{url}")])
    );
}

#[tokio::test]
async fn a_tap_brings_back_its_postback_data_however_long() {
    let mut chat = Chat::start().await;
    let data = "x".repeat(5000);
    let items = json!([
        { "choice": { "title": "Tea" } },
        { "choice": { "title": "Coffee", "postback_data": data } },
    ]);
    let (status, sent) = chat
        .send(json!({ "list_message": { "title": "Drinks", "sections": [{ "items": items }] } }))
        .await;
    let rows = sent["interactive"]["action"]["sections"][0]["rows"].clone();
    let (_, sent) = chat
        .send(choice_message("Sugar?", text_choices(&["Yes", "No"])))
        .await;
    chat.relay.kill_and_restart().await;
    chat.bot = chat.relay.bot().await;

    let heard = chat.hear(tap(CUSTOMER, "list_reply", &rows[1])).await;
    assert_eq!(
        heard["choice_response_message"],
        json!({
            "message_id": status["messageId"],
            "send_id": status["sendId"],
            "postback_data": data,
            "title": "Coffee",
        })
    );
    assert_eq!(
        [&heard["text"], &heard["interactive"]["list_reply"]["id"]],
        ["Coffee", &data]
    );
    assert_eq!(
        chat.relay.history(&chat.id).await.pop().unwrap()["choice_response_message"],
        heard["choice_response_message"]
    );
    assert_eq!(
        chat.postback_of(tap(CUSTOMER, "list_reply", &rows[0]))
            .await,
        format!("{}_Tea", string(&status["sendId"]))
    );
    let button = &sent["interactive"]["action"]["buttons"][1]["reply"];
    assert_eq!(
        chat.postback_of(tap(CUSTOMER, "button_reply", button))
            .await,
        "picked No"
    );
    assert_eq!(
        chat.postback_of(tap(OTHER_CUSTOMER, "button_reply", button))
            .await,
        Value::Null
    );
    assert_eq!(
        chat.postback_of(payloads::text(CUSTOMER, "2")).await,
        Value::Null
    );
}

#[tokio::test]
async fn a_number_is_a_choice_while_the_menu_is_the_last_word_or_is_quoted() {
    let mut chat = Chat::start().await;
    let card = |title| json!({ "title": title, "choices": text_choices(&[title]) });
    let (menu, sent) = chat
        .send(json!({
            "carousel_message": {
                "cards": [card("Red"), card("Blue")],
                "choices": text_choices(&["None"]),
            },
        }))
        .await;
    assert_eq!(
        sent["text"]["body"],
        "Red\n\n1. Red\n\nBlue\n\n2. Blue\n\n3. None"
    );
    let says = |words| payloads::text(CUSTOMER, words);
    let heard = chat.hear(says("2")).await;
    assert_eq!(
        [
            &heard["type"],
            &heard["text"],
            &heard["choice_response_message"]["postback_data"]
        ],
        ["text", "2", "picked Blue"]
    );
    assert_eq!(chat.postback_of(says("3.")).await, "picked None");
    for other in [
        says("4"),
        says("2 of them"),
        payloads::aged_text(CUSTOMER, "2", 600),
        payloads::text(OTHER_CUSTOMER, "2"),
    ] {
        assert_eq!(chat.postback_of(other).await, Value::Null);
    }
    chat.bot.ask_text(&chat.id, "How many?").await;
    assert_eq!(chat.postback_of(says("2")).await, Value::Null);
    assert_eq!(
        chat.postback_of(with(
            says("1"),
            json!({ "context": { "id": menu["messageId"] } })
        ))
        .await,
        "picked Red"
    );
}

#[tokio::test]
async fn a_late_number_answers_the_menu_that_was_on_the_screen() {
    let mut chat = Chat::start().await;
    let menu = |title| choice_message("Pick", text_choices(&["*One*", title]));
    chat.send(menu("Old")).await;
    chat.relay
        .sql("UPDATE menus SET opened_at = opened_at - 60000")
        .await;
    chat.send(menu("New")).await;
    chat.relay.meta.on("refused", [Act::Refuse(131_026, 400)]);
    chat.bot.ask_text(&chat.id, "refused").await;
    assert_eq!(
        chat.postback_of(payloads::aged_text(CUSTOMER, "2", 30))
            .await,
        "picked Old"
    );
    assert_eq!(
        chat.postback_of(payloads::text(CUSTOMER, "2")).await,
        "picked New"
    );
}
