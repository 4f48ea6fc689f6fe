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
        let sql = format!("SELECT account FROM search_progress WHERE seq >= {seq}");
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
