//! Carrying events between nodes over Redis pub/sub. Anything here may be lost.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::StreamExt;
use redis::aio::PubSubSink;
use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, mpsc};
use tokio::time::{Instant, MissedTickBehavior, timeout};

use super::Bus;
use crate::config::ClusterSettings;
use crate::domain::event::Event;
use crate::domain::ids::{AccountId, Seq};

/// A subscription can die while its TCP connection looks well, so we publish to ourselves.
const PROBE_EVERY: Duration = Duration::from_secs(1);
const SILENCE: Duration = Duration::from_secs(3);
const RECONNECT_AFTER: Duration = Duration::from_millis(500);

/// Commits that wait to be published. Further ones are dropped.
const MAX_QUEUED: usize = 256;
/// A heavier commit is only announced, and is read from the store.
const MAX_WEIGHT: usize = 512 * 1024;

/// One message on an account's channel, after the 8 bytes of its sender's node id.
#[derive(Serialize, Deserialize)]
struct Packet<'a> {
    account: AccountId,
    head: Seq,
    events: Vec<Cow<'a, Event>>,
}

pub struct Redis {
    client: redis::Client,
    /// Tells our own packets from other nodes'.
    origin: [u8; 8],
    outgoing: mpsc::Sender<CommitPackets>,
    is_up: AtomicBool,
    /// Events may have been missed: the link has come or gone, or has a new channel.
    pub resubscribed: Notify,
}

/// One commit's packets, with one for each account that it has events of.
type CommitPackets = Vec<(AccountId, Vec<u8>)>;

pub type RedisQueue = mpsc::Receiver<CommitPackets>;

impl Redis {
    /// Connects to nothing until `run`.
    pub fn new(cluster: &ClusterSettings) -> anyhow::Result<(Arc<Self>, RedisQueue)> {
        let url = cluster.redis_url.expose();
        let client = if url.starts_with("rediss:") && cluster.ca_certificates.is_some() {
            let certificates = redis::TlsCertificates {
                client_tls: None,
                root_cert: cluster.ca_certificates.clone(),
            };
            redis::Client::build_with_tls(url, certificates)
        } else {
            redis::Client::open(url)
        };
        let (outgoing, queue) = mpsc::channel(MAX_QUEUED);
        let redis = Self {
            client: client.context("cannot use `cluster.redis_url`")?,
            origin: rand::random(),
            outgoing,
            is_up: AtomicBool::new(false),
            resubscribed: Notify::new(),
        };
        Ok((Arc::new(redis), queue))
    }

    pub fn is_up(&self) -> bool {
        self.is_up.load(Ordering::Relaxed)
    }

    /// Checks that a message that is published comes back.
    pub async fn check(&self) -> anyhow::Result<()> {
        let channel = format!("replyline:probe:{}", hex::encode(self.origin));
        let round_trip = async {
            let mut listener = self.client.get_async_pubsub().await?;
            listener.subscribe(&channel).await?;
            let mut publisher = self.client.get_multiplexed_async_connection().await?;
            redis::pipe()
                .publish(&channel, "")
                .exec_async(&mut publisher)
                .await?;
            listener
                .on_message()
                .next()
                .await
                .map(drop)
                .context("the subscription was closed")
        };
        timeout(SILENCE, round_trip)
            .await
            .context("Redis did not answer in time")?
    }

    pub fn publish(&self, events: &[Event]) {
        if self.is_up() && !events.is_empty() {
            let _ = self.outgoing.try_send(packets_of(self.origin, events));
        }
    }

    /// Keeps the link up for ever. Channel names start with `prefix`.
    pub async fn run(&self, bus: &Bus, prefix: &str, queue: &mut RedisQueue) {
        let mut is_reported = false;
        loop {
            let Err(error) = self.serve(bus, prefix, queue).await;
            if self.is_up.swap(false, Ordering::Relaxed) || !is_reported {
                tracing::warn!(%error, "Redis is not available; events are read from the store");
                self.resubscribed.notify_one();
            }
            is_reported = true;
            tokio::time::sleep(RECONNECT_AFTER).await;
        }
    }

