//! The provider, the bot and the workers of a fault run. Each tries any node, and keeps trying.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use futures_util::SinkExt;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use tokio::sync::Notify;
use tokio::time::{sleep, sleep_until, timeout};
use tokio_tungstenite::tungstenite::Message;

use super::history::History;
use crate::bots::{self, Socket};
use crate::http::Connection;
use crate::servers::socket_url;
use crate::webhook::{self, number_of};

pub const SENDERS: usize = 50;
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);
pub const RETRY: Duration = Duration::from_millis(200);
/// The share of webhooks that are posted again after a 200, as Meta sometimes does.
const REPEAT_SHARE: f64 = 0.05;
/// One message in this many has a file. The number is prime, so that every conversation gets both
/// files and texts.
const FILE_EVERY: usize = 47;

pub struct FaultRun {
    pub nodes: Vec<SocketAddr>,
    pub history: RefCell<History>,
    pub random: RefCell<StdRng>,
    /// Makes every client drop its socket, with no closing handshake.
    cut: Notify,
    pub is_provider_down: Cell<bool>,
    started_at: Instant,
    /// Files that the bot was told of and has yet to download: each message's number and `downloadUrl`.
    pub links: RefCell<VecDeque<(usize, String)>>,
}

impl FaultRun {
    pub fn new(nodes: Vec<SocketAddr>, conversations: usize, seed: u64) -> Self {
        Self {
            nodes,
            history: RefCell::new(History {
                conversations,
                ..History::default()
            }),
            random: RefCell::new(StdRng::seed_from_u64(seed)),
            cut: Notify::new(),
            is_provider_down: Cell::new(false),
            started_at: Instant::now(),
            links: RefCell::default(),
        }
    }

    /// Prints a line of the run's timeline.
    pub fn say(&self, what: &str) {
        let so_far = self.history.borrow().acknowledged.len();
        let seconds = self.started_at.elapsed().as_secs_f64();
        println!("{seconds:6.1} s  {so_far:>7} messages in  {what}");
    }

    pub fn cut_sockets(&self) {
        self.say("every socket is cut");
        self.cut.notify_waiters();
    }

    pub async fn take_provider_down(&self, length: Duration) {
        self.say("the provider refuses the token");
        self.is_provider_down.set(true);
        sleep(length).await;
        self.is_provider_down.set(false);
        self.say("the provider takes it again");
    }

    pub fn note_gap(&self, consumer: &'static str) {
        self.history.borrow_mut().told_of_a_gap.insert(consumer);
    }

    /// Returns the number of a message that a socket has been given, and records its `seq`.
    fn note_seq(&self, message: &Value) -> anyhow::Result<usize> {
        let number = number_of(&message["text"])?;
        let seq = message["seq"].as_i64().context("no seq")?;
        self.history.borrow_mut().seqs_seen.push((seq, number));
        Ok(number)
    }

    pub async fn is_outbox_empty(&self) -> anyhow::Result<bool> {
        let mut connection = Connection::to(self.any_node()).await?;
        let page = connection
            .api("GET", "/v1/messages/pending?limit=1")
            .await?;
        Ok(page["messages"][0].is_null())
    }

    pub fn any_node(&self) -> SocketAddr {
        self.nodes[self.random.borrow_mut().random_range(0..self.nodes.len())]
    }

    /// Posts this sender's messages, spread over `length`. The number of conversations is a multiple
    /// of `SENDERS`, so that each has one sender.
    pub async fn post_messages(&self, sender: usize, total: usize, length: Duration) {
        let start = Instant::now();
        let conversations = self.history.borrow().conversations;
        let mut connections = HashMap::new();
        for number in (sender..total).step_by(SENDERS) {
            sleep_until((start + length.mul_f64(number as f64 / total as f64)).into()).await;
            let request = if number.is_multiple_of(FILE_EVERY) {
                self.history.borrow_mut().files_sent.push(number);
                webhook::with_file(number, number % conversations)
            } else {
                webhook::request([(number, number % conversations)])
            };
            while self.post(&mut connections, &request).await.is_err() {
                sleep(RETRY).await;
            }
            self.history.borrow_mut().acknowledged.push(number);
            if self.random.borrow_mut().random_bool(REPEAT_SHARE) {
                let _ = self.post(&mut connections, &request).await;
            }
        }
    }

    async fn post(
        &self,
        connections: &mut HashMap<SocketAddr, Connection>,
        request: &[u8],
    ) -> anyhow::Result<()> {
        let node = self.any_node();
        let mut connection = match connections.remove(&node) {
            Some(open) => open,
            None => timeout(REQUEST_TIMEOUT, Connection::to(node)).await??,
        };
        let (status, _) = timeout(REQUEST_TIMEOUT, connection.exchange(request)).await??;
        connections.insert(node, connection);
        ensure!(status == 200, "got {status}");
        Ok(())
    }

    /// Connects again and again, and never returns. The first connection goes to the node `home`,
    /// so that each node starts with a socket.
    pub async fn keep_trying(
        &self,
        home: usize,
        session: impl AsyncFn(SocketAddr) -> anyhow::Result<()>,
    ) {
        let mut node = self.nodes[home % self.nodes.len()];
        loop {
            tokio::select! {
                _ = session(node) => {}
                () = self.cut.notified() => {}
            }
            sleep(RETRY).await;
            node = self.any_node();
        }
    }

