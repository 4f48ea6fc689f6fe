//! Replyline alone: the largest webhook, and the largest file.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use axum::body::{Body, Bytes};
use axum::routing::{get, post};
use axum::{Json, Router};
use futures_util::{StreamExt, stream};
use serde_json::{Value, json};
use tokio::time::sleep;

use super::Plan;
use crate::account::API_KEY;
use crate::bots::{Bots, Role};
use crate::http::{self, Connection};
use crate::ledger::{Ledger, Stage};
use crate::report::{Table, Target, verdict};
use crate::servers::{Deployment, Kind, Server};
use crate::{senders, webhook};

const UPDATES: usize = 1000;
const FILE_BYTES: usize = 100 * 1024 * 1024;

pub async fn batch(plan: &Plan) -> anyhow::Result<()> {
    let mut table = Table::new(
        "One webhook of 1,000 messages from new customers",
        ["MB", "Answered after, ms"],
    );
    for kind in plan.turns(&[Kind::Replyline]) {
        let server = Server::start(kind).await?;
        let ledger = Ledger::through(Stage::Consumer);
        let _bot = Bots::one(&server.socket_url(), Role::Listener, &ledger).await?;
        let messages: Vec<_> = (0..UPDATES)
            .map(|from| (ledger.open(from, Instant::now()), from))
            .collect();
        let request = webhook::with_padding(messages, &"word ".repeat(520));
        let mut connection = Connection::to(server.address).await?;
        let start = Instant::now();
        senders::post(&mut connection, &request).await?;
        table.add(
            kind.name(),
            [
                request.len() as f64 / 1e6,
                start.elapsed().as_secs_f64() * 1000.0,
            ],
        );
        ledger.settle().await?;
    }
    table.print();
    verdict(
        "Milliseconds until its 200",
        table.median(Kind::Replyline.name(), 1),
        Target::AtMost(1000.0),
    );
    Ok(())
}

/// Streams `length` copies of a byte, without holding them all in memory.
fn repeated(byte: u8, length: usize) -> impl stream::Stream<Item = Result<Bytes, Infallible>> {
    let block = Bytes::from(vec![byte; 1 << 16]);
    stream::iter(
        (0..length)
            .step_by(block.len())
            .map(move |at| Ok(block.slice(..block.len().min(length - at)))),
    )
}

/// The provider's media routes, for one file of `FILE_BYTES` zeros.
fn provider(port: u16) -> Router {
    let link = json!({ "url": format!("http://127.0.0.1:{port}/file") });
    let upload = async |body: Body| {
        let length = body
            .into_data_stream()
            .fold(0, async |sum, chunk| {
                sum + chunk.map_or(0, |chunk| chunk.len())
            })
            .await;
        Json(json!({ "id": (length > FILE_BYTES).then_some("2") }))
    };
    Router::new()
        .route("/v26.0/1", get(async || Json(link)))
        .route(
            "/file",
            get(async || Body::from_stream(repeated(0, FILE_BYTES))),
        )
        .route("/v26.0/1001/media", post(upload))
        .route(
            "/v26.0/1001/messages",
            post(async || Json(json!({ "messages": [{ "id": "wamid.1" }] }))),
        )
}

/// How far the server's memory rises during `work`, in MB.
async fn growth(
    server: &Server,
    before: f64,
    work: impl Future<Output = anyhow::Result<()>>,
) -> anyhow::Result<f64> {
    let (done, peak) = super::peak_memory(server, work).await;
    done.map(|()| peak - before)
}

async fn carry_a_file(server: &Server) -> anyhow::Result<[f64; 3]> {
    let http = http::client()?;
    let url = |path: &str| format!("http://{}{path}", server.address);
    let post =
        async |path, content_type: &str, start: String, (byte, length), end: &'static str| {
            let once = |bytes: Bytes| stream::iter([Ok(bytes)]);
            let body = reqwest::Body::wrap_stream(
                once(start.into())
                    .chain(repeated(byte, length))
                    .chain(once(end.into())),
            );
            let request = http
                .post(url(path))
                .bearer_auth(API_KEY)
                .header("content-type", content_type)
                .body(body);
            let answer: Value = request.send().await?.json().await?;
            ensure!(answer["success"] == true, "{path} answered {answer}");
            Ok(())
        };
    let before = server.resident_mb();
    let mut conversation = Value::Null;
    let received = growth(server, before, async {
        let mut connection = Connection::to(server.address).await?;
        senders::post(&mut connection, &webhook::document("1")).await?;
        let path = loop {
            let listed: Value = http
                .get(url("/v1/conversations"))
                .bearer_auth(API_KEY)
                .send()
                .await?
                .json()
                .await?;
            conversation = listed["conversations"][0].clone();
            match conversation["lastMessage"].get("media") {
                Some(media) => {
                    break media["downloadUrl"]
                        .as_str()
                        .context("the file is unavailable")?
                        .to_owned();
                }
                None => sleep(Duration::from_millis(50)).await,
            }
        };
        let chunks = http
            .get(url(&path))
            .bearer_auth(API_KEY)
            .send()
            .await?
            .bytes_stream();
        let length = chunks
            .fold(0, async |sum, chunk| {
                sum + chunk.map_or(0, |chunk| chunk.len())
            })
            .await;
        ensure!(length == FILE_BYTES, "the download had {length} bytes");
        Ok(())
    })
    .await?;
    let part =
        "--b\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a.pdf\"\r\n\r\n".into();
    let upload = post(
        "/v1/media/upload",
        "multipart/form-data; boundary=b",
        part,
        (0, FILE_BYTES),
        "\r\n--b--\r\n",
    );
    let uploaded = growth(server, before, upload).await?;
    let start = format!(
        r#"{{"conversationId":{},"mimeType":"application/pdf","media":""#,
        conversation["conversationId"]
    );
    let zeros = (b'A', (FILE_BYTES * 4).div_ceil(3));
    let sent = growth(
        server,
        before,
        post("/v1/messages/send", "application/json", start, zeros, "\"}"),
    )
    .await?;
    Ok([received, uploaded, sent])
}

pub async fn file(plan: &Plan) -> anyhow::Result<()> {
    let columns = [
        "Received and served, MB",
        "Uploaded as a form, MB",
        "Sent in base64, MB",
    ];
    let mut table = Table::new("Memory growth with a document of 100 MB", columns);
    for kind in plan.turns(&[Kind::Replyline]) {
        let server = Server::start(kind).await?;
        let listener = http::listen(server.provider_port())?;
        let transfer = tokio::time::timeout(Duration::from_secs(120), carry_a_file(&server));
        tokio::select! {
            stopped = axum::serve(listener, provider(server.provider_port())) => stopped?,
            figures = transfer => table.add(kind.name(), figures??),
        }
    }
    table.print();
    let most = (0..3)
        .filter_map(|column| table.median(Kind::Replyline.name(), column))
        .reduce(f64::max);
    verdict("Memory growth, MB", most, Target::AtMost(20.0));
    Ok(())
}
