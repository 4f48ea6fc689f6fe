//! Building every feature of a relay, each from the ones below it.

use std::sync::Arc;

use super::database::open_for_relay;
use super::lifecycle::Lifecycle;
use super::sandbox::RelayForSandbox;
use crate::accounts::{Accounts, Authenticator, Keys, Passwords, Positions, Throttle, Users};
use crate::cluster::Membership;
use crate::config::Settings;
use crate::conversations::{Conversations, HeldEvents, Messages};
use crate::diagnostics::Diagnostics;
use crate::inbox::{Assignments, Chats, InboxRecords, SearchIndex};
use crate::ingest::Ingest;
use crate::links::Links;
use crate::log::{Bus, EventLog, Redis, SharedBacklog};
use crate::media::{FileFetcher, FileRecords, Files, Media};
use crate::numbers::Numbers;
use crate::outbound::Guard;
use crate::people::{Blocks, People, SharedNumbers};
use crate::providers::sandbox::{SandboxHost, SandboxState};
use crate::retention::{PersonalData, Sweeper};
use crate::routing::{Access, RoutingTable};
use crate::sending::{Drafts, Outages, Outbox, ReadReceipts, SendRecords, SplitLanes, Uploader};
use crate::team::{Agents, Team};
use crate::transcripts::{CurrentTranscriptionClient, Transcriber, TranscriptionClient};
use crate::usage::Usage;
use crate::webhooks::WebhookRecords;
use crate::worker_groups::WorkerGroups;

/// Every feature of one running relay. The actors and the API reach the database only through these.
pub struct Relay {
    /// The settings at the start. Ask `numbers` for accounts and numbers, since a reload changes them.
    pub settings: Settings,
    pub guard: Arc<Guard>,
    pub links: Arc<Links>,

    pub log: Arc<EventLog>,
    pub bus: Arc<Bus>,

    pub numbers: Arc<Numbers>,
    pub(super) sandbox_host: Arc<dyn SandboxHost>,

    pub accounts: Accounts,
    pub keys: Arc<Keys>,
    pub users: Arc<Users>,
    pub authenticator: Authenticator,
    pub passwords: Passwords,
    pub positions: Positions,
    pub throttle: Throttle,

    pub conversations: Arc<Conversations>,
    pub messages: Arc<Messages>,
    pub held_events: Arc<HeldEvents>,

    pub routing: Arc<RoutingTable>,
    pub access: Arc<Access>,

    pub people: Arc<People>,
    pub blocks: Blocks,
    pub shared_numbers: Arc<SharedNumbers>,

    pub media: Arc<Media>,
    pub files: Arc<Files>,
    pub file_records: Arc<FileRecords>,

    pub drafts: Drafts,
    pub outbox: Arc<Outbox>,
    pub outages: Arc<Outages>,
    pub sends: Arc<SendRecords>,
    pub receipts: ReadReceipts,

    pub usage: Arc<Usage>,

    pub chats: Arc<Chats>,
    pub assignments: Arc<Assignments>,
    pub inbox_records: Arc<InboxRecords>,

    pub ingest: Arc<Ingest>,
    pub transcriber: Arc<Transcriber>,

    pub webhook_records: Arc<WebhookRecords>,
    pub worker_groups: Arc<WorkerGroups>,
    pub personal_data: Arc<PersonalData>,
    pub diagnostics: Diagnostics,
    pub team: Team,
    pub agents: Agents,
    pub membership: Arc<Membership>,

    pub(super) lifecycle: Lifecycle,
}