    async fn stay_connected(
        &self,
        query: &str,
        home: usize,
        work: impl AsyncFn(Socket) -> anyhow::Result<()>,
    ) {
        let session = async |node| {
            let url = format!("{}{query}", socket_url(node));
            work(timeout(REQUEST_TIMEOUT, bots::connect(&url, 8192)).await??).await
        };
        self.keep_trying(home, session).await;
    }

    pub async fn run_bot(&self) {
        let listen = async |mut socket: Socket| loop {
            let (kind, data) = next_frame(&mut socket).await?;
            if kind == "gap" {
                self.note_gap("bot");
            }
            if kind == "whatsapp_message" {
                let number = self.note_seq(&data)?;
                self.history.borrow_mut().bot.push(number);
                self.links.borrow_mut().extend(link_in(&data));
            }
        };
        self.stay_connected("", 0, listen).await;
    }

    /// Answers each message and then acknowledges it. A conversation's messages are answered one at
    /// a time.
    pub async fn run_worker(&self, home: usize) {
        let work = async |mut socket: Socket| {
            let mut queues = HashMap::<String, VecDeque<Value>>::new();
            loop {
                let (kind, data) = next_frame(&mut socket).await?;
                if kind == "gap" {
                    self.note_gap("group");
                }
                let Some(conversation) = data["conversationId"].as_str() else {
                    continue;
                };
                let queue = queues.entry(conversation.into()).or_default();
                if kind == "whatsapp_message" {
                    let number = self.note_seq(&data)?;
                    self.history.borrow_mut().group.push(number);
                    queue.push_back(data);
                    if queue.len() > 1 {
                        continue;
                    }
                } else if self.note_outcome(&data)? {
                    let done = queue.pop_front().context("a status without its reply")?;
                    send(&mut socket, "ack", json!({ "seq": done["seq"] })).await?;
                } else {
                    sleep(Duration::from_millis(5)).await;
                }
                if let Some(next) = queue.front() {
                    let reply = json!({
                        "conversationId": next["conversationId"],
                        "text": next["text"],
                        "requestId": next["text"],
                        "idempotencyKey": next["seq"].to_string(),
                        "waitSeconds": 3600,
                    });
                    send(&mut socket, "whatsapp_reply", reply).await?;
                }
            }
        };
        self.stay_connected("&group=workers", home, work).await;
    }

    /// Records a reply's outcome. Returns false when the reply must be sent again.
    fn note_outcome(&self, status: &Value) -> anyhow::Result<bool> {
        let mut history = self.history.borrow_mut();
        let number = number_of(&status["requestId"])?;
        match status["code"].as_str() {
            None => history.sent.insert(number),
            Some("SEND_OUTCOME_UNKNOWN") if status["sendId"].is_string() => {
                history.unknown.insert(number)
            }
            Some("SEND_PENDING") => history.pending.insert(number),
            // A failover has taken the whole conversation. Otherwise the checker finds the reply missing.
            Some("NOT_FOUND") => true,
            Some(_) => return Ok(false),
        };
        Ok(true)
    }

    /// Records the outcome of a reply that had to wait.
    fn note_late_outcome(&self, send: &Value) -> anyhow::Result<()> {
        let mut history = self.history.borrow_mut();
        let number = number_of(&send["text"])?;
        if !history.pending.contains(&number) {
            return Ok(());
        }
        if send["status"] == "accepted" {
            history.sent.insert(number);
        } else if send["status"] == "unknown" {
            history.unknown.insert(number);
        }
        Ok(())
    }

    /// Reads the whole log, and returns the links to its messages' files.
    pub async fn read_log(&self) -> anyhow::Result<Vec<(usize, String)>> {
        let mut links = Vec::new();
        let url = format!(
            "{}&after=0&events=messages,outgoing,account",
            socket_url(self.nodes[0])
        );
        let mut socket = bots::connect(&url, 32 * 1024).await?;
        loop {
            let (kind, data) = next_frame(&mut socket).await?;
            let number = match kind.as_str() {
                "connected" => continue,
                "caught_up" => return Ok(links),
                "whatsapp_message" => Some(number_of(&data["text"])?),
                "outgoing_message" => {
                    self.note_late_outcome(&data)?;
                    None
                }
                "account_event" => None,
                "gap" => {
                    let ends = data["from"].as_i64().zip(data["to"].as_i64());
                    self.history
                        .borrow_mut()
                        .log_gaps
                        .push(ends.context("a gap without its ends")?);
                    continue;
                }
                other => bail!("the log has a `{other}` frame"),
            };
            links.extend(link_in(&data));
            self.history
                .borrow_mut()
                .log
                .push((data["seq"].as_i64().context("no seq")?, number));
        }
    }
}

fn link_in(message: &Value) -> Option<(usize, String)> {
    let path = message["media"]["downloadUrl"].as_str()?;
    Some((number_of(&message["text"]).ok()?, path.into()))
}

async fn next_frame(socket: &mut Socket) -> anyhow::Result<(String, Value)> {
    let mut frame = bots::next_json(socket).await?;
    Ok((
        frame["type"].as_str().unwrap_or_default().into(),
        frame["data"].take(),
    ))
}

async fn send(socket: &mut Socket, kind: &str, data: Value) -> anyhow::Result<()> {
    Ok(socket
        .send(Message::text(
            json!({ "type": kind, "data": data }).to_string(),
        ))
        .await?)
}
