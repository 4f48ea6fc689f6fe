//! Groups' rosters and their parked events.

use std::sync::Arc;
use std::time::Duration;

use super::rules::{Grant, Handling, Report, Roster, Unacked};
use crate::accounts;
use crate::db::{self, Batch, Database, DbConnection, Result, Row, WriteScope, params};
use crate::domain::access::Scope;
use crate::domain::event::{Event, Topics};
use crate::domain::failure::{Checked, Failure};
use crate::domain::ids::{AccountId, NumberId, Seq, UserId};
use crate::domain::page::{Page, PageRequest};
use crate::domain::retention::Gap;
use crate::domain::time::Timestamp;
use crate::log::{self, RewindGaps};

/// Each agent has a limit of its own, so that none can use up the account's.
const MAX_GROUPS: i64 = 100;
const MAX_GROUPS_OF_AGENT: i64 = 10;

/// What a group hears. Its first member decides.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupFilter {
    pub topics: Topics,
    pub number: Option<NumberId>,
    /// The agent whose conversations the group hears. Without one, it hears those of the account's own bots.
    pub agent: Option<UserId>,
}

pub struct Group {
    pub id: i64,
    pub name: String,
    pub filter: GroupFilter,
    pub roster: Roster,
    pub created_at: Timestamp,
}

pub struct GroupSummary {
    pub group: Group,
    pub members: usize,
    pub lag: i64,
    pub parked: i64,
}

pub struct Synced {
    pub grant: Grant,
    /// The events of `Grant::redeliveries` that are still in the log.
    pub events: Vec<Event>,
    /// The range of the redeliveries that retention has deleted.
    pub gap: Option<Gap>,
    /// How long this node's lease still runs. After that, others may take what was granted.
    pub valid_for: Duration,
}

pub struct Parked {
    pub seq: Seq,
    pub attempts: u32,
    pub parked_at: Timestamp,
    pub event: Option<Event>,
}

macro_rules! select_groups {
    ($rest:literal) => {
        concat!(
            "SELECT id, name, topics, number, state, created_at, account, agent FROM consumer_groups ",
            $rest
        )
    };
}

fn read(row: &Row<'_>) -> Result<Group> {
    Ok(Group {
        id: row.get(0)?,
        name: row.get(1)?,
        filter: GroupFilter {
            topics: Topics::parse(row.text(2)?).map_err(|_| db::damaged(2))?,
            number: row.get(3)?,
            agent: row.get(7)?,
        },
        roster: row.json(4)?.ok_or_else(|| db::damaged(4))?,
        created_at: row.get(5)?,
    })
}

fn by_name(db: &DbConnection, account: &AccountId, name: &str) -> Result<Option<Group>> {
    db.first(
        select_groups!("WHERE account = ?1 AND name = ?2"),
        params![account, name],
        read,
    )
}

fn save(db: &DbConnection, group: &Group) -> Result<()> {
    let sql = "UPDATE consumer_groups SET state = ?2 WHERE id = ?1";
    db.execute(sql, params![group.id, db::json(&group.roster)?])
}

fn check_room(
    db: &DbConnection,
    account: &AccountId,
    agent: Option<UserId>,
) -> Result<Checked<()>> {
    let (owner, limit) = match agent {
        Some(_) => ("agent", MAX_GROUPS_OF_AGENT),
        None => ("account", MAX_GROUPS),
    };
    let sql = "SELECT count(*) FROM consumer_groups WHERE account = ?1 AND coalesce(agent, 0) = ?2";
    if db.value(sql, params![account, agent.map_or(0, |id| id.0)])? >= Some(limit) {
        let message = format!("An {owner} may have {limit} groups; delete one first.");
        return Ok(Err(Failure::invalid(message)));
    }
    Ok(Ok(()))
}

/// Forgets the groups of an agent that is being deleted.
pub fn remove_groups_of(batch: &Batch<'_>, account: &AccountId, agent: UserId) -> Result<()> {
    let statements = [
        "DELETE FROM parked_events
         WHERE group_id IN (SELECT id FROM consumer_groups WHERE account = ?1 AND agent = ?2)",
        "DELETE FROM consumer_groups WHERE account = ?1 AND agent = ?2",
    ];
    for sql in statements {
        batch.db.execute(sql, params![account, agent])?;
    }
    Ok(())
}

