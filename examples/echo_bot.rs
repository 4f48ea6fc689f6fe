//! Answers each text with "You said: ...".
//!
//! ```sh
//! REPLYLINE_KEY=pk_... cargo run --release --example echo_bot
//! ```

use std::env;
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use tokio_tungstenite::connect_async;
use tokio_tungstenite::tungstenite::{Error, Message};

const FIRST_DELAY: Duration = Duration::from_millis(250);
/// The relay pings every 25 seconds, so a longer silence means that the link is dead.
const SILENCE: Duration = Duration::from_secs(60);

#[tokio::main]
async fn main() -> Result<(), &'static str> {
    let url = env::var("REPLYLINE_URL").unwrap_or("ws://127.0.0.1:8080/ws".into());
    let url = format!(
        "{url}?apiKey={}",
        env::var("REPLYLINE_KEY").unwrap_or_default()
    );
    let mut delay = FIRST_DELAY;
    loop {
        match answer(&url, &mut delay).await {
            Err(Error::Http(refusal)) if refusal.status() == 401 => {
                return Err("The relay refused the key; check REPLYLINE_KEY.");
            }
            Err(error) => eprintln!("{error}"),
            Ok(()) => {}
        }
        sleep(delay).await;
        delay = (delay * 2).min(Duration::from_secs(30));
    }
}

async fn answer(url: &str, delay: &mut Duration) -> Result<(), Error> {
    let (mut socket, _) = connect_async(url).await?;
    while let Ok(Some(received)) = timeout(SILENCE, socket.next()).await {
        let Message::Text(raw) = received? else {
            continue;
        };
        let frame: Value = serde_json::from_str(&raw).unwrap_or_default();
        let data = &frame["data"];
        if frame["type"] == "caught_up" {
            println!("connected");
            *delay = FIRST_DELAY;
        } else if frame["type"] == "whatsapp_message" && data["type"] == "text" {
            let text = format!("You said: {}", data["text"].as_str().unwrap_or_default());
            let reply = json!({
                "conversationId": data["conversationId"],
                "text": text.chars().take(4096).collect::<String>(),
                // A message may be delivered again after a reconnect. This key gets it answered once.
                "idempotencyKey": data["seq"].to_string(),
            });
            let frame = json!({ "type": "whatsapp_reply", "data": reply });
            socket.send(Message::text(frame.to_string())).await?;
        } else if data["error"].is_string() {
            eprintln!("{}: {}", data["code"], data["error"]);
        }
    }
    Ok(())
}
