//! The inbox's lists and search, on a store and on one that is ten times as large.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use tokio::time::sleep;

use super::Plan;
use crate::account::API_KEY;
use crate::cluster::Cluster;
use crate::http::Connection;
use crate::ledger::{Ledger, Stage};
use crate::report::{Table, Target, ratio, verdict};
use crate::servers::{ADMIN, Deployment, Kind, Server};
use crate::{senders, webhook};

const REQUESTS: usize = 200;
const MESSAGES_A_CHAT: usize = 10;
const COLUMNS: [&str; 5] = [
    "Chat list",
    "History",
    "Search, rare",
    "Search, common",
    "Search of chats",
];
const TARGETS_MS: [f64; 5] = [20.0, 20.0, 100.0, 100.0, 100.0];

/// Returns the path to request for each column, with the number of results that it must give.
fn requests(chat: usize) -> [(String, usize); 5] {
    let phone = webhook::phone(chat);
    [
        ("chats/?limit=50".into(), 50),
        (format!("messages/?wa_id={phone}&limit=50"), MESSAGES_A_CHAT),
        (
            format!("messages/?search=%23{}%23&limit=50", chat * MESSAGES_A_CHAT),
            1,
        ),
        ("messages/?search=larger+size&limit=50".into(), 50),
        (format!("chats/?search={phone}&limit=50"), 1),
    ]
}

/// Waits for the search index. It is built in the background, and is done when the server's CPU
/// goes idle.
async fn until_indexed(cpu: impl Fn() -> Duration) -> anyhow::Result<Duration> {
    let start = Instant::now();
    let period = Duration::from_secs(3);
    loop {
        let before = cpu();
        sleep(period).await;
        if cpu().saturating_sub(before) < period / 20 {
            return Ok(start.elapsed() - period);
        }
        ensure!(
            start.elapsed() < Duration::from_secs(600),
            "the search index was not built in 10 minutes"
        );
    }
}

async fn p95_ms(address: SocketAddr, key: &str, chats: usize) -> anyhow::Result<[f64; 5]> {
    let mut connection = Connection::to(address).await?;
    let mut times = COLUMNS.map(|_| Vec::new());
    for _ in 0..REQUESTS {
        for ((path, count), times) in requests(rand::random_range(0..chats))
            .into_iter()
            .zip(&mut times)
        {
            let start = Instant::now();
            let page = connection
                .call(key, "GET", &format!("/api/v1/{path}"), "")
                .await?;
            times.push(start.elapsed());
            ensure!(
                page["results"].as_array().map(Vec::len) == Some(count),
                "{path} did not give {count} results"
            );
        }
    }
    Ok(times.map(|mut times| {
        times.sort_unstable();
        times[REQUESTS * 95 / 100].as_secs_f64() * 1000.0
    }))
}

/// Adds a user who may read only the group's chats and unassigned ones, and returns their token.
async fn add_user(address: SocketAddr) -> anyhow::Result<String> {
    let mut connection = Connection::to(address).await?;
    let mut call = async |key: &str, method, path: &str, json, member| {
        let answer = connection.call(key, method, path, json).await?;
        let found = answer[member].as_str().map(str::to_owned);
        found.with_context(|| format!("{path} gave no `{member}`"))
    };
    let password = r#"{"username": "admin", "password": "benchmark"}"#;
    let admin = call("", "POST", "/api/v1/auth/token/", password, "token").await?;
    let user = r#"{"username": "clerk", "profile": {"role": "app"}, "permissions": {"can_read_chats": "group"}}"#;
    let url = call(&admin, "POST", "/api/v1/users/", user, "activation_url").await?;
    let path = &url[url.find("/api/").context("an odd activation URL")?..];
    call("", "POST", path, "", "token").await
}

#[derive(Clone, Copy)]
pub enum Backend {
    Sqlite,
    Postgres,
}

const SIZES: [(&str, usize); 2] = [
    ("100,000 messages", 10_000),
    ("1,000,000 messages", 100_000),
];
const ASKERS: [&str; 2] = ["the account's key", "a user"];

async fn fill_and_ask(
    (address, cpu): (SocketAddr, impl Fn() -> Duration),
    (size, chats): (&str, usize),
    runs: usize,
    table: &mut Table<5>,
) -> anyhow::Result<()> {
    let ledger = Ledger::through(Stage::Consumer);
    senders::preload(address, &ledger, chats * MESSAGES_A_CHAT, chats).await?;
    let seconds = until_indexed(cpu).await?.as_secs();
    println!("- {size}: indexed {seconds} s after the last one");
    for (asker, key) in ASKERS.into_iter().zip([API_KEY, &add_user(address).await?]) {
        for _ in 0..runs {
            table.add(
                &format!("{size}, {asker}"),
                p95_ms(address, key, chats).await?,
            );
        }
    }
    Ok(())
}

pub async fn run(plan: &Plan, backend: Backend) -> anyhow::Result<()> {
    let mut table = Table::new("The inbox, p95 in ms", COLUMNS);
    let runs = plan.turns(&[Kind::Replyline]).len();
    for size in SIZES {
        if runs == 0 {
            break;
        }
        match backend {
            Backend::Sqlite => {
                let server = Server::start_with(Kind::Replyline, ADMIN).await?;
                fill_and_ask((server.address, || server.cpu()), size, runs, &mut table).await?;
            }
            Backend::Postgres => {
                let cluster = Cluster::start(1, "").await?;
                fill_and_ask(
                    (cluster.addresses[0], || cluster.cpu()),
                    size,
                    runs,
                    &mut table,
                )
                .await?;
            }
        }
    }
    table.print();
    for asker in ASKERS {
        for (column, (name, target)) in COLUMNS.into_iter().zip(TARGETS_MS).enumerate() {
            let [small, large] =
                SIZES.map(|(size, _)| table.median(&format!("{size}, {asker}"), column));
            verdict(
                &format!("{name} for {asker}, ms"),
                large,
                Target::AtMost(target),
            );
            verdict(
                "  times the small store's",
                ratio(large, small),
                Target::AtMost(2.0),
            );
        }
    }
    Ok(())
}
