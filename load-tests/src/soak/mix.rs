//! The traffic of a soak run: customers, a bot, the provider, a webhook and the inbox's socket.

use std::cell::{Cell, RefCell};
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use futures_util::SinkExt;
use futures_util::future::try_join_all;
use serde_json::json;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::JoinSet;
use tokio::time::{sleep, sleep_until};
use tokio_tungstenite::tungstenite::Message;

use super::ledger::{Destination, SoakLedger};
use super::visitors;
use crate::bots::{self, Socket};
use crate::http::Connection;
use crate::servers::{Deployment, Server};
use crate::webhook::{self, number_of};
use crate::{files, inbox, receiver, senders};

const SENDERS: usize = 50;
/// This is a multiple of `SENDERS`, so that each conversation has one sender.
const CONVERSATIONS: usize = 10_000;
/// Senders pause while this many messages are outstanding, so a measured rate is one that every
/// party keeps up with.
const MAX_OUTSTANDING: usize = 5000;
const STATUSES_A_WEBHOOK: usize = 100;

fn is_answered(number: usize) -> bool {
    number.is_multiple_of(10)
}

fn has_file(number: usize) -> bool {
    number % 100 == 1
}

fn destinations_of(number: usize) -> Vec<Destination> {
    let mut places = vec![
        Destination::Bot,
        Destination::Webhook,
        Destination::InboxSocket,
    ];
    if is_answered(number) {
        places.extend([
            Destination::Provider,
            Destination::ReplyStatus,
            Destination::DeliveryStatus,
        ]);
    }
    places.extend(has_file(number).then_some(Destination::Download));
    places
}

/// A message that the bot has heard.
#[derive(Clone)]
pub struct Heard {
    pub number: usize,
    pub conversation: usize,
    pub conversation_id: String,
}

pub struct Mix {
    pub address: SocketAddr,
    pub ledger: RefCell<SoakLedger>,
    pub last_heard: RefCell<Option<Heard>>,
    pub visits: Cell<usize>,
    pub inbox_requests: Cell<usize>,
    fault: RefCell<Option<anyhow::Error>>,
}

impl Mix {
    /// Starts every party but the customers. They go on until the returned sets are dropped.
    pub async fn start(server: &Server) -> anyhow::Result<(Rc<Self>, [JoinSet<()>; 3])> {
        let mix = Rc::new(Self {
            address: server.address,
            ledger: RefCell::new(SoakLedger::new(CONVERSATIONS)),
            last_heard: RefCell::default(),
            visits: Cell::default(),
            inbox_requests: Cell::default(),
            fault: RefCell::default(),
        });
        let witness = |destination| {
            let mix = mix.clone();
            move |number| mix.note(mix.saw(destination, number))
        };
        let provider = receiver::provider(server.provider_port(), witness(Destination::Provider))?;
        let subscriber =
            receiver::subscriber(server.address, witness(Destination::Webhook)).await?;
        let url = format!("{}&events=messages,statuses", server.socket_url());
        let bot = bots::connect(&url, 32 * 1024).await?;
        let inbox = inbox::socket(server.address, 0).await?;
        let mut parties = JoinSet::new();
        let own = mix.clone();
        parties.spawn_local(async move {
            // Both channels are bounded in practice, by the limit on outstanding messages.
            let (links, links_due) = unbounded_channel();
            let (sends, sends_due) = unbounded_channel();
            own.note(tokio::try_join!(
                own.run_bot(bot, links, sends),
                own.download_files(links_due),
                own.post_statuses(sends_due),
                own.watch_inbox(inbox),
                visitors::run_short_lived_clients(&own),
            ));
        });
        Ok((mix, [provider, subscriber, parties]))
    }

    fn saw(&self, destination: Destination, number: usize) -> anyhow::Result<usize> {
        self.ledger.borrow_mut().saw(destination, number)
    }

    fn note<T>(&self, outcome: anyhow::Result<T>) {
        if let Err(fault) = outcome {
            self.fault.borrow_mut().get_or_insert(fault);
        }
    }

    /// Returns only when some party fails or a message is lost.
    pub async fn first_fault(&self) -> anyhow::Error {
        loop {
            self.note(self.ledger.borrow().check_for_loss(Instant::now()));
            if let Some(fault) = self.fault.take() {
                return fault;
            }
            sleep(Duration::from_millis(100)).await;
        }
    }

