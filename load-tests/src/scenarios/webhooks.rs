//! Delivery to a webhook: its rate beside a socket's, and the memory that a backlog takes.

use std::time::{Duration, Instant};

use anyhow::Context;
use reqwest::Method;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::{FLAT_MB, FLAT_OUT, Plan, measure, measure_delivery, peak_memory};
use crate::account::API_KEY;
use crate::ledger::{Ledger, Stage};
use crate::receiver;
use crate::report::{Table, Target, ratio, verdict};
use crate::senders::{self, Load, Pace};
use crate::servers::{Deployment, Kind, Server};

async fn manage(server: &Server, method: Method, path: &str, body: Value) -> anyhow::Result<Value> {
    let url = format!("http://{}/api/v1/webhooks/{path}", server.address);
    let request = crate::http::client()?
        .request(method, url)
        .bearer_auth(API_KEY)
        .json(&body);
    Ok(request.send().await?.error_for_status()?.json().await?)
}

/// Adds a webhook and returns its id. It points at the provider's port, which these runs do not
/// otherwise use.
async fn add_webhook(server: &Server, is_active: bool) -> anyhow::Result<String> {
    let url = format!("http://127.0.0.1:{}/", server.provider_port());
    let made = manage(
        server,
        Method::POST,
        "",
        json!({ "url": url, "events": ["message.received"], "active": is_active }),
    )
    .await?;
    Ok(made["id"].as_str().context("no webhook id")?.into())
}

fn receive(server: &Server, ledger: &Ledger) -> anyhow::Result<tokio::task::JoinSet<()>> {
    let ledger = ledger.clone();
    receiver::webhook(server.provider_port(), move |number| {
        ledger.saw(Stage::Consumer, number, None)
    })
}

pub async fn rate(plan: &Plan) -> anyhow::Result<()> {
    let rows = ["To a webhook", "To a socket"];
    let mut table = Table::new(
        "Delivery to a webhook",
        ["Messages/s", "Server CPU a message, µs"],
    );
    for kind in plan.turns(&[Kind::Replyline]) {
        let server = Server::start(kind).await?;
        let ledger = Ledger::through(Stage::Consumer);
        let receiving = receive(&server, &ledger)?;
        add_webhook(&server, true).await?;
        // Without a bound on outstanding messages, the rate would count messages that are stored
        // but not yet delivered.
        let load = Load {
            pace: Pace::Outstanding(1000),
            ..FLAT_OUT
        };
        let run = measure(&server, load, &ledger, plan.measure).await?;
        table.add(rows[0], [run.per_second, run.cpu_micros_each]);
        drop((server, receiving));
        let run = measure_delivery(&Server::start(kind).await?, FLAT_OUT, plan.measure).await?;
        table.add(rows[1], [run.per_second, run.cpu_micros_each]);
    }
    table.print();
    verdict(
        "Share of the socket's rate",
        ratio(table.median(rows[0], 0), table.median(rows[1], 0)),
        Target::AtLeast(1.0 / 3.0),
    );
    Ok(())
}

pub async fn backlog(plan: &Plan) -> anyhow::Result<()> {
    if plan.turns(&[Kind::Replyline]).is_empty() {
        return Ok(());
    }
    let columns = [
        "Growth while it is down, MB",
        "Growth while it catches up, MB",
        "Messages/s",
    ];
    let mut table = Table::new("A webhook's backlog (one run each)", columns);
    let sizes = [("100,000 events", 100_000), ("1,000,000 events", 1_000_000)];
    for (row, messages) in sizes {
        let mut server = Server::start(Kind::Replyline).await?;
        let ledger = Ledger::through(Stage::Consumer);
        let id = add_webhook(&server, false).await?;
        senders::preload(server.address, &ledger, messages, FLAT_OUT.conversations).await?;
        // The server is restarted, or the backlog would reuse memory that the filling has freed and
        // seem to cost less.
        sleep(Duration::from_secs(2)).await;
        server.crash_and_restart().await?;
        sleep(Duration::from_secs(1)).await;
        let before = server.resident_mb();
        let switch = async |is_active: bool| {
            manage(&server, Method::PATCH, &id, json!({ "active": is_active })).await
        };
        switch(true).await?;
        let ((), down) = peak_memory(&server, sleep(Duration::from_secs(3))).await;

        let _receiving = receive(&server, &ledger)?;
        // Switching the webhook off and on cuts short the wait for its first retry.
        switch(false).await?;
        switch(true).await?;
        let start = Instant::now();
        let (settled, up) = peak_memory(&server, ledger.settle()).await;
        settled?;
        table.add(
            row,
            [
                down - before,
                up - before,
                messages as f64 / start.elapsed().as_secs_f64(),
            ],
        );
    }
    table.print();
    let [small, large] = sizes.map(|(row, _)| table.median(row, 1));
    verdict(
        "MB more for ten times the backlog",
        large.zip(small).map(|(large, small)| large - small),
        Target::AtMost(FLAT_MB / 4.0),
    );
    Ok(())
}
