//! Requests to the relay.

use reqwest::header::HeaderMap;
use reqwest::{Client, Method, RequestBuilder};
use serde_json::{Value, json};

use super::{APP_SECRET, KEY, Relay, contract, in_time, list, payloads, string};

pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub bytes: bytes::Bytes,
    pub text: String,
    /// The parsed body, which is null when the answer is not JSON.
    pub body: Value,
}

pub fn client() -> Client {
    #[allow(deprecated, reason = "the same cryptography as the relay's")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    Client::builder()
        .tls_certs_only([])
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .build()
        .unwrap()
}

impl Answer {
    pub async fn to(request: RequestBuilder) -> Self {
        Self::try_to(request).await.unwrap()
    }

    pub async fn try_to(request: RequestBuilder) -> reqwest::Result<Self> {
        let (client, request) = request.build_split();
        let request = request?;
        let method = request.method().to_string();
        let path = request.url().path().to_owned();
        let response = in_time("an HTTP answer", client.execute(request)).await?;
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        let bytes = response.bytes().await?;
        let text = String::from_utf8_lossy(&bytes).into_owned();
        let is_json = headers
            .get("content-type")
            .is_some_and(|kind| kind == "application/json");
        let body = if is_json {
            serde_json::from_str(&text).unwrap()
        } else {
            Value::Null
        };
        if let Err(fault) = contract::check_answer(&method, &path, status, &body) {
            panic!("{method} {path} gave {status} {text}\nagainst the protocol: {fault}");
        }
        Ok(Self {
            status,
            headers,
            bytes,
            text,
            body,
        })
    }

    #[track_caller]
    pub fn expect(self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        self.body
    }
}

impl Relay {
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http
            .request(method, format!("http://{}{path}", self.address))
    }

    pub async fn get_as(&self, key: &str, path: &str) -> Answer {
        Answer::to(self.request(Method::GET, path).bearer_auth(key)).await
    }

    pub async fn get(&self, path: &str) -> Value {
        self.get_as(KEY, path).await.expect(200)
    }

    pub async fn download(&self, key: &str, media: &Value) -> Answer {
        self.get_as(key, &string(&media["downloadUrl"])).await
    }

    pub async fn post_as(&self, key: &str, path: &str, body: Value) -> Answer {
        Answer::to(
            self.request(Method::POST, path)
                .bearer_auth(key)
                .json(&body),
        )
        .await
    }

    pub fn send_request(&self, conversation: &str, text: &str) -> RequestBuilder {
        let body = json!({ "conversationId": conversation, "text": text });
        self.request(Method::POST, "/v1/messages/send")
            .bearer_auth(KEY)
            .json(&body)
    }

    pub async fn send(&self, conversation: &str, text: &str) -> Answer {
        Answer::to(self.send_request(conversation, text)).await
    }

    pub async fn send_once(&self, conversation: &str, text: &str, key: &str) -> Answer {
        Answer::to(
            self.send_request(conversation, text)
                .header("Idempotency-Key", key),
        )
        .await
    }

    pub fn hook_request(
        &self,
        account: &str,
        secret: &str,
        body: impl Into<Vec<u8>>,
    ) -> RequestBuilder {
        let body = body.into();
        self.request(Method::POST, &format!("/hooks/meta/{account}"))
            .header("X-Hub-Signature-256", payloads::signature(secret, &body))
            .body(body)
    }

    /// Posts a webhook as acme's Meta app, and expects 200.
    pub async fn webhook(&self, body: &impl ToString) {
        Answer::to(self.hook_request("acme", APP_SECRET, body.to_string()))
            .await
            .expect(200);
    }

    /// Posts one webhook with these messages to the number `main`.
    pub async fn receive(&self, messages: impl IntoIterator<Item = Value>) {
        self.webhook(&payloads::messages(payloads::MAIN, messages))
            .await;
    }

    pub async fn customer_says(&self, from: &str, text: &str) {
        self.receive([payloads::text(from, text)]).await;
    }

    /// The id of the conversation that was last active.
    pub async fn latest_conversation(&self) -> String {
        string(&self.get("/v1/conversations").await["conversations"][0]["conversationId"])
    }

    /// Starts a conversation with the text "hello", and returns its id.
    pub async fn conversation_with(&self, from: &str) -> String {
        self.customer_says(from, "hello").await;
        self.latest_conversation().await
    }

    /// Returns a conversation's messages, oldest first.
    pub async fn history(&self, conversation: &str) -> Vec<Value> {
        let path = format!("/v1/conversations/{conversation}/messages?order=asc&limit=1000");
        list(&self.get(&path).await["messages"]).clone()
    }

    pub async fn until_pending(&self, conversation: &str, count: usize) {
        let path = format!("/v1/conversations/{conversation}/messages");
        let has_all =
            async || (list(&self.get(&path).await["pending"]).len() == count).then_some(());
        super::eventually("sends to be recorded", has_all).await;
    }

    pub async fn token(&self, conversation: &str, seconds: u32) -> String {
        let path = format!("/v1/conversations/{conversation}/token");
        string(
            &self
                .post_as(KEY, &path, json!({ "ttlSeconds": seconds }))
                .await
                .expect(200)["token"],
        )
    }
}
