//! One person's data, for export and erasure.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::expiry::Sweeper;
use super::mentions::Aliases;
use super::removal::{self, Doomed, STEP, select_doomed};
use super::scrub;
use crate::conversations::{self, conversation_columns};
use crate::db::{self, Batch, Database, DbConnection, Leftover, Result, params};
use crate::domain::conversation::Conversation;
use crate::domain::event::EventBody;
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::identity::{Identity, alias_key};
use crate::domain::ids::{AccountId, ConversationId, Seq};
use crate::domain::time::Timestamp;
use crate::log::{self, NewEvent};
use crate::numbers::Numbers;
use crate::people::{self, FORWARDING};

pub struct Dossier {
    pub aliases: Aliases,
    pub conversations: Vec<Conversation>,
    /// Events of no conversation that name them, such as a call or an opt-out.
    pub mentions: Vec<Seq>,
    pub kept_items: Vec<i64>,
    person: Option<i64>,
}

impl Dossier {
    pub fn is_empty(&self) -> bool {
        self.person.is_none() && self.mentions.is_empty() && self.kept_items.is_empty()
    }
}

/// The ids of the rows whose texts name one of the aliases.
fn naming(
    db: &DbConnection,
    sql: &str,
    account: &AccountId,
    aliases: &Aliases,
) -> Result<Vec<i64>> {
    let (mut found, mut after) = (Vec::new(), Some(0_i64));
    while let Some(last) = after {
        let rows = db.all(sql, params![account, last, STEP], |row| {
            let bytes = row
                .get::<Vec<u8>>(1)
                .or_else(|_| row.text(1).map(Into::into))?;
            Ok((
                row.get(0)?,
                aliases.are_in(&String::from_utf8_lossy(&bytes)),
            ))
        })?;
        after = rows.last().map(|(id, _)| *id);
        found.extend(
            rows.iter()
                .filter(|(_, is_named)| *is_named)
                .map(|(id, _)| id),
        );
    }
    Ok(found)
}

fn dossier(db: &DbConnection, account: &AccountId, who: &Identity) -> Result<Checked<Dossier>> {
    let key = alias_key(who.aliases().next().unwrap_or_default());
    let sql = "SELECT person_id, retired_at FROM person_aliases WHERE account = ?1 AND alias = ?2";
    let found = db.first(sql, params![account, &*key], |row| {
        Ok((row.get::<i64>(0)?, row.get::<Option<Timestamp>>(1)?))
    })?;
    if let (Some((_, Some(retired))), Some(_)) = (found, &who.phone)
        && retired + FORWARDING < db.now()?
    {
        return Ok(Err(Failure::invalid(
            "Whoever had this number has given it up, and it may be someone else's now. Name them by their present number, or their BSUID.",
        )));
    }
    let person = found.map(|(person, _)| person);
    let sql = concat!(
        "SELECT ",
        conversation_columns!(),
        " FROM conversations c WHERE c.person_id = ?1 ORDER BY c.id"
    );
    let conversations = db.all(sql, params![person], |row| {
        conversations::read_conversation(row, 0)
    })?;
    let mut aliases = BTreeSet::from_iter(db.all(
        "SELECT alias FROM person_aliases WHERE person_id = ?1",
        params![person],
        |row| row.get(0),
    )?);
    let identities = conversations.iter().map(|own| &own.contact).chain([who]);
    aliases.extend(identities.flat_map(Identity::aliases).map(str::to_owned));
    let aliases = Aliases(aliases);
    let loose = "SELECT seq, detail FROM events WHERE account = ?1 AND conversation_id IS NULL AND detail IS NOT NULL AND seq > ?2 ORDER BY seq LIMIT ?3";
    let kept = "SELECT id, payload FROM kept_items WHERE account || '' = ?1 AND id > ?2 ORDER BY id LIMIT ?3";
    Ok(Ok(Dossier {
        mentions: naming(db, loose, account, &aliases)?,
        kept_items: naming(db, kept, account, &aliases)?,
        aliases,
        conversations,
        person,
    }))
}

fn check_at_rest(db: &DbConnection, conversation: ConversationId) -> Result<Checked<()>> {
    let sql = "SELECT o.message_id FROM outbox o JOIN conversations c ON c.id = o.conversation_id WHERE coalesce(c.merged_into, c.id) = ?1
               UNION ALL SELECT message_id FROM held_events WHERE conversation_id = ?1 LIMIT 1";
    let message = "A message to or from this person is on its way. Try again shortly; a send waits while its number is not in the settings.";
    let moving = db.value::<i64>(sql, params![conversation])?;
    Ok(moving.map_or(Ok(()), |_| Err(Failure::new(Code::Unavailable, message))))
}