/// How far each group that the event is for has come with it.
pub fn handling_of(db: &DbConnection, event: &Event) -> Result<Vec<(String, Handling)>> {
    let sql = select_groups!("WHERE account = ?1 AND first_position < ?2 ORDER BY name");
    let mut all = Vec::new();
    for group in db.all(sql, params![event.account, event.seq], read)? {
        let mut scope = Scope::whole(event.account.clone());
        scope.number = group.filter.number;
        if let Some(agent) = group.filter.agent {
            let Some(grants) = accounts::grants_of(db, agent)? else {
                continue;
            };
            scope.user = Some(grants);
        }
        if scope.hears(event, group.filter.topics) {
            let sql = "SELECT seq FROM parked_events WHERE group_id = ?1 AND seq = ?2";
            let handling = match db.value::<Seq>(sql, params![group.id, event.seq])? {
                Some(_) => Handling::Parked,
                None => group.roster.handling(event.seq, event.conversation),
            };
            all.push((group.name, handling));
        }
    }
    Ok(all)
}

fn leases(db: &DbConnection) -> Result<Vec<(i64, Timestamp)>> {
    db.all("SELECT id, expires_at FROM nodes", &[], |row| {
        Ok((row.get(0)?, row.get(1)?))
    })
}

fn ids(leases: &[(i64, Timestamp)]) -> Vec<i64> {
    leases.iter().map(|(node, _)| *node).collect()
}

fn summarise(
    db: &DbConnection,
    group: Group,
    lag: i64,
    live_nodes: &[i64],
) -> Result<GroupSummary> {
    let sql = "SELECT count(*) FROM parked_events WHERE group_id = ?1";
    Ok(GroupSummary {
        members: group.roster.members_on(live_nodes),
        lag,
        parked: db.value(sql, params![group.id])?.unwrap_or(0),
        group,
    })
}

fn park(batch: &Batch<'_>, group: &Group, event: &Unacked) -> Result<()> {
    tracing::warn!(
        group = group.name,
        seq = event.seq,
        attempts = event.attempts,
        "an event was parked"
    );
    batch.db.execute(
        "INSERT INTO parked_events (group_id, seq, conversation_id, attempts, parked_at)
         VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO NOTHING",
        params![
            group.id,
            event.seq,
            event.conversation,
            event.attempts,
            batch.now
        ],
    )
}

/// The stored worker groups and their parked events.
pub struct WorkerGroups {
    pub(super) database: Arc<Database>,
}

impl WorkerGroups {
    pub fn new(database: &Arc<Database>) -> Self {
        Self {
            database: database.clone(),
        }
    }

