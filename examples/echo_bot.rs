//! Answers each text with "You said: ...", on the raw socket.
//!
//! It joins a group, and acknowledges a message only once the relay has its reply on disk. So it may die at any
//! moment, and you may start as many as you like.
//!
//! ```sh
//! REPLYLINE_KEY=pk_... cargo run --release --example echo_bot
//! ```

use std::collections::{HashMap, VecDeque};
use std::time::Duration;
use std::{env, mem, process};

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::time::{Instant, interval, sleep, sleep_until};
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async};

const FIRST_DELAY: Duration = Duration::from_millis(250);
/// The relay pings every 25 seconds, so a longer silence means that the link is dead.
const SILENCE: Duration = Duration::from_secs(60);
/// These refusals may pass, unless the reply has been recorded.
const TEMPORARY_CODES: [&str; 4] = [
    "RATE_LIMITED",
    "UNAVAILABLE",
    "INTERNAL_ERROR",
    "SEND_OUTCOME_UNKNOWN",
];

#[tokio::main]
async fn main() -> Result<(), &'static str> {
    let url = env::var("REPLYLINE_URL").unwrap_or("ws://127.0.0.1:8080/ws".into());
    let key = env::var("REPLYLINE_KEY").unwrap_or_default();
    let url = format!("{url}?group=echo&after=now&apiKey={key}");
    let mut delay = FIRST_DELAY;
    loop {
        match connect_async(&url).await {
            Ok((socket, _)) => {
                println!("connected");
                delay = FIRST_DELAY;
                let bot = Bot {
                    socket,
                    queues: HashMap::new(),
                    refused: Vec::new(),
                };
                if let Err(error) = bot.serve().await {
                    eprintln!("{error}");
                }
            }
            Err(Error::Http(refusal)) if refusal.status() == 401 => {
                return Err("The relay refused the key; check REPLYLINE_KEY.");
            }
            Err(error) => eprintln!("{error}"),
        }
        sleep(delay).await;
        delay = (delay * 2).min(Duration::from_secs(30));
    }
}

struct Bot {
    socket: WebSocketStream<MaybeTlsStream<TcpStream>>,
    /// Each conversation's unanswered texts. Only the first has a reply under way, so a retry cannot change their
    /// order.
    queues: HashMap<String, VecDeque<Value>>,
    /// The messages whose replies are to be sent again.
    refused: Vec<Value>,
}

impl Bot {
    /// Works until the link ends. Whatever has had no `ack` by then is delivered again on the next connection.
    async fn serve(mut self) -> Result<(), Error> {
        let mut retries = interval(Duration::from_secs(1));
        let mut last_heard = Instant::now();
        loop {
            tokio::select! {
                received = self.socket.next() => {
                    let Some(received) = received else {
                        return Ok(());
                    };
                    last_heard = Instant::now();
                    self.take_frame(received?).await?;
                }
                _ = retries.tick() => self.retry_refused().await?,
                () = sleep_until(last_heard + SILENCE) => return Ok(()),
            }
        }
    }

    async fn take_frame(&mut self, received: Message) -> Result<(), Error> {
        let text = match received {
            Message::Text(text) => text,
            Message::Close(Some(close)) if u16::from(close.code) >= 4500 => {
                eprintln!("Closed for good: {}", close.reason);
                process::exit(1);
            }
            _ => return Ok(()),
        };
        let frame: Value = serde_json::from_str(&text).unwrap_or_default();
        let data = &frame["data"];
        if data["error"].is_string() {
            eprintln!("{}: {}", data["code"], data["error"]);
        }
        match frame["type"].as_str() {
            Some("whatsapp_message") => self.take_message(data).await,
            Some("reply_status") => self.take_status(data).await,
            _ => Ok(()),
        }
    }

    async fn take_message(&mut self, message: &Value) -> Result<(), Error> {
        if message["type"] != "text" {
            return self.send("ack", json!({ "seq": message["seq"] })).await;
        }
        let conversation = message["conversationId"].as_str().unwrap_or_default();
        let queue = self.queues.entry(conversation.into()).or_default();
        queue.push_back(message.clone());
        if queue.len() == 1 {
            self.answer(message).await?;
        }
        Ok(())
    }

    async fn take_status(&mut self, status: &Value) -> Result<(), Error> {
        let conversation = status["requestId"].as_str().unwrap_or_default();
        let Some(queue) = self.queues.get_mut(conversation) else {
            return Ok(());
        };
        let event = json!({ "seq": queue[0]["seq"] });
        let code = status["code"].as_str().unwrap_or_default();
        if TEMPORARY_CODES.contains(&code) && status["sendId"].is_null() {
            self.refused.push(queue[0].clone());
            return self.send("working", event).await;
        }

        queue.pop_front();
        if let Some(next) = queue.front().cloned() {
            self.answer(&next).await?;
        } else {
            self.queues.remove(conversation);
        }
        self.send("ack", event).await
    }

    async fn retry_refused(&mut self) -> Result<(), Error> {
        for message in mem::take(&mut self.refused) {
            self.answer(&message).await?;
        }
        Ok(())
    }

    async fn answer(&mut self, message: &Value) -> Result<(), Error> {
        let text = format!("You said: {}", message["text"].as_str().unwrap_or_default());
        let reply = json!({
            "conversationId": message["conversationId"],
            "requestId": message["conversationId"],
            "text": text.chars().take(4096).collect::<String>(),
            // A message may be delivered again. This key gets it answered once.
            "idempotencyKey": message["seq"].to_string(),
            // While the provider is away, the relay keeps the reply for this long.
            "waitSeconds": 86400,
        });
        self.send("whatsapp_reply", reply).await
    }

    async fn send(&mut self, frame_type: &str, data: Value) -> Result<(), Error> {
        let frame = json!({ "type": frame_type, "data": data });
        self.socket.send(Message::text(frame.to_string())).await
    }
}
