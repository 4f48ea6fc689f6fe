//! Templates, the profile and the photo, on each provider.

use reqwest::Method;
use reqwest::multipart::{Form, Part};

use crate::support::*;

#[tokio::test]
async fn templates_and_the_profile_go_through_the_numbers_provider() {
    let (_relay, admin) = Relay::with_team(QUICK_RETRIES).await;
    for number in ["box", "main", "dialog"] {
        let at = |path: &str| format!("{path}/?number={number}");
        let template = json!({
            "name": "shipped",
            "category": "SHIPPING_UPDATE",
            "language": "en",
            "components": [{ "type": "BODY", "text": "On its way" }],
        });
        let made = admin.post(&at("templates"), template).await;
        assert_eq!(
            (&made["category"], string(&made["status"]).to_lowercase()),
            (&json!("UTILITY"), string(&made["status"]))
        );
        let is_listed = async || {
            each(&admin.results(&at("templates")).await, "name").contains(&"shipped".into())
        };
        assert!(is_listed().await);
        admin.delete(&at("templates/shipped")).await;
        assert!(!is_listed().await);

        let profile = json!({
            "address": number,
            "description": "Cakes",
            "email": "a@example.com",
            "vertical": "Food and Grocery",
            "websites": ["https://example.com"],
        });
        assert_eq!(
            admin
                .patch(&at("settings/business/profile"), profile.clone())
                .await
                .expect(200),
            profile
        );
        admin
            .patch(&at("settings/profile/about"), json!({ "text": number }))
            .await
            .expect(200);
        assert_eq!(
            admin.get(&at("settings/profile/about")).await["text"],
            number
        );

        let path = at("settings/profile/photo");
        let photo = [PNG, number.as_bytes()].concat();
        let form = Form::new().part(
            "file_encoded",
            Part::bytes(photo.clone()).file_name("us.png"),
        );
        Answer::to(admin.request(Method::POST, &path).multipart(form))
            .await
            .expect(201);
        assert_eq!(admin.try_get(&path).await.bytes, photo);
        assert_mentions(
            &admin
                .call(
                    Method::POST,
                    &path,
                    json!({ "file_encoded": base64("<svg/>") }),
                )
                .await
                .text,
            "JPEG or a PNG",
        );
    }
    admin.delete("settings/profile/photo").await;
    admin.try_get("settings/profile/photo").await.expect(404);
    assert_mentions(
        &admin
            .call(
                Method::DELETE,
                "settings/profile/photo/?number=main",
                Value::Null,
            )
            .await
            .text,
        "not supported by this provider",
    );
}

#[tokio::test]
async fn saved_responses_name_their_author() {
    let (_relay, admin) = Relay::with_team("").await;
    let saved = admin
        .post("saved_responses", json!({ "text": "Thanks!" }))
        .await;
    assert_eq!(saved["created_by"], "boss");
    assert_eq!(admin.results("saved_responses").await, [saved]);
}
