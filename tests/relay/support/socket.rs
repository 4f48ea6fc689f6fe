//! A WebSocket client. Like any other, it answers pings only while it reads.

use futures_util::{SinkExt, StreamExt};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};

use super::*;

pub struct Socket {
    pub stream: WebSocketStream<MaybeTlsStream<TcpStream>>,
    pub connected: Value,
}

impl Relay {
    pub fn socket_url(&self, query: &str) -> String {
        format!("ws://{}/ws?{query}", self.address)
    }

    pub async fn socket(&self, query: &str) -> Socket {
        Socket::open(self.socket_url(query)).await.unwrap()
    }

    /// Opens a socket with acme's key. `more` is added to the end of the query.
    pub async fn connect(&self, more: &str) -> Socket {
        self.socket(&format!("apiKey={KEY}{more}")).await
    }

    /// Opens a user-scoped socket, and reads its replay.
    pub async fn bot(&self) -> Socket {
        let mut bot = self.connect("").await;
        bot.replay().await;
        bot
    }

    pub async fn widget(&self, conversation: &str) -> Socket {
        self.socket(&format!("token={}", self.token(conversation, 600).await))
            .await
    }

    /// The HTTP status with which an upgrade is refused.
    pub async fn refusal(&self, query: &str) -> u16 {
        Socket::open(self.socket_url(query))
            .await
            .err()
            .expect("a refusal")
    }
}

impl Socket {
    pub async fn open(request: impl IntoClientRequest + Unpin) -> Result<Self, u16> {
        let config = WebSocketConfig::default()
            .read_buffer_size(4096)
            .max_frame_size(None);
        let connecting = tokio_tungstenite::connect_async_with_config(request, Some(config), true);
        let stream = match in_time("an upgrade", connecting).await {
            Ok((stream, _)) => stream,
            Err(Error::Http(response)) => return Err(response.status().as_u16()),
            Err(error) => panic!("{error}"),
        };
        let mut socket = Self {
            stream,
            connected: Value::Null,
        };
        socket.connected = socket.frame().await;
        assert_eq!(socket.connected["type"], "connected");
        Ok(socket)
    }

    /// Returns the next message, even a ping, or `None` once the socket has ended.
    pub async fn raw(&mut self) -> Option<Message> {
        in_time("a frame", self.stream.next()).await?.ok()
    }

    /// Returns the next JSON frame or the close code, which is 1006 if no close frame came.
    pub async fn frame_or_close(&mut self) -> Result<Value, u16> {
        // The time limit covers the whole wait, since heartbeats would keep renewing a limit on
        // each message.
        in_time("a JSON frame", self.skip_pings()).await
    }

    async fn skip_pings(&mut self) -> Result<Value, u16> {
        loop {
            match self.raw().await {
                Some(Message::Text(text)) => {
                    let frame = serde_json::from_str(&text).unwrap();
                    if let Err(fault) = contract::check_frame(&frame) {
                        panic!("{frame}\nis against the protocol: {fault}");
                    }
                    return Ok(frame);
                }
                Some(Message::Close(Some(close))) => {
                    contract::check_close_code(close.code.into());
                    let _ = self.stream.flush().await;
                    return Err(close.code.into());
                }
                Some(Message::Close(None)) | None => return Err(1006),
                Some(_) => {}
            }
        }
    }

    pub async fn frame(&mut self) -> Value {
        self.frame_or_close()
            .await
            .unwrap_or_else(|code| panic!("closed with {code}"))
    }

    /// The `data` of the very next frame, which must be of this type.
    pub async fn expect(&mut self, kind: &str) -> Value {
        let mut frame = self.frame().await;
        assert_eq!(frame["type"], kind, "{frame}");
        frame["data"].take()
    }

    pub async fn message(&mut self) -> Value {
        self.expect("whatsapp_message").await
    }

    pub async fn messages(&mut self, count: usize) -> Vec<Value> {
        let mut messages = Vec::new();
        for _ in 0..count {
            messages.push(self.message().await);
        }
        messages
    }

    pub async fn status(&mut self) -> Value {
        self.expect("reply_status").await
    }

    /// The `data` of each frame before `caught_up`.
    pub async fn replay(&mut self) -> Vec<Value> {
        let mut replayed = Vec::new();
        loop {
            match self.frame().await {
                frame if frame["type"] == "caught_up" => return replayed,
                mut frame => replayed.push(frame["data"].take()),
            }
        }
    }

    /// Reads the very next ping, sends its pong, and returns the payload.
    pub async fn answer_ping(&mut self) -> String {
        let Some(Message::Ping(payload)) = self.raw().await else {
            panic!("expected a ping");
        };
        self.stream.flush().await.unwrap();
        String::from_utf8(payload.to_vec()).unwrap()
    }

    pub async fn close_code(&mut self) -> u16 {
        self.frame_or_close().await.expect_err("a close")
    }

    pub async fn say(&mut self, text: impl Into<String>) {
        self.stream.send(Message::text(text.into())).await.unwrap();
    }

    pub async fn reply_with(&mut self, data: Value) {
        self.say(json!({ "type": "whatsapp_reply", "data": data }).to_string())
            .await;
    }

    pub async fn reply(&mut self, conversation: &str, text: &str) {
        self.reply_with(json!({ "conversationId": conversation, "text": text }))
            .await;
    }

    /// Sends a reply and returns its status.
    pub async fn ask(&mut self, data: Value) -> Value {
        self.reply_with(data).await;
        self.status().await
    }

    /// Sends a `send` frame and returns its result.
    pub async fn send(&mut self, number: &str, message: Value) -> Value {
        let frame = json!({
            "type": "send",
            "requestId": payloads::fresh_id(),
            "poolNumberId": number,
            "message": message,
        });
        contract::check_frame(&frame).unwrap();
        self.say(frame.to_string()).await;
        let result = self.frame().await;
        assert_eq!(
            [&result["type"], &result["requestId"]],
            [&json!("send_result"), &frame["requestId"]]
        );
        result
    }

    pub async fn ask_text(&mut self, conversation: &str, text: &str) -> Value {
        self.reply(conversation, text).await;
        self.status().await
    }

    /// Closes as a member of a group does that stops on purpose.
    pub async fn close_on_purpose(mut self) {
        let frame = tokio_tungstenite::tungstenite::protocol::CloseFrame {
            code: 4200.into(),
            reason: "".into(),
        };
        self.stream.close(Some(frame)).await.unwrap();
        while self.raw().await.is_some() {}
    }

    /// Closes with a handshake, so the relay has read all that was sent.
    pub async fn close(mut self) {
        self.stream.close(None).await.unwrap();
        while self.raw().await.is_some() {}
    }
}
