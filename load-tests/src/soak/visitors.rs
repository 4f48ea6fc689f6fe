//! The short-lived clients of a soak run: widgets, bots that only listen, and a user of the inbox.

use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::future::try_join_all;
use tokio::time::{sleep, timeout};

use super::mix::{Heard, Mix};
use crate::http::Connection;
use crate::servers::socket_url;
use crate::{bots, inbox};

const WIDGETS: usize = 20;
const BROWSING_PAUSE: Duration = Duration::from_millis(600);
/// How long a short-lived bot stays away. It receives the whole account's traffic, so it is
/// connected only briefly.
const BOT_ABSENCE: Duration = Duration::from_millis(400);

/// Runs the short-lived clients, and returns only when one of them fails.
pub async fn run_short_lived_clients(mix: &Mix) -> anyhow::Result<()> {
    let widgets = try_join_all((0..WIDGETS).map(|_| run_widgets(mix)));
    tokio::try_join!(widgets, run_short_lived_bots(mix), browse_inbox(mix)).map(drop)
}

async fn last_heard(mix: &Mix) -> Heard {
    loop {
        if let Some(heard) = mix.last_heard.borrow().clone() {
            return heard;
        }
        sleep(Duration::from_millis(50)).await;
    }
}

/// Listens for a while, and leaves with a closing handshake or without one.
async fn visit(
    mix: &Mix,
    url: &str,
    longest_stay: Duration,
    only: Option<&str>,
) -> anyhow::Result<()> {
    let mut socket = bots::connect(url, 4096).await?;
    let greeting = bots::next_json(&mut socket).await?;
    ensure!(
        greeting["type"] == "connected",
        "a visitor was greeted with {greeting}"
    );
    let listen = async {
        loop {
            let frame = bots::next_text(&mut socket).await.context("a visitor")?;
            ensure!(
                only.is_none_or(|id| frame.contains(id)),
                "a widget heard another conversation: {frame}"
            );
        }
    };
    timeout(longest_stay.mul_f64(rand::random()), listen)
        .await
        .unwrap_or(Ok(()))?;
    if rand::random() {
        socket.close(None).await?;
    }
    mix.visits.update(|visits| visits + 1);
    Ok(())
}

async fn run_widgets(mix: &Mix) -> anyhow::Result<()> {
    loop {
        let id = last_heard(mix).await.conversation_id;
        let path = format!("/v1/conversations/{id}/token");
        let made = Connection::to(mix.address)
            .await?
            .api("POST", &path)
            .await?;
        let token = made["token"].as_str().context("no token")?;
        let url = format!("ws://{}/ws?token={token}", mix.address);
        visit(mix, &url, Duration::from_secs(2), Some(&id)).await?;
    }
}

async fn run_short_lived_bots(mix: &Mix) -> anyhow::Result<()> {
    // These bots are narrowed to one number, so that they do not move the key's position.
    let url = format!("{}&poolNumberId=main", socket_url(mix.address));
    loop {
        visit(mix, &url, Duration::from_millis(200), None).await?;
        sleep(BOT_ABSENCE).await;
    }
}

async fn browse_inbox(mix: &Mix) -> anyhow::Result<()> {
    loop {
        let Heard {
            number,
            conversation,
            ..
        } = last_heard(mix).await;
        let mut connection = Connection::to(mix.address).await?;
        inbox::list_chats(&mut connection).await?;
        for query in [inbox::chat_query(conversation), inbox::search_query(number)] {
            let page = inbox::messages(&mut connection, &query).await?;
            let times = page.received.iter().filter(|own| **own == number).count();
            ensure!(
                times == 1,
                "the inbox has message {number} {times} times for {query}"
            );
        }
        mix.inbox_requests.update(|requests| requests + 3);
        sleep(BROWSING_PAUSE).await;
    }
}
