//! Whole turns: all that a customer, a bot and the provider do for one message and its answer.
//!
//! A turn is a signed message in, its frame to the bot, the bot's read of the history, a reply with an idempotency
//! key, the provider's call, and three status webhooks. Each customer has one turn under way at a time.

use std::cell::RefCell;
use std::collections::HashMap;
use std::convert::Infallible;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use futures_util::future::try_join_all;
use futures_util::{SinkExt, StreamExt};
use memchr::memmem;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::task::{JoinSet, spawn_local};
use tokio::time::{sleep, timeout};
use tokio_tungstenite::tungstenite::Message;

use crate::account::Account;
use crate::bots::{self, Bots, Role, Socket};
use crate::http::Connection;
use crate::ledger::{Ledger, Stage};
use crate::receiver;
use crate::senders::post;
use crate::webhook::{self, ProviderSend, number_in};

/// A turn that takes longer than this fails the run.
const TURN_LIMIT: Duration = Duration::from_secs(60);
const PRELOAD_BATCH: usize = 250;

#[derive(Clone, Copy)]
pub struct TurnLoad {
    pub customers: usize,
    pub conversations: usize,
    /// The customers are spread over this many accounts, which must divide their number.
    pub accounts: usize,
}

/// What a turn hears from the bot's socket and from the provider.
enum Step {
    Delivered { conversation_id: String },
    ProviderCalled { callback_data: String },
    Answered { provider_id: String },
}

/// The turns that are under way, by the number of their message.
#[derive(Clone)]
struct OpenTurns {
    ledger: Ledger,
    listeners: Rc<RefCell<HashMap<usize, UnboundedSender<Step>>>>,
}

impl OpenTurns {
    fn tell(&self, number: usize, stage: Stage, step: Step) {
        self.ledger.saw(stage, number, None);
        if let Some(listener) = self.listeners.borrow().get(&number) {
            let _ = listener.send(step);
        }
    }
}

/// Stores `messages` that go round the conversations, and lets each account's bot confirm them.
pub async fn preload(address: SocketAddr, load: TurnLoad, messages: usize) -> anyhow::Result<()> {
    let ledger = Ledger::through(Stage::Consumer);
    let urls =
        (0..load.accounts).map(|index| (socket_url(address, Account(index)), Role::Listener));
    let _bots = Bots::many(urls, &ledger).await?;
    let mut connection = Connection::to(address).await?;
    for index in 0..load.accounts {
        let conversations = (0..messages).map(|message| message % load.conversations);
        let own: Vec<_> = conversations
            .filter(|conversation| conversation % load.accounts == index)
            .collect();
        for batch in own.chunks(PRELOAD_BATCH) {
            let numbered = batch
                .iter()
                .map(|conversation| (ledger.open(*conversation, Instant::now()), *conversation));
            post(
                &mut connection,
                &webhook::request_to(Account(index), numbered),
            )
            .await?;
        }
    }
    ledger.settle().await?;
    // The last pong needs time to arrive, or the next bot on this store would get a replay.
    sleep(Duration::from_millis(200)).await;
    Ok(())
}

/// Takes turns until `length` has passed. Webhooks and reads are spread over the addresses, and the bots' sockets
/// are on the first.
pub async fn run(
    addresses: &[SocketAddr],
    provider_port: u16,
    load: TurnLoad,
    ledger: &Ledger,
    length: Duration,
) -> anyhow::Result<()> {
    let turns = OpenTurns {
        ledger: ledger.clone(),
        listeners: Rc::default(),
    };
    let witness = turns.clone();
    let _provider = receiver::instant_provider(provider_port, move |number, body| {
        let callback_data = string_member(body, "biz_opaque_callback_data").unwrap_or_default();
        witness.tell(
            number,
            Stage::Provider,
            Step::ProviderCalled { callback_data },
        );
    })?;

    let mut bots = JoinSet::new();
    let mut bot_queues = Vec::new();
    for index in 0..load.accounts {
        let socket = bots::connect(&socket_url(addresses[0], Account(index)), 32 * 1024).await?;
        let (queue, replies) = unbounded_channel();
        bot_queues.push(queue);
        let turns = turns.clone();
        bots.spawn_local(async move {
            let Err(fault) = serve_bot(socket, replies, &turns).await;
            turns.ledger.fail(format!("{fault:#}"));
            turns.listeners.borrow_mut().clear();
        });
    }

    let end = Instant::now() + length;
    let mut customers = Vec::new();
    for index in 0..load.customers {
        let address = addresses[index % addresses.len()];
        let account = Account(index % load.accounts);
        let customer = Customer {
            index,
            account,
            webhooks: Connection::to(address).await?,
            api: Connection::to(address).await?,
            bot: bot_queues[account.0].clone(),
            turns: turns.clone(),
        };
        customers.push(spawn_local(customer.take_turns(load, end)));
    }
    let results = try_join_all(customers).await?;
    ledger.settle().await?;
    results.into_iter().collect()
}

