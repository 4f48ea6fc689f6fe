-- The same changes as in SQLite, whose migration describes them.

-- Nodes of an earlier format may be running. With their write lock, this cannot deadlock with them.
SELECT pg_advisory_xact_lock(hashtext('replyline writes'), hashtext(current_schema()));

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
