//! Users of the inbox, and their socket.

use futures_util::{SinkExt, StreamExt};
use reqwest::{Method, RequestBuilder};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};

use super::*;

pub const PASSWORD: &str = "correct horse";

#[derive(Clone)]
pub struct User {
    pub id: Value,
    pub token: String,
    base: String,
    http: reqwest::Client,
}

impl Relay {
    /// Makes a client that calls the inbox with this token or key.
    pub fn user_with_token(&self, token: &str) -> User {
        User {
            id: Value::Null,
            token: token.into(),
            base: self.address.to_string(),
            http: self.http.clone(),
        }
    }

    pub async fn sign_in(&self, username: &str, password: &str) -> Answer {
        Answer::to(
            self.request(Method::POST, "/api/v1/auth/token/")
                .json(&json!({ "username": username, "password": password })),
        )
        .await
    }

    pub async fn signed_in(&self, username: &str) -> User {
        let mut user = self.user_with_token(&string(
            &self.sign_in(username, PASSWORD).await.expect(200)["token"],
        ));
        user.id = user.get("users/current").await["id"].take();
        user
    }

    /// Starts a relay, and signs in acme's admin `boss`. The admin of the account `rival` is `foe`.
    pub async fn with_team(tables: &'static str) -> (Self, User) {
        let relay = Self::start_with(Setup {
            tables,
            has_admins: true,
            ..Setup::default()
        })
        .await;
        let admin = relay.signed_in("boss").await;
        (relay, admin)
    }

    pub async fn add_user(&self, admin: &User, username: &str, role: &str) -> User {
        let made = admin
            .post(
                "users",
                json!({ "username": username, "profile": { "role": role } }),
            )
            .await;
        let activated = Answer::to(self.http.get(string(&made["activation_url"])))
            .await
            .expect(200);
        if role == "app" {
            return User {
                id: made["id"].clone(),
                ..self.user_with_token(&string(&activated["token"]))
            };
        }
        admin
            .call(
                Method::PUT,
                &format!("users/{}/password/change", made["id"]),
                json!({ "password": PASSWORD }),
            )
            .await
            .expect(200);
        self.signed_in(username).await
    }
}

impl User {
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http
            .request(method, format!("http://{}/api/v1/{path}", self.base))
            .header("authorization", format!("Token {}", self.token))
    }

    /// Makes a request to the inbox's API. A null body is left out.
    pub async fn call(&self, method: Method, path: &str, body: Value) -> Answer {
        let request = self.request(method, path);
        Answer::to(if body.is_null() {
            request
        } else {
            request.json(&body)
        })
        .await
    }

    pub async fn try_get(&self, path: &str) -> Answer {
        self.call(Method::GET, path, Value::Null).await
    }

    pub async fn get(&self, path: &str) -> Value {
        self.try_get(path).await.expect(200)
    }

    pub async fn results(&self, path: &str) -> Vec<Value> {
        list(&self.get(path).await["results"]).clone()
    }

    /// Returns the texts of the messages that this path lists.
    pub async fn texts(&self, path: &str) -> Vec<String> {
        self.results(path).await.iter().map(words_of).collect()
    }

    /// Posts to the inbox's API, and expects 201.
    pub async fn post(&self, path: &str, body: Value) -> Value {
        self.call(Method::POST, path, body).await.expect(201)
    }

    pub async fn patch(&self, path: &str, body: Value) -> Answer {
        self.call(Method::PATCH, path, body).await
    }

    pub async fn delete(&self, path: &str) {
        self.call(Method::DELETE, path, Value::Null)
            .await
            .expect(204);
    }

    pub async fn say(&self, to: &str, text: &str) -> Answer {
        self.call(
            Method::POST,
            "messages/",
            json!({ "wa_id": to, "text": { "body": text } }),
        )
        .await
    }

    pub async fn assign(&self, chat: &str, to: &Value) -> Answer {
        self.patch(
            &format!("chat_assignment/{chat}"),
            json!({ "assigned_to_user": to }),
        )
        .await
    }

    pub async fn group_named(&self, name: &str) -> Value {
        self.results("groups")
            .await
            .into_iter()
            .find(|group| group["name"] == name)
            .unwrap()["id"]
            .take()
    }

    pub async fn unsigned_socket(&self) -> InboxSocket {
        InboxSocket(
            tokio_tungstenite::connect_async(format!("ws://{}/", self.base))
                .await
                .unwrap()
                .0,
        )
    }

    pub async fn socket(&self) -> InboxSocket {
        let mut socket = self.unsigned_socket().await;
        assert_eq!(
            socket.ask(json!({ "token": self.token })).await["status"],
            "success"
        );
        socket
    }
}

pub fn words_of(message: &Value) -> String {
    let payload = &message["waba_payload"];
    let part = &payload[string(&payload["type"])];
    string(
        ["body", "caption", "filename"]
            .iter()
            .map(|name| &part[name])
            .find(|words| words.is_string())
            .unwrap_or(&payload["type"]),
    )
}

pub struct InboxSocket(WebSocketStream<MaybeTlsStream<TcpStream>>);

impl InboxSocket {
    pub async fn frame_or_close(&mut self) -> Result<Value, u16> {
        let next = async {
            loop {
                match self.0.next().await {
                    Some(Ok(Message::Text(text))) => {
                        return Ok(serde_json::from_str(&text).unwrap());
                    }
                    Some(Ok(Message::Close(Some(close)))) => return Err(close.code.into()),
                    Some(Ok(_)) => {}
                    _ => return Err(1006),
                }
            }
        };
        in_time("a frame", next).await.inspect(|frame| {
            assert_eq!(contract::check_frame_on("inbox", frame), Ok(()), "{frame}")
        })
    }

    pub async fn ask(&mut self, frame: impl ToString) -> Value {
        self.0.send(frame.to_string().into()).await.unwrap();
        self.frame_or_close().await.unwrap()
    }

    /// The payload of the very next frame.
    pub async fn next_payload(&mut self) -> Value {
        self.frame_or_close().await.unwrap()["waba_payload"].take()
    }
}