fn socket_url(address: SocketAddr, account: Account) -> String {
    format!("ws://{address}/ws?apiKey={}", account.key())
}

/// Finds a string member in JSON that has no escapes in it, which is cheaper than parsing all of it.
fn string_member(json: &[u8], name: &str) -> Option<String> {
    let start = format!("\"{name}\":\"");
    let rest = &json[memmem::find(json, start.as_bytes())? + start.len()..];
    let value = &rest[..memchr::memchr(b'"', rest)?];
    Some(String::from_utf8_lossy(value).into_owned())
}

/// Passes each frame on to its turn, and writes the turns' replies.
async fn serve_bot(
    mut socket: Socket,
    mut replies: UnboundedReceiver<String>,
    turns: &OpenTurns,
) -> anyhow::Result<Infallible> {
    let mut waiting = Vec::new();
    loop {
        tokio::select! {
            frame = socket.next() => {
                if let Message::Text(frame) = frame.context("a socket was closed")?? {
                    pass_on(frame.as_bytes(), turns)?;
                }
            }
            1.. = replies.recv_many(&mut waiting, 256) => {
                for reply in waiting.drain(..) {
                    socket.feed(Message::text(reply)).await?;
                }
                socket.flush().await?;
            }
        }
    }
}

fn pass_on(frame: &[u8], turns: &OpenTurns) -> anyhow::Result<()> {
    let Some(number) = number_in(frame) else {
        return Ok(());
    };
    if !frame.starts_with(br#"{"type":"reply_status""#) {
        let conversation_id =
            string_member(frame, "conversationId").context("no conversationId")?;
        turns.tell(number, Stage::Consumer, Step::Delivered { conversation_id });
        return Ok(());
    }
    let Some(provider_id) = string_member(frame, "messageId") else {
        bail!("a reply failed: {}", String::from_utf8_lossy(frame));
    };
    turns.tell(number, Stage::ReplyStatus, Step::Answered { provider_id });
    Ok(())
}

/// One of the customers who write at once. It also plays the bot's and the provider's part in its own turns.
struct Customer {
    index: usize,
    account: Account,
    webhooks: Connection,
    api: Connection,
    bot: UnboundedSender<String>,
    turns: OpenTurns,
}

impl Customer {
    async fn take_turns(mut self, load: TurnLoad, end: Instant) -> anyhow::Result<()> {
        let own_conversations = (load.conversations - self.index).div_ceil(load.customers);
        while Instant::now() < end {
            let conversation =
                self.index + load.customers * rand::random_range(0..own_conversations);
            timeout(TURN_LIMIT, self.take_turn(conversation))
                .await
                .context("a turn got stuck")??;
        }
        Ok(())
    }

    async fn take_turn(&mut self, conversation: usize) -> anyhow::Result<()> {
        let number = self.turns.ledger.open(conversation, Instant::now());
        let (listener, mut steps) = unbounded_channel();
        self.turns.listeners.borrow_mut().insert(number, listener);

        post(
            &mut self.webhooks,
            &webhook::request_to(self.account, [(number, conversation)]),
        )
        .await?;
        let Some(Step::Delivered { conversation_id }) = steps.recv().await else {
            bail!("message {number} did not reach the bot first");
        };
        self.read_history(&conversation_id, number).await?;

        self.bot.send(reply(&conversation_id, number))?;
        let Some(Step::ProviderCalled { callback_data }) = steps.recv().await else {
            bail!("the reply to message {number} did not reach the provider");
        };
        let Some(Step::Answered { provider_id }) = steps.recv().await else {
            bail!("the reply to message {number} got no status");
        };
        self.turns.listeners.borrow_mut().remove(&number);

        let send = ProviderSend {
            id: provider_id,
            conversation,
            callback_data,
        };
        for status in ["sent", "delivered", "read"] {
            post(
                &mut self.webhooks,
                &webhook::status(self.account, &send, status),
            )
            .await?;
        }
        Ok(())
    }

    /// The newest message in the history must be the one that the bot has just been given.
    async fn read_history(&mut self, conversation_id: &str, number: usize) -> anyhow::Result<()> {
        let request = format!(
            "GET /v1/conversations/{conversation_id}/messages?limit=20 HTTP/1.1\r\n\
             Host: localhost\r\nX-API-Key: {}\r\n\r\n",
            self.account.key()
        );
        let (status, history) = self.api.exchange(request.as_bytes()).await?;
        ensure!(status == 200, "a history got {status}");
        ensure!(
            number_in(history) == Some(number),
            "a history lacks message {number}"
        );
        Ok(())
    }
}

fn reply(conversation_id: &str, number: usize) -> String {
    format!(
        concat!(
            r#"{{"type":"whatsapp_reply","data":{{"conversationId":"{conversation_id}","#,
            r##""text":"#{number}# Yes, it comes in three sizes.","requestId":"#{number}#","##,
            r#""idempotencyKey":"answer-{number}"}}}}"#,
        ),
        conversation_id = conversation_id,
        number = number,
    )
}