fn kept_payload(db: &DbConnection, id: i64) -> Result<Vec<u8>> {
    Ok(db
        .value("SELECT payload FROM kept_items WHERE id = ?1", params![id])?
        .unwrap_or_default())
}

fn remove_conversation(
    batch: &mut Batch<'_>,
    account: &AccountId,
    conversation: &Conversation,
) -> Result<()> {
    let (db, id) = (batch.db, conversation.id);
    let mut ids = db.all(
        "SELECT id FROM conversations WHERE merged_into = ?1",
        params![id],
        |row| row.get::<ConversationId>(0),
    )?;
    ids.push(id);
    let statements = [
        "DELETE FROM conversations WHERE id = ?1",
        "DELETE FROM timeline WHERE conversation_id = ?1",
        "DELETE FROM idempotency_keys WHERE conversation_id = ?1",
        "DELETE FROM window_deadlines WHERE conversation_id = ?1",
        "DELETE FROM widget_tokens WHERE conversation_id = ?1",
        "DELETE FROM menus WHERE conversation_id = ?1",
        "DELETE FROM correlations WHERE conversation_id = ?1",
        "DELETE FROM received_marks WHERE conversation_id = ?1",
        "DELETE FROM taggings WHERE conversation_id = ?1",
        "DELETE FROM team_events WHERE conversation_id = ?1",
    ];
    for id in ids {
        statements
            .iter()
            .try_for_each(|sql| db.execute(sql, params![id]))?;
        // An agent's answer is in its attempt.
        let sql = "DELETE FROM webhook_attempts WHERE webhook_id IN (SELECT id FROM webhooks WHERE account = ?1) AND attempt LIKE ?2";
        db.execute(sql, params![account, format!("%{id}%")])?;
        db::leave_over(batch, &Leftover::ChatEntry(id))?;
    }
    conversations::count_chat(batch, account, conversation.assignment(), -1)?;
    conversations::forget(batch, id);
    log::append(
        batch,
        NewEvent {
            window: Default::default(),
            ..NewEvent::within(account, conversation, EventBody::Erased)
        },
    )
}

/// How many messages it has erased. `None` once nothing of the person is left.
fn erase_some(
    batch: &mut Batch<'_>,
    account: &AccountId,
    person: i64,
) -> Result<Checked<Option<usize>>> {
    scrub::want_scrub(batch)?;
    let Some((conversation, _)) = people::conversations_of(batch, person)?.pop() else {
        return batch
            .db
            .execute(
                "DELETE FROM person_aliases WHERE person_id = ?1",
                params![person],
            )
            .map(|()| Ok(None));
    };
    if let Err(busy) = check_at_rest(batch.db, conversation.id)? {
        return Ok(Err(busy));
    }
    if log::has_unindexed_events(batch, conversation.id) {
        return Ok(Ok(Some(0)));
    }
    let sql = select_doomed!(
        "timeline t CROSS JOIN events e WHERE t.conversation_id = ?2 AND e.account = ?1 AND e.seq = t.seq ORDER BY t.seq LIMIT ?3"
    );
    let events = batch
        .db
        .all(sql, params![account, conversation.id, STEP], Doomed::read)?;
    removal::remove_events(batch, account, &events)?;
    if events.len() < STEP as usize {
        remove_conversation(batch, account, &conversation)?;
    }
    Ok(Ok(Some(
        events
            .iter()
            .filter(|event| event.message.is_some())
            .count(),
    )))
}

/// What an event or a kept item says of others stays.
fn erase_mention(
    batch: &mut Batch<'_>,
    account: &AccountId,
    aliases: &Aliases,
    seq: Seq,
) -> Result<()> {
    let db = batch.db;
    let detail: Option<String> = db.value(
        "SELECT detail FROM events WHERE account = ?1 AND seq = ?2",
        params![account, seq],
    )?;
    if let Some(rest) = detail.and_then(|detail| aliases.others_part(detail.as_bytes())) {
        return db.execute(
            "UPDATE events SET detail = ?3 WHERE account = ?1 AND seq = ?2",
            params![account, seq, rest],
        );
    }
    let event = db.first(
        select_doomed!("events e WHERE e.account = ?1 AND e.seq = ?2"),
        params![account, seq],
        Doomed::read,
    )?;
    removal::remove_events(batch, account, event.as_slice())
}

fn erase_kept(batch: &Batch<'_>, aliases: &Aliases, id: i64) -> Result<()> {
    match aliases.others_part(&kept_payload(batch.db, id)?) {
        Some(rest) => batch.db.execute(
            "UPDATE kept_items SET payload = ?2 WHERE id = ?1",
            params![id, rest.into_bytes()],
        ),
        None => batch
            .db
            .execute("DELETE FROM kept_items WHERE id = ?1", params![id]),
    }
}

