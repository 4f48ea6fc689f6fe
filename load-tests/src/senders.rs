//! The provider's side: connections that post webhooks, each with one under way at a time.
//!
//! Each conversation belongs to one sender, so that its messages have an order to check.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::ensure;
use futures_util::future::try_join_all;
use tokio::task::spawn_local;
use tokio::time::{sleep, sleep_until};

use crate::http::Connection;
use crate::ledger::Ledger;
use crate::webhook;

#[derive(Clone, Copy)]
pub struct Load {
    pub senders: usize,
    pub conversations: usize,
    pub pace: Pace,
}

#[derive(Clone, Copy)]
pub enum Pace {
    FlatOut,
    PerSecond(u32),
    /// Posts as fast as possible, with at most this many messages short of the ledger's last stage.
    Outstanding(usize),
}

pub async fn post(connection: &mut Connection, request: &[u8]) -> anyhow::Result<()> {
    let (status, _) = connection.exchange(request).await?;
    ensure!((200..300).contains(&status), "a webhook got {status}");
    Ok(())
}

/// Posts one message in each request until the time is up. The senders are spread over the
/// addresses.
pub async fn run(
    addresses: &[SocketAddr],
    load: Load,
    ledger: &Ledger,
    length: Duration,
) -> anyhow::Result<()> {
    let connecting = addresses
        .iter()
        .cycle()
        .take(load.senders)
        .map(|to| Connection::to(*to));
    let connections = try_join_all(connecting).await?;
    let start = Instant::now();
    let tasks = connections
        .into_iter()
        .enumerate()
        .map(|(sender, connection)| {
            spawn_local(send(
                connection,
                sender,
                load,
                ledger.clone(),
                start..start + length,
            ))
        });
    try_join_all(tasks).await?.into_iter().collect()
}

async fn send(
    mut connection: Connection,
    sender: usize,
    load: Load,
    ledger: Ledger,
    during: std::ops::Range<Instant>,
) -> anyhow::Result<()> {
    let own_conversations = (load.conversations - sender).div_ceil(load.senders);
    for turn in (sender..).step_by(load.senders) {
        let sent_at = match load.pace {
            Pace::FlatOut => Instant::now(),
            Pace::Outstanding(limit) => {
                while ledger.outstanding() >= limit && Instant::now() < during.end {
                    sleep(Duration::from_millis(10)).await;
                }
                Instant::now()
            }
            Pace::PerSecond(rate) => {
                // If a slow server has made this post late, the delay counts as latency. A timer
                // that fires late does not.
                let due = during.start + Duration::from_secs(turn as u64) / rate;
                if due > Instant::now() {
                    sleep_until(due.into()).await;
                    Instant::now()
                } else {
                    due
                }
            }
        };
        if sent_at >= during.end {
            break;
        }
        let conversation = sender + load.senders * rand::random_range(0..own_conversations);
        let request = webhook::request([(ledger.open(conversation, sent_at), conversation)]);
        post(&mut connection, &request).await?;
    }
    Ok(())
}

/// Stores many messages quickly, in large webhooks, going round the conversations in turn.
pub async fn preload(
    address: SocketAddr,
    ledger: &Ledger,
    messages: usize,
    conversations: usize,
) -> anyhow::Result<()> {
    const SENDERS: usize = 4;
    const BATCH: usize = 250;
    let senders = (0..SENDERS).map(async |sender| {
        let mut connection = Connection::to(address).await?;
        let own = (0..messages)
            .map(|n| n % conversations)
            .filter(|c| c % SENDERS == sender);
        for batch in own.collect::<Vec<_>>().chunks(BATCH) {
            let numbered = batch.iter().map(|c| (ledger.open(*c, Instant::now()), *c));
            post(&mut connection, &webhook::request(numbered)).await?;
        }
        anyhow::Ok(())
    });
    try_join_all(senders).await.map(drop)
}
