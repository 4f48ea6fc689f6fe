//! The socket side: clients that enter what they receive in the ledger, and may answer it.

use anyhow::{Context, ensure};
use futures_util::{FutureExt, SinkExt, StreamExt, TryStreamExt, stream};
use memchr::memmem;
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Message, Utf8Bytes};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};

use crate::ledger::{Ledger, Stage};
use crate::webhook::number_in;

pub type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

#[derive(Clone, Copy)]
pub enum Role {
    Listener,
    Echo,
    Widget { conversation: usize },
}

/// The tasks that read the sockets. Dropping this closes the sockets.
#[derive(Default)]
pub struct Bots(JoinSet<()>);

pub async fn connect(url: &str, read_buffer: usize) -> anyhow::Result<Socket> {
    let config = WebSocketConfig::default().read_buffer_size(read_buffer);
    Ok(
        tokio_tungstenite::connect_async_with_config(url, Some(config), true)
            .await?
            .0,
    )
}

pub async fn next_text(socket: &mut Socket) -> anyhow::Result<Utf8Bytes> {
    loop {
        if let Message::Text(text) = socket.next().await.context("the socket was closed")?? {
            return Ok(text);
        }
    }
}

pub async fn next_json(socket: &mut Socket) -> anyhow::Result<serde_json::Value> {
    Ok(serde_json::from_str(&next_text(socket).await?)?)
}

impl Bots {
    pub async fn one(url: &str, role: Role, ledger: &Ledger) -> anyhow::Result<Self> {
        let mut bots = Self::default();
        bots.add(connect(url, 32 * 1024).await?, role, ledger);
        Ok(bots)
    }

    pub async fn many(
        urls: impl IntoIterator<Item = (String, Role)>,
        ledger: &Ledger,
    ) -> anyhow::Result<Self> {
        let connecting = stream::iter(urls)
            .map(async |(url, role)| anyhow::Ok((connect(&url, 1024).await?, role)));
        let add = async |mut bots: Self, (socket, role)| {
            bots.add(socket, role, ledger);
            Ok(bots)
        };
        connecting
            .buffer_unordered(100)
            .try_fold(Self::default(), add)
            .await
    }

    fn add(&mut self, socket: Socket, role: Role, ledger: &Ledger) {
        let ledger = ledger.clone();
        self.0.spawn_local(async move {
            let Err(fault) = listen(socket, role, &ledger).await;
            ledger.fail(format!("{fault:#}"));
        });
    }
}

async fn listen(
    mut socket: Socket,
    role: Role,
    ledger: &Ledger,
) -> anyhow::Result<std::convert::Infallible> {
    loop {
        // Replies are written together, once nothing more is waiting to be read.
        let next = match socket.next().now_or_never() {
            Some(next) => next,
            None => {
                socket.flush().await?;
                socket.next().await
            }
        };
        let frame = match next.context("a socket was closed")?? {
            message @ (Message::Text(_) | Message::Binary(_)) => message.into_data(),
            _ => continue,
        };
        let Some(number) = number_in(&frame) else {
            continue;
        };
        match role {
            Role::Listener => ledger.saw(Stage::Consumer, number, None),
            Role::Widget { conversation } => {
                ledger.saw(Stage::Consumer, number, Some(conversation))
            }
            Role::Echo if frame.starts_with(br#"{"type":"reply_status""#) => {
                let succeeded = memmem::find(&frame, br#""success":true"#).is_some();
                ensure!(succeeded, "{}", String::from_utf8_lossy(&frame));
                ledger.saw(Stage::ReplyStatus, number, None);
            }
            Role::Echo => {
                ledger.saw(Stage::Consumer, number, None);
                socket.feed(Message::text(echo(&frame, number)?)).await?;
            }
        }
    }
}

fn echo(frame: &[u8], number: usize) -> anyhow::Result<String> {
    let after_name = str::from_utf8(frame)?.split_once(r#""conversationId":""#);
    let conversation = after_name
        .and_then(|(_, rest)| rest.split('"').next())
        .context("no conversationId")?;
    Ok(format!(
        concat!(
            r#"{{"type":"whatsapp_reply","data":{{"conversationId":"{conversation}","#,
            r##""text":"#{number}# Yes, it comes in three sizes.","requestId":"#{number}#"}}}}"##,
        ),
        conversation = conversation,
        number = number,
    ))
}