impl Relay {
    /// Opens the database and builds the features. Nothing is sent until `start`.
    pub async fn open(settings: Settings) -> anyhow::Result<Arc<Self>> {
        let bus = Arc::new(Bus::default());
        let (redis, redis_queue) = settings
            .cluster
            .as_ref()
            .map(Redis::new)
            .transpose()?
            .unzip();
        let on_commit = {
            let bus = bus.clone();
            let redis = redis.clone();
            Box::new(move |events: Vec<_>| {
                if let Some(redis) = &redis {
                    redis.publish(&events);
                }
                bus.publish(events);
            })
        };
        let numbers = Arc::new(Numbers::default());
        let split_lanes = SplitLanes::default();
        let transcription = CurrentTranscriptionClient::default();
        let backlog = SharedBacklog::default();
        let database = open_for_relay(
            &settings,
            &numbers,
            &split_lanes,
            &transcription,
            &backlog,
            &bus,
            on_commit,
        )
        .await?;

        let guard = Arc::new(Guard::new(&settings.outbound));
        let log = Arc::new(EventLog::new(&database, &bus));
        let accounts = Accounts::new(&database);
        let links = Arc::new(Links::new(
            &accounts.link_secret().await?,
            settings.public_url.clone(),
        ));
        let keys = Arc::new(Keys::new(&database));
        let users = Arc::new(Users::new(&database));

        let conversations = Arc::new(Conversations::new(&database, backlog));
        let messages = Arc::new(Messages::new(&database));
        let held_events = Arc::new(HeldEvents::new(&database));
        let routing = Arc::new(RoutingTable::new(&database, &numbers));
        let access = Arc::new(Access::new(&conversations, &messages, &routing, &numbers));
        let shared_numbers = Arc::new(SharedNumbers::new(&database));
        let people = Arc::new(People::new(&database, &numbers, &shared_numbers));

        let files = Arc::new(Files::open(&settings, &database)?);
        files.clear_spool();
        let file_records = Arc::new(FileRecords::new(&database));
        let media = Arc::new(Media::new(&file_records, &files, &guard, &access));
        let transcriber = Arc::new(Transcriber::new(
            &database,
            transcription,
            &file_records,
            &files,
        ));
        let transcription_client = TranscriptionClient::from_settings(&settings)?;

        let sends = Arc::new(SendRecords::new(&database, &numbers, split_lanes));
        let outages = Arc::new(Outages::new(&database, &numbers));
        let ingest = Arc::new(Ingest::new(
            &database,
            &file_records,
            &held_events,
            &numbers,
        ));
        let usage = Arc::new(Usage::new(&database, &numbers));
        let sandbox_host: Arc<dyn SandboxHost> = Arc::new(RelayForSandbox {
            state: SandboxState::new(&database),
            conversations: conversations.clone(),
            messages: messages.clone(),
            usage: usage.clone(),
            sends: sends.clone(),
            file_records: file_records.clone(),
            files: files.clone(),
            ingest: ingest.clone(),
        });
        let prepared_numbers = numbers.prepare(&settings, Some(sandbox_host.clone()))?;

        let search_index = Arc::new(SearchIndex::new(&database, &log, &numbers));
        let sweeper = Arc::new(Sweeper::new(
            &database,
            &files,
            &search_index,
            &numbers,
            settings.retention,
        ));
        let fetcher = Arc::new(FileFetcher::new(
            &file_records,
            &files,
            &held_events,
            &numbers,
        ));

        let relay = Arc::new(Self {
            authenticator: Authenticator::new(&keys, &users, &numbers, &links),
            passwords: Passwords::new(&users, &numbers),
            positions: Positions::new(keys.clone()),
            throttle: Throttle::new(&settings.limits),
            drafts: Drafts::new(&media, &guard, &numbers, &shared_numbers),
            outbox: Outbox::new(
                &sends,
                &numbers,
                &links,
                &outages,
                Uploader::new(&file_records, &files),
                &settings,
            ),
            receipts: ReadReceipts::new(
                &access,
                &conversations,
                &messages,
                &numbers,
                &people,
                &shared_numbers,
            ),
            chats: Arc::new(Chats::new(
                &database,
                &search_index,
                &access,
                &people,
                &numbers,
            )),
            assignments: Arc::new(Assignments::new(&database)),
            inbox_records: Arc::new(InboxRecords::new(&database)),
            webhook_records: Arc::new(WebhookRecords::new(&database)),
            worker_groups: Arc::new(WorkerGroups::new(&database)),
            personal_data: Arc::new(PersonalData::new(&database, &numbers, &sweeper)),
            diagnostics: Diagnostics::new(&database),
            blocks: Blocks::new(&database, &numbers),
            team: Team::new(&database),
            agents: Agents::new(&database),
            membership: Arc::new(Membership::new(&database)),
            lifecycle: Lifecycle::new(
                database,
                redis.zip(redis_queue),
                fetcher,
                search_index,
                sweeper,
            ),
            settings,
            guard,
            links,
            log,
            bus,
            numbers,
            sandbox_host,
            accounts,
            keys,
            users,
            conversations,
            messages,
            held_events,
            routing,
            access,
            people,
            shared_numbers,
            media,
            files,
            file_records,
            sends,
            outages,
            usage,
            ingest,
            transcriber,
        });
        relay
            .transcriber
            .use_client(transcription_client, &prepared_numbers.accounts);
        relay.serve_numbers(prepared_numbers).await?;
        Ok(relay)
    }
}
