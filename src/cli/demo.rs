//! `replyline demo`: the relay, an echo bot on a real socket, and one message there and back.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, bail};
use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio_tungstenite::tungstenite::Message;

use super::node::Node;
use crate::accounts::{KeyOrigin, NewKey};
use crate::config::Settings;
use crate::domain::credential::{KEY_PREFIX, Secret};
use crate::domain::ids::{KeyId, NumberId};
use crate::domain::outgoing;
use crate::outbound;
use crate::providers::sandbox;

const CUSTOMER: &str = "15550123456";
const GREETING: &str = "Hello, Replyline!";
const TIMEOUT: Duration = Duration::from_secs(15);

pub async fn run(settings: Settings) -> anyhow::Result<()> {
    let sandbox = settings
        .numbers
        .iter()
        .find(|number| number.provider == sandbox::NAME);
    let sandbox = sandbox.context("the demo needs a number with `provider = \"sandbox\"`")?;
    let account = sandbox.account.clone();
    let number = sandbox.id.clone();
    let node = Node::start(settings).await?;

    // Stored keys cannot be read back, so these last until the next start.
    let relay = &node.relay;
    let make_key = async |name: &str, user| {
        let secret = Secret::generate(KEY_PREFIX);
        let key = NewKey {
            account: account.clone(),
            name: name.into(),
            secret: secret.clone(),
            origin: KeyOrigin::Demo(user),
            position: None,
        };
        relay.keys.create(key).await.map(|id| (id, secret))
    };
    let bot_key = make_key("Demo echo bot", None).await?;
    let key = match node.first_key.clone() {
        Some(first) => first,
        None => make_key("Demo", None).await?.1,
    };
    let admin = relay
        .users
        .first_admin(account.clone())
        .await?
        .map(|admin| admin.user);
    let demo = Demo {
        address: reachable(node.address),
        http: outbound::client_builder()
            .tls_certs_only([])
            .no_proxy()
            .build()?,
        number,
        key,
        bot_key,
    };
    let round_trip = tokio::time::timeout(TIMEOUT, demo.round_trip()).await;
    round_trip.context("the demo's message did not come back in time")??;
    demo.suggest_next_steps(
        node.first_key.is_some(),
        &make_key("Demo console", admin).await?.1,
    );
    node.run_until_signal().await
}

/// A relay that listens on every interface is reached on loopback.
fn reachable(mut address: SocketAddr) -> SocketAddr {
    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    address
}

#[derive(Clone)]
struct Demo {
    http: reqwest::Client,
    bot_key: (KeyId, Secret),
    address: SocketAddr,
    number: NumberId,
    key: Secret,
}

impl Demo {
    /// Whether a bot of the user's own hears the sandbox number.
    async fn has_other_bot(&self) -> anyhow::Result<bool> {
        let (own, key) = &self.bot_key;
        let request = self
            .http
            .get(format!("http://{}/v1/connections", self.address));
        let listed: Value = request
            .bearer_auth(key.expose())
            .send()
            .await?
            .json()
            .await?;
        let is_other = |bot: &Value| {
            bot["keyId"] != json!(own)
                && (bot["poolNumberId"].is_null() || bot["poolNumberId"] == *self.number)
                && (bot["events"].as_array())
                    .is_some_and(|events| events.contains(&"messages".into()))
        };
        Ok(listed["connections"]
            .as_array()
            .is_some_and(|bots| bots.iter().any(is_other)))
    }

