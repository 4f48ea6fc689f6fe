//! Users, groups and the ways to sign in.

use reqwest::Method;

use crate::support::*;

fn cookie(answer: &Answer, name: &str) -> String {
    let mut set = answer
        .headers
        .get_all("set-cookie")
        .iter()
        .map(|line| line.to_str().unwrap().split(';').next().unwrap());
    set.find_map(|pair| pair.strip_prefix(&format!("{name}=")))
        .unwrap()
        .into()
}

/// The `Cookie` header, and the CSRF token in it.
async fn browser_session(relay: &Relay, username: &str) -> (String, String) {
    let csrf = cookie(
        &Answer::to(relay.request(Method::GET, "/api/v1/")).await,
        "csrftoken",
    );
    let post = |token: &str| {
        let form = format!(
            "username={username}&password={}&csrfmiddlewaretoken={token}",
            PASSWORD.replace(' ', "+")
        );
        let request = relay
            .request(Method::POST, "/login/")
            .header("cookie", format!("csrftoken={csrf}"));
        Answer::to(
            request
                .header("content-type", "application/x-www-form-urlencoded")
                .body(form),
        )
    };
    assert_eq!(post("guessed").await.status, 403);
    let answer = post(&csrf).await;
    assert_eq!(answer.status, 302);
    let csrf = cookie(&answer, "csrftoken");
    (
        format!(
            "csrftoken={csrf}; sessionid={}",
            cookie(&answer, "sessionid")
        ),
        csrf,
    )
}

#[tokio::test]
async fn a_user_signs_in_once_activated_by_a_url_that_works_once() {
    let (relay, admin) = Relay::with_team("").await;
    let made = admin
        .post(
            "users",
            json!({ "username": "newcomer", "email": "new@example.com" }),
        )
        .await;
    assert_eq!(
        (
            each(list(&made["groups"]), "name"),
            &made["permissions"]["can_read_chats"]
        ),
        (vec!["Regular user".into()], &json!("group"))
    );
    let change = async |password| {
        admin
            .call(
                Method::PUT,
                &format!("users/{}/password/change/", made["id"]),
                json!({ "password": password }),
            )
            .await
    };
    assert_mentions(&change("short").await.text, "at least 8");
    change(PASSWORD).await.expect(200);
    relay.sign_in("newcomer", PASSWORD).await.expect(400);
    let url = string(&made["activation_url"]);
    relay.http.head(&url).send().await.unwrap();
    for status in [200, 404] {
        Answer::to(relay.http.get(&url)).await.expect(status);
    }
    assert_eq!(relay.signed_in("newcomer").await.id, made["id"]);
    let unwanted = admin
        .post(
            "users",
            json!({ "username": "unwanted", "profile": { "role": "app" } }),
        )
        .await;
    admin
        .patch(
            &format!("users/{}", unwanted["id"]),
            json!({ "is_active": false }),
        )
        .await
        .expect(200);
    Answer::to(relay.http.get(string(&unwanted["activation_url"])))
        .await
        .expect(404);
    for (username, words) in [("newcomer", "is taken"), ("a b", "letters")] {
        assert_mentions(
            &admin
                .call(Method::POST, "users", json!({ "username": username }))
                .await
                .text,
            words,
        );
    }
    assert!(
        relay
            .sql("SELECT password_hash FROM users WHERE is_active = 1")
            .await
            .iter()
            .all(|hash| hash.starts_with("$argon2id$"))
    );
    assert!(!relay.process.stderr().contains(PASSWORD));
}

#[tokio::test]
async fn wrong_passwords_are_rate_limited_by_username() {
    let (relay, _) = Relay::with_team("").await;
    let statuses = futures_util::future::join_all(
        (0..12).map(async |_| relay.sign_in("boss", "wrong").await.status),
    )
    .await;
    assert_eq!(
        [400, 429].map(|wanted| statuses.iter().filter(|status| **status == wanted).count()),
        [10, 2]
    );
    relay.sign_in("foe", PASSWORD).await.expect(200);
}

