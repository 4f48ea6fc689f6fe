//! Starting the database with all that the features keep on its writer's thread.
//!
//! Imports point down the layers, so where a lower layer must call a higher one inside a
//! transaction, it is given the function here.

use std::sync::Arc;

use crate::cluster::FailoverGuard;
use crate::config::Settings;
use crate::conversations::{self, ConversationCache, HeldEventsFlag};
use crate::db::{Database, OnCommit, OpenDatabase, WriterParts, WriterSetup};
use crate::inbox;
use crate::log::{self, Bus, LogHooks, LogJournal, SharedBacklog};
use crate::numbers::Numbers;
use crate::people::{self, AnnouncedSenders, MergeHooks};
use crate::routing::{self, RoutingCache};
use crate::sending::{
    self, NextSlots, PrefetchedConditions, PrefetchedSends, PrefetchedTargets, SplitLanes,
};
use crate::transcripts::CurrentTranscriptionClient;

const LOG_HOOKS: LogHooks = LogHooks {
    route: routing::route,
    before_timelines_merge: inbox::merge_marks,
};

fn writer_parts(
    journal: LogJournal,
    numbers: &Arc<Numbers>,
    split_lanes: &SplitLanes,
    transcription: &CurrentTranscriptionClient,
) -> WriterParts {
    WriterParts {
        journal: Box::new(journal),
        states: vec![
            Box::new(ConversationCache::default()),
            Box::new(RoutingCache::new(numbers.clone())),
            Box::new(HeldEventsFlag::default()),
            Box::new(transcription.clone()),
            Box::new(PrefetchedSends::default()),
            Box::new(PrefetchedTargets::default()),
            Box::new(PrefetchedConditions::default()),
            Box::new(NextSlots::default()),
            Box::new(AnnouncedSenders::default()),
            Box::new(split_lanes.clone()),
            Box::new(MergeHooks(&[sending::follow_merge, inbox::follow_merge])),
        ],
    }
}

fn writer_setup(writers: Vec<WriterParts>, on_commit: OnCommit) -> WriterSetup {
    WriterSetup {
        writers,
        prefetchers: vec![
            log::prefetch_heads,
            log::prefetch_keys,
            conversations::prefetch_holds,
            people::prefetch_senders,
            sending::prefetch_sends,
            sending::prefetch_targets,
            sending::prefetch_conditions,
            sending::prefetch_slots,
        ],
        on_commit,
    }
}

fn new_node_id() -> i64 {
    rand::random_range(1..i64::MAX)
}

/// Opens and migrates the database for a relay.
pub(super) async fn open_for_relay(
    settings: &Settings,
    numbers: &Arc<Numbers>,
    split_lanes: &SplitLanes,
    transcription: &CurrentTranscriptionClient,
    backlog: &SharedBacklog,
    bus: &Arc<Bus>,
    on_commit: OnCommit,
) -> anyhow::Result<Arc<Database>> {
    let node = new_node_id();
    let guard = FailoverGuard::new(node, bus);
    let database = OpenDatabase::for_relay(settings, Box::new(guard)).await?;
    let mut writers = Vec::new();
    for _ in 0..database.writer_count() {
        let journal = LogJournal::recover(&database, LOG_HOOKS, backlog, bus)?;
        writers.push(writer_parts(journal, numbers, split_lanes, transcription));
    }
    Ok(Arc::new(
        database.start(node, writer_setup(writers, on_commit))?,
    ))
}

/// Opens and migrates the database for a command, whether or not a relay is running on it.
pub async fn open_for_command(settings: &Settings) -> anyhow::Result<Arc<Database>> {
    let database = OpenDatabase::for_command(settings).await?;
    let journal = LogJournal::new(&database, LOG_HOOKS);
    let writer = writer_parts(
        journal,
        &Arc::default(),
        &SplitLanes::default(),
        &CurrentTranscriptionClient::default(),
    );
    let setup = writer_setup(vec![writer], Box::new(drop));
    Ok(Arc::new(database.start(new_node_id(), setup)?))
}