    async fn round_trip(&self) -> anyhow::Result<()> {
        let Self {
            http,
            bot_key: (_, bot_key),
            address,
            number,
            key,
        } = self;
        // Narrowed to the sandbox number, so that the bot never answers a real customer.
        let url = format!(
            "ws://{address}/ws?apiKey={}&poolNumberId={number}",
            bot_key.expose()
        );
        let (socket, _) = tokio_tungstenite::connect_async(url).await?;
        let (statuses, mut status) = mpsc::channel(1);
        let demo = self.clone();
        tokio::spawn(async move {
            if let Err(error) = echo(&demo, socket, statuses).await {
                tracing::warn!(%error, "the demo's bot has stopped");
            }
        });

        let phone = format!("http://{address}/v1/sandbox/messages");
        say!("\n  customer -> relay     {GREETING:?}");
        let message = json!({ "from": CUSTOMER, "text": GREETING, "poolNumberId": number });
        let sent = http
            .post(&phone)
            .bearer_auth(key.expose())
            .json(&message)
            .send();
        sent.await?.error_for_status()?;
        if status.recv().await != Some(true) {
            bail!("the demo's bot could not answer");
        }

        let screen = http.get(format!(
            "{phone}?from={CUSTOMER}&poolNumberId={number}&limit=1"
        ));
        let screen = screen
            .bearer_auth(key.expose())
            .send()
            .await?
            .error_for_status()?;
        let screen: Value = screen.json().await?;
        say!("  relay    -> customer  {}", screen["messages"][0]["text"]);
        Ok(())
    }

    fn suggest_next_steps(&self, key_is_lasting: bool, sign_in: &Secret) {
        let number = &self.number;
        let sign_in = sign_in.expose();
        let address = self.address;
        let key = self.key.expose();
        let mut note = "";
        if !key_is_lasting {
            note = "   # lasts until the next start; `keys create` makes a lasting one";
        }
        say!(
            r#"
That went through a real WebSocket and back. The relay and the bot keep running.
Open the console, signed in until the next start:

  http://{address}/#/phone/{number}?token={sign_in}&key={key}

Or try this in another terminal:

  export REPLYLINE_KEY={key}{note}
  export REPLYLINE_URL=ws://{address}/ws

  # Write as the customer, then look at the customer's phone
  curl http://{address}/v1/sandbox/messages -H "Authorization: Bearer $REPLYLINE_KEY" \
    -d '{{"from": "+{CUSTOMER}", "text": "Anyone there?"}}'
  curl "http://{address}/v1/sandbox/messages?from={CUSTOMER}" -H "Authorization: Bearer $REPLYLINE_KEY"

For a bot of your own, paste the one in the console, or follow docs/tutorial.md. The echo bot
keeps quiet while yours is connected. For a real WhatsApp number, see docs/meta.md.
"#
        );
    }
}

/// The bot. It shows its frames until the first round trip is over, and then answers quietly, so
/// that no message text reaches a log.
async fn echo(
    demo: &Demo,
    mut socket: impl StreamExt<Item = tokio_tungstenite::tungstenite::Result<Message>>
    + SinkExt<Message, Error = tokio_tungstenite::tungstenite::Error>
    + Unpin,
    statuses: mpsc::Sender<bool>,
) -> anyhow::Result<()> {
    let show = |direction: &str, frame: &str| {
        if !statuses.is_closed() {
            say!("  {direction}  {frame}");
        }
    };
    while let Some(received) = socket.next().await {
        let Message::Text(text) = received? else {
            continue;
        };
        let frame: Value = serde_json::from_str(&text)?;
        let data = &frame["data"];
        if frame["type"] == "whatsapp_message" {
            if statuses.is_closed() && demo.has_other_bot().await? {
                continue;
            }
            show("relay    -> bot     ", &text);
            let words = format!("You said: {}", data["text"].as_str().unwrap_or_default());
            let words: String = words.chars().take(outgoing::MAX_TEXT_CHARS).collect();
            let data = json!({ "conversationId": data["conversationId"], "text": words });
            let reply = format!(r#"{{"type":"whatsapp_reply","data":{data}}}"#);
            show("bot      -> relay   ", &reply);
            socket.send(Message::text(reply)).await?;
        } else if frame["type"] == "reply_status" {
            show("relay    -> bot     ", &text);
            let _ = statuses.try_send(data["success"] == true);
        }
    }
    Ok(())
}