#[tokio::test]
async fn a_cookie_needs_its_csrf_token_and_is_good_nowhere_else() {
    let (relay, _) = Relay::with_team("").await;
    let (cookies, csrf) = browser_session(&relay, "boss").await;
    let request = |method, path: &str| relay.request(method, path).header("cookie", &cookies);
    let tag = || request(Method::POST, "/api/v1/tags/").json(&json!({ "name": "VIP" }));
    assert_mentions(
        &string(&Answer::to(tag()).await.expect(403)["detail"]),
        "CSRF",
    );
    Answer::to(tag().header("x-csrftoken", &csrf))
        .await
        .expect(201);
    Answer::to(request(Method::GET, "/v1/conversations"))
        .await
        .expect(401);
    relay
        .user_with_token(cookies.rsplit('=').next().unwrap())
        .try_get("chats")
        .await
        .expect(401);
    Answer::to(request(Method::GET, "/api/v1/auth/logout/"))
        .await
        .expect(200);
    Answer::to(request(Method::GET, "/api/v1/chats/"))
        .await
        .expect(403);
}

#[tokio::test]
async fn the_providers_key_signs_in_only_where_an_account_asks_for_it() {
    let (mut relay, _) = Relay::with_team("").await;
    let ask = async |relay: &Relay, key| {
        Answer::to(
            relay
                .request(Method::GET, "/api/v1/users/current/")
                .header("D360-Api-Key", key),
        )
        .await
    };
    assert_eq!(
        ask(&relay, DIALOG_KEY).await.expect(403)["detail"],
        "Authentication credentials were not provided."
    );
    relay.edit_settings(
        "\nid = \"acme\"",
        "\nid = \"acme\"\nsign_in_with_provider_key = true",
    );
    relay.restart().await;
    assert_eq!(
        ask(&relay, DIALOG_KEY).await.expect(200)["username"],
        "boss"
    );
    ask(&relay, "another-key").await.expect(403);
}

#[tokio::test]
async fn deactivating_a_user_ends_their_tokens_sockets_and_cookies() {
    let (relay, admin) = Relay::with_team("").await;
    let user = relay.add_user(&admin, "leaver", "user").await;
    let (cookies, _) = browser_session(&relay, "leaver").await;
    let mut socket = user.socket().await;
    let mut bot = relay.socket(&format!("apiKey={}", user.token)).await;
    bot.replay().await;
    for is_active in [false, true] {
        admin
            .patch(
                &format!("users/{}", user.id),
                json!({ "is_active": is_active }),
            )
            .await
            .expect(200);
        user.try_get("chats").await.expect(401);
        Answer::to(
            relay
                .request(Method::GET, "/api/v1/chats/")
                .header("cookie", &cookies),
        )
        .await
        .expect(403);
    }
    assert_eq!(
        (socket.frame_or_close().await, bot.close_code().await),
        (Err(4501), 4501)
    );
    assert_mentions(
        &admin
            .patch(
                &format!("users/{}", admin.id),
                json!({ "is_active": false }),
            )
            .await
            .text,
        "last active admin",
    );
}

#[tokio::test]
async fn users_change_their_details_and_password_but_not_their_rights() {
    let (relay, admin) = Relay::with_team("").await;
    let user = relay.add_user(&admin, "clerk", "user").await;
    let elsewhere = relay.signed_in("clerk").await;
    let path = format!("users/{}", user.id);
    let whole = with(user.get(&path).await, json!({ "first_name": "Front" }));
    assert_eq!(
        user.call(Method::PUT, &path, whole.clone())
            .await
            .expect(200),
        whole
    );
    let admins = admin.group_named("Admin").await;
    for change in [
        json!({ "profile": { "role": "admin" } }),
        json!({ "permissions": { "can_read_chats": "all" } }),
        json!({ "groups": [admins] }),
    ] {
        user.patch(&path, change).await.expect(403);
    }
    let change = async |current| {
        user.call(
            Method::PUT,
            "users/password/change",
            json!({ "current_password": current, "new_password": "a new password" }),
        )
        .await
    };
    change("wrong").await.expect(400);
    change(PASSWORD).await.expect(200);
    elsewhere.try_get("chats").await.expect(401);
    relay.sign_in("clerk", "a new password").await.expect(200);

    let group = admin
        .post("groups", json!({ "name": "Sales", "users": [user.id] }))
        .await;
    assert_eq!(
        each(list(&user.get(&path).await["groups"]), "name"),
        ["Regular user", "Sales"]
    );
    admin.delete(&format!("groups/{}", group["id"])).await;
    admin
        .call(Method::DELETE, &format!("groups/{admins}"), Value::Null)
        .await
        .expect(400);
}
