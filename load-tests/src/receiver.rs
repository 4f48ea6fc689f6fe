//! The servers that the relay calls: a webhook endpoint, and a Cloud API that has customers' files
//! and accepts every send after a fixed delay.
//!
//! Each tells its `witness` the number of each message, and serves until the returned set is dropped.

use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Context;
use serde_json::json;
use tokio::task::JoinSet;

use crate::account::API_KEY;
use crate::files;
use crate::http::Connection;
use crate::process::free_port;
use crate::webhook::number_in;

const PROVIDER_DELAY: Duration = Duration::from_millis(100);

const EXPIRED_TOKEN: &[u8] =
    br#"{"error":{"message":"Session has expired","type":"OAuthException","code":190}}"#;

pub fn provider(port: u16, witness: impl Fn(usize) + 'static) -> anyhow::Result<JoinSet<()>> {
    provider_with_outages(port, || false, witness)
}

/// Like `provider`, but it refuses the token for as long as `is_down` says.
pub fn provider_with_outages(
    port: u16,
    is_down: impl Fn() -> bool + 'static,
    witness: impl Fn(usize) + 'static,
) -> anyhow::Result<JoinSet<()>> {
    serve(port, async move |line, body| {
        if is_down() {
            return Ok(EXPIRED_TOKEN.into());
        }
        if let Some(path) = line.strip_prefix(b"GET ") {
            return media(port, str::from_utf8(path)?);
        }
        let number = number_in(body).context("a request without its text")?;
        witness(number);
        tokio::time::sleep(PROVIDER_DELAY).await;
        Ok(acceptance(number))
    })
}

/// Starts a Cloud API that answers at once. Its `witness` is also given each send's body.
pub fn instant_provider(
    port: u16,
    witness: impl Fn(usize, &[u8]) + 'static,
) -> anyhow::Result<JoinSet<()>> {
    serve(port, async move |_, body| {
        let number = number_in(body).context("a request without its text")?;
        witness(number, body);
        Ok(acceptance(number))
    })
}

fn acceptance(number: usize) -> Vec<u8> {
    let random: u128 = rand::random();
    let id = format!("wamid.HBgLMTU1NTA{random:032x}_{number}");
    format!(r#"{{"messaging_product":"whatsapp","messages":[{{"id":"{id}"}}]}}"#).into()
}

/// Takes the provider's id for a reply, and returns the number of the message that it answered.
pub fn number_of_send(id: &str) -> anyhow::Result<usize> {
    Ok(id
        .rsplit_once('_')
        .context("not an id of the provider's")?
        .1
        .parse()?)
}

/// Answers a request for a file's link or for its bytes. A file's id is its message's number.
fn media(port: u16, target: &str) -> anyhow::Result<Vec<u8>> {
    let path = target.split(['?', ' ']).next().unwrap_or_default();
    let (folder, id) = path.rsplit_once('/').context("no path")?;
    let number = id.parse()?;
    Ok(match folder {
        "/files" => files::content(number),
        _ => json!({
            "url": format!("http://127.0.0.1:{port}/files/{id}"),
            "sha256": files::sha256(number),
        })
        .to_string()
        .into(),
    })
}

pub fn webhook(port: u16, witness: impl Fn(usize) + 'static) -> anyhow::Result<JoinSet<()>> {
    serve(port, async move |_, body| {
        witness(number_in(body).context("a request without its text")?);
        Ok(Vec::new())
    })
}

/// Starts a webhook endpoint on a port of its own, and subscribes it to every customer's message.
pub async fn subscriber(
    relay: SocketAddr,
    witness: impl Fn(usize) + 'static,
) -> anyhow::Result<JoinSet<()>> {
    subscriber_with_gaps(relay, witness, || {}).await
}

/// Like `subscriber`, and calls `on_gap` for each notice of a gap.
pub async fn subscriber_with_gaps(
    relay: SocketAddr,
    witness: impl Fn(usize) + 'static,
    on_gap: impl Fn() + 'static,
) -> anyhow::Result<JoinSet<()>> {
    let port = free_port()?;
    let serving = serve(port, async move |_, body| {
        match number_in(body) {
            Some(number) => witness(number),
            None if str::from_utf8(body)?.contains("gap") => on_gap(),
            None => anyhow::bail!("a request without its text"),
        }
        Ok(Vec::new())
    })?;
    let wanted =
        json!({ "url": format!("http://127.0.0.1:{port}/"), "events": ["message.received"] });
    let mut connection = Connection::to(relay).await?;
    connection
        .call(API_KEY, "POST", "/api/v1/webhooks/", &wanted.to_string())
        .await?;
    Ok(serving)
}

/// `respond` makes an answer's body from a request's first line and body.
fn serve(
    port: u16,
    respond: impl AsyncFn(&[u8], &[u8]) -> anyhow::Result<Vec<u8>> + 'static,
) -> anyhow::Result<JoinSet<()>> {
    let listener = crate::http::listen(port)?;
    let respond = Rc::new(respond);
    let mut task = JoinSet::new();
    task.spawn_local(async move {
        let mut connections = JoinSet::new();
        while let Ok((stream, _)) = listener.accept().await {
            while connections.try_join_next().is_some() {}
            let respond = respond.clone();
            // A connection ends when the relay drops it. A request that was cut short counts as
            // lost.
            connections
                .spawn_local(async move { answer(Connection::over(stream)?, &*respond).await });
        }
    });
    Ok(task)
}

async fn answer(
    mut connection: Connection,
    respond: &impl AsyncFn(&[u8], &[u8]) -> anyhow::Result<Vec<u8>>,
) -> anyhow::Result<()> {
    loop {
        let (line, body) = connection.read().await?;
        let body = respond(line, body).await?;
        let length = body.len();
        let status = if body == EXPIRED_TOKEN {
            "401 Unauthorized"
        } else {
            "200 OK"
        };
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Type: application/json\r\nContent-Length: {length}\r\n\r\n"
        );
        connection.write(&[head.as_bytes(), &body].concat()).await?;
    }
}
