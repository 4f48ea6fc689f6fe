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