fn erase_stays(batch: &Batch<'_>, account: &AccountId, alias: &str) -> Result<()> {
    let sql = "SELECT s.activation_id FROM activations a JOIN activation_aliases s ON s.number = a.number AND s.activation_id = a.id
               WHERE a.account = ?1 AND s.alias = ?2";
    for id in batch
        .db
        .all(sql, params![account, &*alias_key(alias)], |row| {
            row.get::<i64>(0)
        })?
    {
        batch.db.execute(
            "DELETE FROM activation_aliases WHERE activation_id = ?1",
            params![id],
        )?;
        batch
            .db
            .execute("DELETE FROM activations WHERE id = ?1", params![id])?;
    }
    Ok(())
}

/// Finds and erases all that an account has of one person.
pub struct PersonalData {
    pub(super) database: Arc<Database>,
    pub(super) numbers: Arc<Numbers>,
    pub(super) sweeper: Arc<Sweeper>,
}

impl PersonalData {
    pub fn new(database: &Arc<Database>, numbers: &Arc<Numbers>, sweeper: &Arc<Sweeper>) -> Self {
        Self {
            database: database.clone(),
            numbers: numbers.clone(),
            sweeper: sweeper.clone(),
        }
    }

    pub async fn dossier(&self, account: &AccountId, typed: &str) -> Result<Dossier, Failure> {
        let who = Identity::typed(typed).ok_or_else(|| {
            Failure::invalid(
                "Name the person by a phone number with its country code, or by a BSUID.",
            )
        })?;
        if self
            .numbers
            .of(account)
            .any(|number| who.answers_to(&number.phone[1..]))
        {
            return Err(Failure::invalid(
                "That is a business number of this account, not a person's.",
            ));
        }
        let found = Some(self.find_dossier(account.clone(), who).await?)
            .filter(|dossier| !dossier.is_empty());
        found
            .ok_or_else(|| Failure::new(Code::NotFound, "This account has nothing of that person."))
    }

    /// Returns how many messages that were. It goes on if its caller leaves.
    pub async fn erase(
        self: Arc<Self>,
        account: AccountId,
        dossier: Dossier,
    ) -> Result<usize, Failure> {
        let work = tokio::spawn(async move {
            let messages = self.erase_rows(&account, &dossier).await?;
            while self.sweeper.sweep().await? {}
            tracing::info!(%account, messages, "a person was erased");
            tokio::spawn(async move { self.sweeper.scrub_if_wanted().await });
            Ok(messages)
        });
        work.await.unwrap_or_else(|_| {
            Err(Failure::new(
                Code::InternalError,
                "The erasure was cut short. Ask for it again.",
            ))
        })
    }

    pub async fn find_dossier(&self, account: AccountId, who: Identity) -> Checked<Dossier> {
        self.database
            .read_indexed(move |db| dossier(db, &account, &who))
            .await?
    }

    pub async fn kept_payload(&self, id: i64) -> Result<Vec<u8>> {
        self.database.read(move |db| kept_payload(db, id)).await
    }

    /// Returns how many messages that were. The aliases go last, so a call that was cut short can be repeated.
    pub async fn erase_rows(&self, account: &AccountId, dossier: &Dossier) -> Checked<usize> {
        for id in dossier.conversations.iter().map(|own| own.id) {
            self.database
                .read(move |db| check_at_rest(db, id))
                .await??;
        }
        self.database.catch_up_indexes().await?;
        for seqs in dossier.mentions.chunks(STEP as usize).map(<[_]>::to_vec) {
            let (account, aliases) = (account.clone(), dossier.aliases.clone());
            self.database
                .write(move |batch| {
                    scrub::want_scrub(batch)?;
                    seqs.iter()
                        .try_for_each(|seq| erase_mention(batch, &account, &aliases, *seq))
                })
                .await?;
        }
        let (own, aliases, kept) = (
            account.clone(),
            dossier.aliases.clone(),
            dossier.kept_items.clone(),
        );
        self.database
            .write(move |batch| {
                scrub::want_scrub(batch)?;
                aliases
                    .0
                    .iter()
                    .try_for_each(|alias| erase_stays(batch, &own, alias))?;
                kept.iter()
                    .try_for_each(|id| erase_kept(batch, &aliases, *id))
            })
            .await?;
        let mut messages = 0;
        while let Some(person) = dossier.person {
            self.database.catch_up_indexes().await?;
            let account = account.clone();
            match self
                .database
                .write(move |batch| erase_some(batch, &account, person))
                .await??
            {
                Some(more) => messages += more,
                None => break,
            }
        }
        Ok(messages)
    }
}
