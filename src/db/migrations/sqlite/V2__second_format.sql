-- The ranges of seq that name no event, because a failover or a restore may have taken events that had them.
-- `events` has an empty event at last_seq, so that the log goes on from there.
CREATE TABLE log_gaps (
    account   TEXT NOT NULL,
    last_seq  INTEGER NOT NULL,
    first_seq INTEGER NOT NULL,
    PRIMARY KEY (account, last_seq)
) STRICT, WITHOUT ROWID;

-- Until when the send may wait for its provider, and since when it has.
ALTER TABLE outbox ADD COLUMN wait_until INTEGER;
ALTER TABLE outbox ADD COLUMN waiting_since INTEGER;
-- For a widget's send, the key that made its token.
ALTER TABLE outbox ADD COLUMN widget_key INTEGER;

-- During an outage the outbox is too long to scan for one conversation's sends.
CREATE INDEX outbox_by_conversation ON outbox (conversation_id, message_id);

-- The numbers whose providers are known not to take messages. `failure` is JSON.
CREATE TABLE number_outages (
    number  TEXT PRIMARY KEY,
    since   INTEGER NOT NULL,
    failure TEXT NOT NULL
) STRICT, WITHOUT ROWID;

-- Up to this message, widgets' idempotency keys are stored like those of bots.
INSERT INTO counters (name, value)
SELECT 'shared_keys_through', id FROM messages ORDER BY id DESC LIMIT 1;

-- The conditions that are checked again when the send's turn comes.
ALTER TABLE outbox ADD COLUMN if_latest INTEGER;
ALTER TABLE outbox ADD COLUMN if_bot_in_charge INTEGER NOT NULL DEFAULT 0;

-- The agent whose key made the group.
ALTER TABLE consumer_groups ADD COLUMN agent INTEGER;

-- Why the bot handed the conversation off, for as long as a human is in charge.
ALTER TABLE conversations ADD COLUMN handoff_reason TEXT;
-- As in routing, for the index.
ALTER TABLE conversations ADD COLUMN takeover_ends_at INTEGER;
UPDATE conversations SET takeover_ends_at = (unixepoch(substr(routing ->> 'takenOverUntil', 1, 19)) + 1) * 1000
WHERE routing ->> 'takenOverUntil' > strftime('%Y-%m-%dT%H:%M:%S');
CREATE INDEX conversations_by_takeover_end ON conversations (takeover_ends_at) WHERE takeover_ends_at IS NOT NULL;

-- A message that names a sender and no author is a teammate's, so agents' messages are marked as a bot's.
UPDATE messages SET notes = '{"author":"bot",' || substr(notes, 2)
WHERE EXISTS (SELECT 1 FROM users WHERE role = 'app')
  AND notes ->> 'sender' IN (SELECT printf('usr_%016x', id) FROM users WHERE role = 'app');

-- Until when the message may wait for its transcript. NULL if it waits for none.
ALTER TABLE held_events ADD COLUMN transcript_deadline INTEGER;

-- The voice notes that are still to be transcribed. A transcript itself is kept in its message's notes.
CREATE TABLE pending_transcripts (
    message_id INTEGER PRIMARY KEY,
    account    TEXT NOT NULL,
    media_id   TEXT NOT NULL,
    -- As in outbox.
    node_id    INTEGER NOT NULL,
    failures   INTEGER NOT NULL DEFAULT 0,
    -- The time of the next try.
    due_at     INTEGER NOT NULL,
    -- When its message goes on without it.
    deadline   INTEGER NOT NULL
) STRICT;
CREATE INDEX pending_transcripts_by_account ON pending_transcripts (account);

-- The messages whose text has grown since their events, and whose search entries must be written again.
CREATE TABLE stale_search_entries (
    message_id INTEGER PRIMARY KEY,
    account    TEXT NOT NULL,
    -- The message's event is at or before this seq.
    seq        INTEGER NOT NULL,
    -- 0 until the entry has been written again for the first time.
    due_at     INTEGER NOT NULL
) STRICT;

-- The statuses up to this seq have been counted. It starts at 0, so the stored log is counted too.
ALTER TABLE accounts ADD COLUMN usage_seq INTEGER NOT NULL DEFAULT 0;

-- Delivered messages. Days are counted from 1970-01-01, in UTC.
CREATE TABLE usage (
    account  TEXT NOT NULL,
    day      INTEGER NOT NULL,
    number   TEXT NOT NULL,
    category TEXT NOT NULL,
    type     TEXT NOT NULL,
    messages INTEGER NOT NULL,
    PRIMARY KEY (account, day, number, category, type)
) STRICT, WITHOUT ROWID;

-- What each recent message has been counted as. Its id is a hash.
CREATE TABLE usage_messages (
    id           INTEGER PRIMARY KEY,
    changed_on   INTEGER NOT NULL,
    delivered_on INTEGER,
    price_rank   INTEGER NOT NULL,
    category     TEXT NOT NULL,
    type         TEXT NOT NULL
) STRICT;

CREATE TABLE payment_faults (
    number         TEXT PRIMARY KEY,
    last_failed_at INTEGER NOT NULL,
    is_reported    INTEGER NOT NULL DEFAULT 0
) STRICT, WITHOUT ROWID;

-- The sends of each number that has a monthly limit, and the limits that have been reported.
CREATE TABLE monthly_sends (
    number      TEXT PRIMARY KEY,
    month       INTEGER NOT NULL,
    messages    INTEGER NOT NULL,
    warned_for  INTEGER NOT NULL,
    refused_for INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

-- The bots' recent replies, on numbers that cap them.
CREATE TABLE bot_replies (
    conversation_id INTEGER NOT NULL,
    message_id      INTEGER NOT NULL,
    PRIMARY KEY (conversation_id, message_id)
) STRICT, WITHOUT ROWID;

-- JSON: the cap that last refused the conversation's bot.
ALTER TABLE conversations ADD COLUMN reached_cap TEXT;
-- The person's latest choice about marketing, and its time.
ALTER TABLE conversations ADD COLUMN is_opted_out INTEGER NOT NULL DEFAULT 0;
ALTER TABLE conversations ADD COLUMN preference_at INTEGER;

-- The storage format that the node was built for.
ALTER TABLE nodes ADD COLUMN format INTEGER NOT NULL DEFAULT 1;