    /// The group of this name, made if it is missing: after `after`, or else before the events
    /// written since `first_replay_from`.
    ///
    /// An agent's group is stored as `name@agent`, so that the same name may serve other agents and the account.
    pub async fn find_or_create(
        &self,
        account: AccountId,
        mut name: String,
        filter: GroupFilter,
        (after, first_replay_from): (Option<Seq>, Timestamp),
    ) -> Checked<Group> {
        if let Some(agent) = filter.agent {
            name = format!("{name}@{agent}");
        }
        self.database
            .write_in(WriteScope::account(&account), move |batch| {
                let db = batch.db;
                if let Some(group) = by_name(db, &account, &name)? {
                    return Ok(Ok(group));
                }
                if let Err(full) = check_room(db, &account, filter.agent)? {
                    return Ok(Err(full));
                }
                let start = match after {
                    Some(after) => after,
                    None => log::position_at(db, &account, first_replay_from)?,
                };
                let id = batch.next_id();
                let topics = filter.topics.names().join(",");
                let sql = "INSERT INTO consumer_groups
                               (id, account, name, topics, number, agent, state, created_at, first_position)
                           VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9)";
                let roster = db::json(&Roster::starting_after(start))?;
                let values = params![id, account, name, topics, filter.number, filter.agent, roster, batch.now, start];
                db.execute(sql, values)?;
                let made = by_name(db, &account, &name)?;
                made.map(Ok).ok_or_else(|| db::damaged(0))
            })
            .await?
    }

    /// Exchanges a member's report for its grant. Returns `None` when the group has been deleted.
    pub async fn sync(
        &self,
        account: AccountId,
        id: i64,
        report: Report,
        max_attempts: u32,
    ) -> Result<Option<Synced>> {
        self.database
            .write_in(WriteScope::account(&account), move |batch| {
                let db = batch.db;
                let Some(mut group) =
                    db.first(select_groups!("WHERE id = ?1"), params![id], read)?
                else {
                    return Ok(None);
                };
                let before = group.roster.clone();
                let leases = leases(db)?;
                let (grant, parked) = group.roster.sync(&report, &ids(&leases), max_attempts);
                for event in &parked {
                    park(batch, &group, event)?;
                }
                if group.roster != before {
                    save(db, &group)?;
                }
                let mut events = Vec::new();
                let mut gap = None;
                for seq in grant.redeliveries() {
                    match log::event_at(db, &account, seq)? {
                        Some(event) => events.push(event),
                        None if seq <= log::trimmed_seq(db, &account)? => {
                            gap = Gap::spanning([seq], gap)
                        }
                        None => {}
                    }
                }
                let own_lease = leases.iter().find(|(node, _)| *node == report.member.node);
                Ok(Some(Synced {
                    events,
                    gap,
                    grant,
                    valid_for: own_lease.map_or(Duration::ZERO, |(_, end)| end.since(batch.now)),
                }))
            })
            .await
    }

    pub async fn list(&self, account: AccountId) -> Result<Vec<GroupSummary>> {
        self.database
            .read(move |db| {
                let head = log::head(db, &account)?;
                let gaps = RewindGaps::load(db)?;
                let live_nodes = ids(&leases(db)?);
                let groups = db.all(
                    select_groups!("WHERE account = ?1 ORDER BY name"),
                    params![account],
                    read,
                )?;
                groups
                    .into_iter()
                    .map(|group| {
                        let lag = gaps.lag(&account, group.roster.position(), head);
                        summarise(db, group, lag, &live_nodes)
                    })
                    .collect()
            })
            .await
    }

    /// Lists the groups of all accounts, each with its account.
    pub async fn list_all(&self) -> Result<Vec<(AccountId, GroupSummary)>> {
        self.database
            .read(|db| {
                let heads = log::all_heads(db)?;
                let gaps = RewindGaps::load(db)?;
                let live_nodes = ids(&leases(db)?);
                let groups = db.all(select_groups!(""), &[], |row| {
                    Ok((row.get::<AccountId>(6)?, read(row)?))
                })?;
                let mut summaries = Vec::new();
                for (account, group) in groups {
                    let head = heads.get(&account).copied().unwrap_or(0);
                    let lag = gaps.lag(&account, group.roster.position(), head);
                    summaries.push((account, summarise(db, group, lag, &live_nodes)?));
                }
                Ok(summaries)
            })
            .await
    }

    /// Returns false when there is no such group.
    pub async fn delete(&self, account: AccountId, name: String) -> Result<bool> {
        self.database
            .write_in(WriteScope::account(&account), move |batch| {
                let Some(group) = by_name(batch.db, &account, &name)? else {
                    return Ok(false);
                };
                batch.db.execute(
                    "DELETE FROM parked_events WHERE group_id = ?1",
                    params![group.id],
                )?;
                batch.db.changes(
                    "DELETE FROM consumer_groups WHERE id = ?1",
                    params![group.id],
                )
            })
            .await
    }

    /// Lists a group's parked events, oldest first. Returns `None` when there is no such group.
    pub async fn parked(
        &self,
        account: AccountId,
        name: String,
        page: PageRequest,
    ) -> Result<Option<Page<Parked>>> {
        self.database
            .read(move |db| {
                let Some(group) = by_name(db, &account, &name)? else {
                    return Ok(None);
                };
                let sql = "SELECT seq, attempts, parked_at FROM parked_events
                       WHERE group_id = ?1 AND seq > ?2 ORDER BY seq LIMIT ?3";
                let rows = db.all(
                    sql,
                    params![group.id, page.cursor.unwrap_or(0), page.rows()],
                    |row| {
                        let seq = row.get(0)?;
                        let event = log::event_at(db, &account, seq)?;
                        Ok((
                            seq,
                            Parked {
                                seq,
                                attempts: row.get(1)?,
                                parked_at: row.get(2)?,
                                event,
                            },
                        ))
                    },
                )?;
                Ok(Some(page.cut(rows)))
            })
            .await
    }

    /// Gives one parked event, or the oldest ones, back to the group, until it has `room` events
    /// unacknowledged. Returns how many, or `None` when there is no such group.
    pub async fn replay_parked(
        &self,
        account: AccountId,
        name: String,
        only: Option<Seq>,
        room: usize,
    ) -> Result<Option<usize>> {
        self.database
            .write_in(WriteScope::account(&account), move |batch| {
                let db = batch.db;
                let Some(mut group) = by_name(db, &account, &name)? else {
                    return Ok(None);
                };
                let room = room.saturating_sub(group.roster.unacknowledged()) as i64;
                let sql = "SELECT seq, conversation_id, attempts FROM parked_events
                       WHERE group_id = ?1 AND seq = coalesce(?2, seq) ORDER BY seq LIMIT ?3";
                let parked = db.all(sql, params![group.id, only, room], |row| {
                    Ok(Unacked::new(row.get(0)?, row.get(1)?, row.get(2)?))
                })?;
                for event in &parked {
                    let sql = "DELETE FROM parked_events WHERE group_id = ?1 AND seq = ?2";
                    db.execute(sql, params![group.id, event.seq])?;
                    group.roster.replay(*event);
                }
                save(db, &group)?;
                Ok(Some(parked.len()))
            })
            .await
    }
}
