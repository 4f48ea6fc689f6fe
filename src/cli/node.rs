//! One running relay, from binding its port to a clean stop.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::net::{TcpListener, TcpSocket};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{reload, setup};
use crate::actors::{Actors, Sockets};
use crate::api::{Api, DialectFormats};
use crate::config::Settings;
use crate::domain::credential::Secret;
use crate::memory;
use crate::supervision::supervise;
use crate::webhooks::{WebhookDependencies, WebhookEngine};
use crate::wiring::Relay;

/// Room for thousands of sockets that reconnect at once. The system may cap it.
const LISTEN_BACKLOG: u32 = 16_384;

/// How often positions are saved and revoked keys are looked for.
const UPKEEP_EVERY: Duration = Duration::from_millis(250);
const TIDY_EVERY: Duration = Duration::from_secs(10);

/// After the drain, how long sockets and requests have to take their last answers.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(3);

const SIGXFSZ: i32 = 25;

pub struct Node {
    pub relay: Arc<Relay>,
    pub address: SocketAddr,
    /// The key that a first start made.
    pub first_key: Option<Secret>,
    actors: Arc<Actors>,
    webhooks: Arc<WebhookEngine>,
    http: JoinHandle<()>,
    stop_accepting: CancellationToken,
    signals: [Signal; 2],
}

impl Node {
    pub async fn start(settings: Settings) -> anyhow::Result<Self> {
        let signals = [
            signal(SignalKind::terminate())?,
            signal(SignalKind::interrupt())?,
        ];
        let hangup = signal(SignalKind::hangup())?;
        // Once it has a handler, a write past `ulimit -f` fails like one on a full disk.
        drop(signal(SignalKind::from_raw(SIGXFSZ))?);
        if let Err(error) = rlimit::increase_nofile_limit(u64::MAX) {
            tracing::warn!(%error, "cannot raise the limit on open files");
        }
        let relay = Relay::open(settings).await?;
        // Before anything is made, so that a start that fails uses up no one-time key.
        let wanted = relay.settings.listen;
        let listener = listen(wanted).with_context(|| {
            format!("cannot listen on {wanted}; choose another address with --listen")
        })?;
        let address = listener.local_addr()?;
        relay.links.fall_back_to(address);
        let first_key = setup::apply(&relay.settings, &relay.accounts).await?;
        relay.keys.remove_demo_keys().await?;
        relay.start().await?;
        let actors = Arc::new(Actors::start(&relay).await?);
        start_upkeep(&relay, &actors);

        let stop_accepting = CancellationToken::new();
        let webhooks = start_webhooks(&relay, &actors);
        tokio::spawn(reload::on_each(hangup, relay.clone(), webhooks.clone()));
        let api = Api::new(relay.clone(), actors.clone(), webhooks.clone());
        let http = tokio::spawn(api.serve(listener, stop_accepting.clone()));
        say!("Replyline is listening on http://{address}");
        Ok(Self {
            relay,
            address,
            first_key,
            actors,
            webhooks,
            http,
            stop_accepting,
            signals,
        })
    }

    /// Serves until SIGTERM or SIGINT, then drains. A second signal stops at once, which is safe:
    /// it loses no more than a crash does.
    pub async fn run_until_signal(mut self) -> anyhow::Result<()> {
        next_signal(&mut self.signals).await;
        tracing::info!("stopping");
        let draining = drain(
            &self.relay,
            &self.actors,
            &self.webhooks,
            &self.http,
            &self.stop_accepting,
        );
        tokio::select! {
            drained = draining => drained,
            () = next_signal(&mut self.signals) => anyhow::bail!("stopped before the drain had ended"),
        }
    }
}

fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(LISTEN_BACKLOG)
}

async fn next_signal([terminate, interrupt]: &mut [Signal; 2]) {
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
}

fn start_webhooks(relay: &Arc<Relay>, actors: &Actors) -> Arc<WebhookEngine> {
    let formats = Arc::new(DialectFormats {
        relay: relay.clone(),
    });
    WebhookEngine::start(WebhookDependencies {
        settings: relay.settings.webhooks,
        drain_timeout: relay.settings.timeouts.drain,
        records: relay.webhook_records.clone(),
        guard: relay.guard.clone(),
        log: relay.log.clone(),
        bus: relay.bus.clone(),
        numbers: relay.numbers.clone(),
        users: relay.users.clone(),
        messages: relay.messages.clone(),
        held_events: relay.held_events.clone(),
        routing: relay.routing.clone(),
        access: relay.access.clone(),
        chats: relay.chats.clone(),
        assignments: relay.assignments.clone(),
        requests: formats.clone(),
        answers: formats,
        replies: actors.conversations.clone(),
    })
}

/// Each job has its own task, so that a stalled write does not delay a revocation. The database logs its own
/// errors, and the next round tries again.
fn start_upkeep(relay: &Arc<Relay>, actors: &Actors) {
    repeat(
        "position_saver",
        UPKEEP_EVERY,
        relay,
        |relay: Arc<Relay>| async move { relay.positions.save().await },
    );
    repeat(
        "access_review",
        UPKEEP_EVERY,
        &actors.sockets,
        Sockets::review_access,
    );
    repeat(
        "tidying",
        TIDY_EVERY,
        relay,
        |relay: Arc<Relay>| async move {
            relay.tidy();
            memory::wake_workers();
        },
    );
}

/// Runs `job` on `subject` after every `period`, under supervision, until the process ends.
fn repeat<T, F>(task: &'static str, period: Duration, subject: &Arc<T>, job: fn(Arc<T>) -> F)
where
    T: Send + Sync + 'static,
    F: Future + Send + 'static,
{
    let subject = subject.clone();
    tokio::spawn(supervise(task, move || {
        let subject = subject.clone();
        async move {
            loop {
                sleep(period).await;
                job(subject.clone()).await;
            }
        }
    }));
}

/// The node keeps listening while it drains, so that a proxy loses no request before it has seen
/// `/readyz` fail.
async fn drain(
    relay: &Relay,
    actors: &Actors,
    webhooks: &WebhookEngine,
    http: &JoinHandle<()>,
    stop_accepting: &CancellationToken,
) -> anyhow::Result<()> {
    let is_idle = || actors.sockets.is_empty() && relay.outbox.is_idle();
    let notice = relay
        .settings
        .cluster
        .as_ref()
        .map_or(Duration::ZERO, |cluster| cluster.stop_notice);
    relay.start_draining();
    actors.sockets.drain();
    let settled = async {
        sleep(notice).await;
        wait_until(
            relay.settings.timeouts.drain.saturating_sub(notice),
            is_idle,
        )
        .await;
    };
    tokio::join!(settled, webhooks.stop());
    stop_accepting.cancel();
    relay.outbox.stop().await;
    actors.sockets.close_all();
    wait_until(CLOSE_TIMEOUT, || is_idle() && http.is_finished()).await;
    relay.finish().await?;
    tracing::info!("stopped");
    Ok(())
}

async fn wait_until(limit: Duration, is_done: impl Fn() -> bool) {
    let poll = async {
        while !is_done() {
            sleep(Duration::from_millis(10)).await;
        }
    };
    // Past the limit, what is left is safe to leave: it is on disk, or was never acknowledged.
    let _ = timeout(limit, poll).await;
}
