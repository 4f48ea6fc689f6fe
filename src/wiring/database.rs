//! Starting the database with all that the features keep on its writer's thread.
//!
//! Imports point down the layers, so where a lower layer must call a higher one inside a
//! transaction, it is given the function here.

use std::sync::Arc;

use crate::config::Settings;
use crate::conversations::{ConversationCache, HeldEventsFlag};
use crate::db::{Database, OnCommit, OpenDatabase, WriterSetup};
use crate::inbox;
use crate::log::{self, LogHooks, LogJournal};
use crate::numbers::Numbers;
use crate::people::{self, AnnouncedSenders, MergeHooks};
use crate::routing::{self, RoutingCache};
use crate::sending::{self, PrefetchedSends, SplitLanes};

const LOG_HOOKS: LogHooks = LogHooks {
    route: routing::route,
    before_timelines_merge: inbox::merge_marks,
};

fn writer_setup(
    journal: LogJournal,
    numbers: Arc<Numbers>,
    split_lanes: SplitLanes,
    on_commit: OnCommit,
) -> WriterSetup {
    WriterSetup {
        journal: Box::new(journal),
        states: vec![
            Box::new(ConversationCache::default()),
            Box::new(RoutingCache::new(numbers)),
            Box::new(HeldEventsFlag::default()),
            Box::new(PrefetchedSends::default()),
            Box::new(AnnouncedSenders::default()),
            Box::new(split_lanes),
            Box::new(MergeHooks(&[sending::follow_merge, inbox::follow_merge])),
        ],
        prefetchers: vec![
            log::prefetch_keys,
            sending::prefetch_sends,
            people::prefetch_senders,
        ],
        on_commit,
    }
}

/// Opens and migrates the database for a relay.
pub(super) async fn open_for_relay(
    settings: &Settings,
    numbers: Arc<Numbers>,
    split_lanes: SplitLanes,
    on_commit: OnCommit,
) -> anyhow::Result<Arc<Database>> {
    let database = OpenDatabase::for_relay(settings).await?;
    let journal = LogJournal::recover(&database, LOG_HOOKS)?;
    let setup = writer_setup(journal, numbers, split_lanes, on_commit);
    Ok(Arc::new(database.start(setup)?))
}

/// Opens and migrates the database for a command, whether or not a relay is running on it.
pub async fn open_for_command(settings: &Settings) -> anyhow::Result<Arc<Database>> {
    let database = OpenDatabase::for_command(settings).await?;
    let journal = LogJournal::new(&database, LOG_HOOKS);
    let setup = writer_setup(
        journal,
        Arc::default(),
        SplitLanes::default(),
        Box::new(drop),
    );
    Ok(Arc::new(database.start(setup)?))
}
