//! Search, before and after the index has caught up.

use reqwest::Method;

use crate::support::*;

async fn search(user: &User, list: &str, words: &str) -> Vec<Value> {
    self::list(
        &Answer::to(user.request(Method::GET, list).query(&[("search", words)]))
            .await
            .expect(200)["results"],
    )
    .clone()
}

#[tokio::test]
async fn search_ignores_case_and_accents_in_any_script_and_has_no_syntax() {
    let (relay, admin) = Relay::with_team("").await;
    let texts = [
        "Crème BRÛLÉE, s’il te plaît",
        "我想退货谢谢",
        "أريد الكِتاب",
        "สวัสดีครับผม",
        r#"say "a" OR b* NEAR(c) 100%_"#,
    ];
    let mut bot = relay.bot().await;
    // These are more chats than the relay would search one by one.
    relay
        .receive((0..300).map(|n| payloads::text(&format!("1555100{n:04}"), "filler")))
        .await;
    relay
        .receive(texts.map(|text| payloads::text(CUSTOMER, text)))
        .await;
    let mut document = relay.meta.message_with(
        OTHER_CUSTOMER,
        "document",
        File::new("application/pdf", "%PDF-1.4"),
    );
    document["document"]["filename"] = "Invoice-7.pdf".into();
    document["document"]["caption"] = "Attached".into();
    relay.receive([document]).await;
    bot.messages(306).await;
    relay.webhook_of_rival("Crème brûlée").await;
    let cases = [
        ("creme brulee", 0),
        ("ÈME", 0),
        ("s'il", 0),
        ("退货", 1),
        ("كتاب", 2),
        ("ครับ", 3),
        (r#""a" OR b*"#, 4),
        ("%_", 4),
        ("NEAR(", 4),
    ];
    let check = async || {
        for (words, place) in cases {
            assert_eq!(
                search(&admin, "messages/", words)
                    .await
                    .iter()
                    .map(words_of)
                    .collect::<Vec<_>>(),
                [texts[place]],
                "{words}"
            );
        }
        for (words, count) in [
            ("invoice-7", 1),
            ("attached", 1),
            ("brulee OR filler", 0),
            ("fill*", 0),
            ("'; --", 0),
        ] {
            assert_eq!(
                search(&admin, "messages/", words).await.len(),
                count,
                "{words}"
            );
        }
        assert_eq!(
            admin.get("messages/?search=filler&limit=1").await["count"],
            300
        );
        assert_eq!(
            each(&search(&admin, "chats/", "(555) 987-0000").await, "wa_id"),
            [OTHER_CUSTOMER]
        );
    };
    check().await;
    relay.until_indexed(306).await;
    check().await;

    let tag = admin.post("tags", json!({ "name": "Rückgabe" })).await;
    admin
        .post(
            "message_tagging",
            json!({
                "tag": tag["id"],
                "message": search(&admin, "messages/", "退货").await[0]["id"],
            }),
        )
        .await;
    for (list, count) in [("messages/", 1), ("chats/", 1), ("persons/", 0)] {
        assert_eq!(search(&admin, list, "ruckg").await.len(), count, "{list}");
    }
}

impl Relay {
    async fn webhook_of_rival(&self, text: &str) {
        let body =
            payloads::messages(payloads::RIVALS, [payloads::text(CUSTOMER, text)]).to_string();
        let request = self.request(Method::POST, "/hooks/meta/rival").header(
            "x-hub-signature-256",
            payloads::signature(RIVAL_SECRET, body.as_bytes()),
        );
        Answer::to(request.body(body)).await.expect(200);
    }

    pub async fn until_indexed(&self, seq: i64) {
        let sql =
            format!("SELECT account FROM search_progress WHERE account <> '' AND seq >= {seq}");
        let is_indexed = async || match &self.shared {
            Some(shared) => !shared.sql(&sql).await.is_empty(),
            None => rusqlite::Connection::open(self.folder.path().join("data/search.db"))
                .and_then(|index| index.query_row(&sql, [], |_| Ok(())))
                .is_ok(),
        };
        eventually("the search index", async || {
            is_indexed().await.then_some(())
        })
        .await;
    }
}

#[tokio::test]
async fn a_number_a_name_and_a_template_are_found_however_they_are_typed() {
    let (relay, admin) = Relay::with_team("").await;
    // These are more chats than the relay would search one by one.
    relay
        .receive((0..300).map(|n| payloads::text(&format!("1555100{n:04}"), "filler")))
        .await;
    let texts = [
        "طلب ١٢٣٤٥٦",
        "أنا علي كريم",
        "call +44 7700 900\u{200e}555",
        "soft\u{ad}ware",
    ];
    relay
        .receive(texts.map(|text| payloads::text("447700900123", text)))
        .await;
    let conversation = relay.conversation_with("551187650000").await;
    let mut template = with(
        samples::template("hello_world"),
        json!({ "conversationId": conversation }),
    );
    template["template"]["components"] =
        json!([{ "type": "body", "parameters": [{ "type": "text", "text": "Parcel 7781" }] }]);
    relay
        .post_as(KEY, "/v1/messages/send", template)
        .await
        .expect(200);

    let chats = [
        ("+55 11 98765-0000", "551187650000"),
        ("(11) 98765-0000", "551187650000"),
        ("07700 900123", "447700900123"),
        (
            "\u{202a}+44 (0)7700\u{a0}900\u{2011}123\u{202c}",
            "447700900123",
        ),
        ("https://wa.me/447700900123?text=Hi", "447700900123"),
        ("٠٠٤٤٧٧٠٠٩٠٠١٢٣", "447700900123"),
    ];
    let messages = [
        "123456",
        "۱۲۳ ۴۵۶",
        "علی کریم",
        "07700900555",
        "software",
        "parcel 7781",
        "hello_world",
    ];
    for is_indexed in [false, true] {
        if is_indexed {
            relay.until_indexed(306).await;
        }
        for (typed, chat) in chats {
            assert_eq!(
                each(&search(&admin, "chats/", typed).await, "wa_id"),
                [chat],
                "{typed}"
            );
        }
        for typed in messages {
            assert_eq!(search(&admin, "messages/", typed).await.len(), 1, "{typed}");
        }
    }
}

#[tokio::test]
async fn an_index_of_an_earlier_recipe_is_built_again() {
    let (mut relay, _) = Relay::with_team("").await;
    relay
        .receive((0..300).map(|n| payloads::text(&format!("1555100{n:04}"), "filler")))
        .await;
    relay.customer_says(CUSTOMER, "طلب ١٢٣٤٥٦").await;
    relay.until_indexed(301).await;
    relay.stop().await;
    let as_before = "DELETE FROM search_progress WHERE account = ''; DELETE FROM message_search";
    match &relay.shared {
        Some(shared) => drop(shared.sql(as_before).await),
        None => {
            let index = rusqlite::Connection::open(relay.folder.path().join("data/search.db"));
            index.unwrap().execute_batch(as_before).unwrap();
        }
    }

    relay.start_again().await;
    let admin = relay.signed_in("boss").await;
    assert_eq!(search(&admin, "messages/", "123456").await.len(), 1);
    relay.customer_says(CUSTOMER, "one more").await;
    relay.until_indexed(302).await;
    assert_eq!(search(&admin, "messages/", "123456").await.len(), 1);
}
