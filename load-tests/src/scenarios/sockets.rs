//! What many open sockets cost.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Context;
use clap::ValueEnum;
use tokio::time::sleep;

use super::{Plan, measure};
use crate::bots::{Bots, Role};
use crate::http::Connection;
use crate::ledger::{Ledger, Stage};
use crate::report::{Table, Target, ratio, verdict};
use crate::senders::{self, Load, Pace};
use crate::servers::{Deployment, Kind, Server};
use crate::webhook::phone;

const SOCKETS: usize = 10_000;
const SETTLE: Duration = Duration::from_millis(1500);

/// Starts Replyline with 10,000 conversations, and makes a widget token for the first `count`.
async fn with_widget_urls(count: usize) -> anyhow::Result<(Server, Vec<(String, Role)>)> {
    let server = Server::start(Kind::Replyline).await?;
    senders::preload(
        server.address,
        &Ledger::through(Stage::Consumer),
        SOCKETS,
        SOCKETS,
    )
    .await?;
    let wanted: HashMap<_, _> = (0..count).map(|n| (format!("+{}", phone(n)), n)).collect();
    let mut api = Connection::to(server.address).await?;
    let mut urls = Vec::new();
    let mut cursor = Some(String::new());
    while let Some(place) = cursor {
        let page = api
            .api("GET", &format!("/v1/conversations?limit=100{place}"))
            .await?;
        cursor = page["nextCursor"]
            .as_str()
            .map(|next| format!("&cursor={next}"));
        for listed in page["conversations"]
            .as_array()
            .context("no conversations")?
        {
            let Some(&conversation) = listed["fromNumber"]
                .as_str()
                .and_then(|from| wanted.get(from))
            else {
                continue;
            };
            let id = listed["conversationId"].as_str().context("no id")?;
            let made = api
                .api("POST", &format!("/v1/conversations/{id}/token"))
                .await?;
            let token = made["token"].as_str().context("no token")?;
            urls.push((
                format!("ws://{}/ws?token={token}", server.address),
                Role::Widget { conversation },
            ));
        }
    }
    Ok((server, urls))
}

async fn kib_each(server: &Server, urls: Vec<(String, Role)>) -> anyhow::Result<f64> {
    let ledger = Ledger::through(Stage::Consumer);
    sleep(SETTLE).await;
    let before = server.resident_kib();
    let _sockets = Bots::many(urls, &ledger).await?;
    sleep(SETTLE).await;
    ledger.settle().await?;
    Ok((server.resident_kib() - before) / SOCKETS as f64)
}

pub async fn idle(plan: &Plan) -> anyhow::Result<()> {
    const WIDGETS: &str = "Replyline, widgets on 10,000 conversations";
    let mut table = Table::new("10,000 idle sockets", ["KiB a socket"]);
    for kind in plan.turns(Kind::value_variants()) {
        let server = Server::start(kind).await?;
        let urls = vec![(server.socket_url(), Role::Listener); SOCKETS];
        table.add(kind.name(), [kib_each(&server, urls).await?]);
    }
    for _ in plan.turns(&[Kind::Replyline]) {
        let (mut server, urls) = with_widget_urls(SOCKETS).await?;
        // The server is restarted, or the sockets would reuse memory that the set-up has freed and
        // seem to cost less.
        server.crash_and_restart().await?;
        table.add(WIDGETS, [kib_each(&server, urls).await?]);
    }
    table.print();
    verdict(
        "KiB a bot's socket",
        table.median(Kind::Replyline.name(), 0),
        Target::AtMost(16.0),
    );
    verdict(
        "KiB a widget's socket",
        table.median(WIDGETS, 0),
        Target::AtMost(16.0),
    );
    Ok(())
}

pub async fn widgets(plan: &Plan) -> anyhow::Result<()> {
    let rows = ["10,000 widgets", "10 widgets"];
    let mut table = Table::new(
        "A message to a widget, at 2,000 a second",
        ["Server CPU a message, µs", "p50, ms"],
    );
    for _ in plan.turns(&[Kind::Replyline]) {
        for (row, count) in rows.into_iter().zip([SOCKETS, 10]) {
            let (server, urls) = with_widget_urls(count).await?;
            let ledger = Ledger::through(Stage::Consumer);
            let _widgets = Bots::many(urls, &ledger).await?;
            let load = Load {
                senders: 10,
                conversations: count,
                pace: Pace::PerSecond(2000),
            };
            let run = measure(&server, load, &ledger, plan.measure).await?;
            table.add(row, [run.cpu_micros_each, run.percentile_ms(50)]);
        }
    }
    table.print();
    let cost = ratio(table.median(rows[0], 0), table.median(rows[1], 0));
    verdict(
        "Cost with 10,000 over cost with 10",
        cost,
        Target::AtMost(1.2),
    );
    Ok(())
}
