-- The same changes as in SQLite, whose migration describes them, and what only a cluster needs.

-- Nodes of the earlier format may be running. With their write lock, this cannot deadlock with them.
SELECT pg_advisory_xact_lock(hashtext('replyline writes'), hashtext(current_schema()));

CREATE TABLE log_gaps (
    account   TEXT COLLATE "C" NOT NULL,
    last_seq  BIGINT NOT NULL,
    first_seq BIGINT NOT NULL,
    PRIMARY KEY (account, last_seq)
);

ALTER TABLE outbox
    ADD COLUMN wait_until BIGINT,
    ADD COLUMN waiting_since BIGINT,
    ADD COLUMN widget_key BIGINT,
    ADD COLUMN if_latest BIGINT,
    ADD COLUMN if_bot_in_charge BIGINT NOT NULL DEFAULT 0;

CREATE TABLE number_outages (
    number  TEXT COLLATE "C" PRIMARY KEY,
    since   BIGINT NOT NULL,
    failure TEXT NOT NULL
);

INSERT INTO counters (name, value)
SELECT 'shared_keys_through', id FROM messages ORDER BY id DESC LIMIT 1;

ALTER TABLE consumer_groups ADD COLUMN agent BIGINT;

ALTER TABLE conversations
    ADD COLUMN handoff_reason TEXT,
    ADD COLUMN takeover_ends_at BIGINT,
    ADD COLUMN reached_cap TEXT,
    ADD COLUMN is_opted_out BIGINT NOT NULL DEFAULT 0,
    ADD COLUMN preference_at BIGINT;
UPDATE conversations
SET takeover_ends_at = extract(epoch FROM (routing::json ->> 'takenOverUntil')::timestamptz) * 1000
WHERE (routing::json ->> 'takenOverUntil')::timestamptz > now();
CREATE INDEX conversations_by_takeover_end ON conversations (takeover_ends_at) WHERE takeover_ends_at IS NOT NULL;

-- Notes may hold an escaped NUL, which PostgreSQL's JSON functions refuse.
UPDATE messages SET notes = '{"author":"bot",' || substr(notes, 2)
WHERE EXISTS (SELECT 1 FROM users WHERE role = 'app')
  AND substring(notes FROM '"sender":"usr_([0-9a-f]{16})","expiresAt"')
      IN (SELECT lpad(to_hex(id), 16, '0') FROM users WHERE role = 'app');

ALTER TABLE held_events ADD COLUMN transcript_deadline BIGINT;

CREATE TABLE pending_transcripts (
    message_id BIGINT PRIMARY KEY,
    account    TEXT COLLATE "C" NOT NULL,
    media_id   TEXT COLLATE "C" NOT NULL,
    node_id    BIGINT NOT NULL,
    failures   BIGINT NOT NULL DEFAULT 0,
    due_at     BIGINT NOT NULL,
    deadline   BIGINT NOT NULL
);
CREATE INDEX pending_transcripts_by_account ON pending_transcripts (account);

CREATE TABLE stale_search_entries (
    message_id BIGINT PRIMARY KEY,
    account    TEXT COLLATE "C" NOT NULL,
    seq        BIGINT NOT NULL,
    due_at     BIGINT NOT NULL
);

ALTER TABLE accounts ADD COLUMN usage_seq BIGINT NOT NULL DEFAULT 0;

CREATE TABLE usage (
    account  TEXT COLLATE "C" NOT NULL,
    day      BIGINT NOT NULL,
    number   TEXT COLLATE "C" NOT NULL,
    category TEXT COLLATE "C" NOT NULL,
    type     TEXT COLLATE "C" NOT NULL,
    messages BIGINT NOT NULL,
    PRIMARY KEY (account, day, number, category, type)
);

CREATE TABLE usage_messages (
    id           BIGINT PRIMARY KEY,
    changed_on   BIGINT NOT NULL,
    delivered_on BIGINT,
    price_rank   BIGINT NOT NULL,
    category     TEXT NOT NULL,
    type         TEXT NOT NULL
);

CREATE TABLE payment_faults (
    number         TEXT COLLATE "C" PRIMARY KEY,
    last_failed_at BIGINT NOT NULL,
    is_reported    BIGINT NOT NULL DEFAULT 0
);

CREATE TABLE monthly_sends (
    number      TEXT COLLATE "C" PRIMARY KEY,
    month       BIGINT NOT NULL,
    messages    BIGINT NOT NULL,
    warned_for  BIGINT NOT NULL,
    refused_for BIGINT NOT NULL
);

CREATE TABLE bot_replies (
    conversation_id BIGINT NOT NULL,
    message_id      BIGINT NOT NULL,
    PRIMARY KEY (conversation_id, message_id)
);

-- The server that the nodes last agreed to write to. It has one row.
CREATE TABLE known_server (
    history    TEXT NOT NULL,
    started_at TEXT NOT NULL
);

-- The nodes that have found all the events they know of on a server that is not agreed on yet.
CREATE TABLE server_confirmations (
    node_id    BIGINT PRIMARY KEY,
    started_at TEXT NOT NULL
);

-- The storage format that the node was built for.
ALTER TABLE nodes ADD COLUMN format BIGINT NOT NULL DEFAULT 1;