    /// Posts for this long, flat out without a `rate`, and then waits for every message to arrive.
    pub async fn post_messages(&self, rate: Option<u32>, length: Duration) -> anyhow::Result<()> {
        let start = Instant::now();
        let senders = (0..SENDERS).map(async |sender| {
            let mut connection = Connection::to(self.address).await?;
            for turn in (sender..).step_by(SENDERS) {
                if let Some(rate) = rate {
                    sleep_until(
                        (start + length.min(Duration::from_secs(turn as u64) / rate)).into(),
                    )
                    .await;
                }
                while self.ledger.borrow().outstanding() >= MAX_OUTSTANDING {
                    sleep(Duration::from_millis(10)).await;
                }
                if start.elapsed() >= length {
                    break;
                }
                let conversation =
                    sender + SENDERS * rand::random_range(0..CONVERSATIONS / SENDERS);
                let number = self.ledger.borrow().opened();
                self.ledger
                    .borrow_mut()
                    .open(conversation, destinations_of(number));
                let request = if has_file(number) {
                    webhook::with_file(number, conversation)
                } else {
                    webhook::request([(number, conversation)])
                };
                senders::post(&mut connection, &request).await?;
            }
            anyhow::Ok(())
        });
        try_join_all(senders).await?;
        while self.ledger.borrow().outstanding() > 0 {
            sleep(Duration::from_millis(10)).await;
        }
        // This pause is long enough for a late duplicate to arrive and be noticed.
        sleep(Duration::from_millis(300)).await;
        self.fault.take().map_or(Ok(()), Err)
    }

    async fn run_bot(
        &self,
        mut socket: Socket,
        links: UnboundedSender<(usize, String)>,
        sends: UnboundedSender<(String, usize)>,
    ) -> anyhow::Result<()> {
        loop {
            let frame = bots::next_json(&mut socket).await.context("the bot")?;
            let data = &frame["data"];
            let text = |name: &str| {
                data.pointer(name)
                    .and_then(|text| text.as_str())
                    .with_context(|| format!("no {name} in {frame}"))
            };
            match frame["type"].as_str().unwrap_or_default() {
                "whatsapp_message" => {
                    let number = number_of(&data["text"])?;
                    let id = text("/conversationId")?;
                    self.last_heard.replace(Some(Heard {
                        number,
                        conversation: self.saw(Destination::Bot, number)?,
                        conversation_id: id.into(),
                    }));
                    if has_file(number) {
                        links.send((number, text("/media/downloadUrl")?.into()))?;
                    }
                    if is_answered(number) {
                        let words = format!("#{number}# Yes, it comes in three sizes.");
                        let reply =
                            json!({ "conversationId": id, "text": words, "requestId": words });
                        let frame = json!({ "type": "whatsapp_reply", "data": reply });
                        socket.send(Message::text(frame.to_string())).await?;
                    }
                }
                "reply_status" => {
                    ensure!(data["success"] == true, "a reply failed: {frame}");
                    let conversation =
                        self.saw(Destination::ReplyStatus, number_of(&data["requestId"])?)?;
                    sends.send((text("/messageId")?.into(), conversation))?;
                }
                "message_status" => {
                    let number = receiver::number_of_send(text("/messageId")?)?;
                    self.saw(Destination::DeliveryStatus, number)?;
                }
                "connected" | "caught_up" => {}
                _ => bail!("the bot got {frame}"),
            }
        }
    }

    async fn download_files(
        &self,
        mut links: UnboundedReceiver<(usize, String)>,
    ) -> anyhow::Result<()> {
        while let Some((number, path)) = links.recv().await {
            let mut connection = Connection::to(self.address).await?;
            let (status, is_right) = files::download(&mut connection, &path, number).await?;
            ensure!(
                status == 200 && is_right,
                "message {number} has a wrong file, with status {status}"
            );
            self.saw(Destination::Download, number)?;
        }
        Ok(())
    }

    /// Posts delivery statuses one webhook at a time, so that they have an order to check.
    async fn post_statuses(
        &self,
        mut sends: UnboundedReceiver<(String, usize)>,
    ) -> anyhow::Result<()> {
        let mut connection = Connection::to(self.address).await?;
        let mut batch = Vec::new();
        while sends.recv_many(&mut batch, STATUSES_A_WEBHOOK).await > 0 {
            senders::post(&mut connection, &webhook::delivered(batch.drain(..))).await?;
        }
        Ok(())
    }

    async fn watch_inbox(&self, mut socket: Socket) -> anyhow::Result<()> {
        loop {
            // The inbox's frames are large, so they are searched rather than parsed.
            let frame = bots::next_text(&mut socket)
                .await
                .context("the inbox's socket")?;
            if frame.contains(r#""incoming_messages""#) {
                let number =
                    webhook::number_in(frame.as_bytes()).context("no number in the text")?;
                self.saw(Destination::InboxSocket, number)?;
            }
        }
    }
}