    async fn serve(
        &self,
        bus: &Bus,
        prefix: &str,
        queue: &mut RedisQueue,
    ) -> anyhow::Result<Infallible> {
        let patient = redis::AsyncConnectionConfig::new()
            .set_response_timeout(Some(SILENCE))
            .set_connection_timeout(Some(SILENCE));
        let connecting = async {
            let publisher = self
                .client
                .get_multiplexed_async_connection_with_config(&patient)
                .await?;
            anyhow::Ok((publisher, self.client.get_async_pubsub().await?.split()))
        };
        let (mut publisher, (mut sink, mut messages)) = timeout(SILENCE, connecting).await??;
        let own_channel = format!("{prefix}:probe:{}", hex::encode(self.origin));
        timeout(SILENCE, sink.subscribe(&own_channel)).await??;
        let mut channels = HashSet::new();
        self.subscribe_to_followed(bus, prefix, &mut sink, &mut channels)
            .await?;

        let mut probes = tokio::time::interval(PROBE_EVERY);
        probes.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut last_probe_heard = Instant::now();
        let mut waiting = Vec::new();
        loop {
            let mut commands = redis::pipe();
            tokio::select! {
                message = messages.next() => {
                    let message = message.context("the subscription was closed")?;
                    if message.get_channel_name() != own_channel {
                        self.receive(bus, message.get_payload_bytes());
                        continue;
                    }
                    last_probe_heard = Instant::now();
                    if !self.is_up.swap(true, Ordering::Relaxed) {
                        tracing::info!("Redis is carrying events");
                    }
                }
                _ = queue.recv_many(&mut waiting, MAX_QUEUED) => {
                    for (account, bytes) in waiting.drain(..).flatten() {
                        commands.publish(channel(prefix, &account), bytes);
                    }
                }
                () = bus.followed_changed.notified() => {
                    self.subscribe_to_followed(bus, prefix, &mut sink, &mut channels).await?;
                }
                _ = probes.tick() => {
                    ensure!(last_probe_heard.elapsed() < SILENCE, "our own probe did not come back");
                    commands.publish(&own_channel, "");
                }
            }
            if !commands.is_empty() {
                commands.exec_async(&mut publisher).await?;
            }
        }
    }

    async fn subscribe_to_followed(
        &self,
        bus: &Bus,
        prefix: &str,
        sink: &mut PubSubSink,
        channels: &mut HashSet<String>,
    ) -> anyhow::Result<()> {
        let wanted: HashSet<_> = bus
            .followed()
            .iter()
            .map(|followed| channel(prefix, &followed.account))
            .collect();
        for name in wanted.difference(channels) {
            timeout(SILENCE, sink.subscribe(name)).await??;
        }
        for name in channels.difference(&wanted) {
            timeout(SILENCE, sink.unsubscribe(name)).await??;
        }
        *channels = wanted;
        self.resubscribed.notify_one();
        Ok(())
    }

    /// A packet that cannot be read, as from a newer version, is as good as lost.
    fn receive(&self, bus: &Bus, bytes: &[u8]) {
        if let Some((origin, json)) = bytes.split_first_chunk()
            && *origin != self.origin
            && let Ok(packet) = serde_json::from_slice::<Packet<'_>>(json)
        {
            bus.publish(packet.events.into_iter().map(Cow::into_owned).collect());
            bus.announce(&packet.account, packet.head);
        }
    }
}

/// A commit that is too heavy as a whole is only announced, which bounds the queue's memory.
fn packets_of(origin: [u8; 8], events: &[Event]) -> CommitPackets {
    let is_light = events.iter().map(Event::weight).sum::<usize>() <= MAX_WEIGHT;
    let mut by_account = HashMap::new();
    for event in events {
        let packet = by_account.entry(&event.account).or_insert_with(|| Packet {
            account: event.account.clone(),
            head: 0,
            events: Vec::new(),
        });
        packet.head = event.seq;
        if is_light {
            packet.events.push(Cow::Borrowed(event));
        }
    }
    let mut encoded = Vec::new();
    for packet in by_account.into_values() {
        let mut bytes = origin.to_vec();
        if serde_json::to_writer(&mut bytes, &packet).is_ok() {
            encoded.push((packet.account, bytes));
        }
    }
    encoded
}

fn channel(prefix: &str, account: &AccountId) -> String {
    format!("{prefix}:events:{account}")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::event::EventBody;

    #[test]
    fn a_commit_of_interleaved_accounts_makes_one_packet_for_each() {
        let event = |index: i64| Event {
            account: ["a", "b"][index as usize % 2].into(),
            seq: 1 + index / 2,
            at: Default::default(),
            number: None,
            conversation: None,
            window: Default::default(),
            assignment: Default::default(),
            audience: Default::default(),
            body: EventBody::Call,
        };
        let events: Vec<_> = (0..600).map(event).collect();
        let packets = packets_of([0; 8], &events);
        assert_eq!(packets.len(), 2);
        for (_, bytes) in &packets {
            let packet: Packet<'_> = serde_json::from_slice(&bytes[8..]).unwrap();
            assert_eq!(packet.head, 300);
            assert!(packet.events.iter().map(|event| event.seq).eq(1..=300));
        }
    }
}
