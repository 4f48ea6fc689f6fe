-- Times are milliseconds since 1970. Ids grow with time, so inserts land at the end of a table.

CREATE TABLE accounts (
    id          TEXT PRIMARY KEY,
    -- Events up to here are in repeat_keys, timeline and conversations.
    indexed_seq INTEGER NOT NULL DEFAULT 0,
    -- Events up to here have left the log. Those of messages keep their rows while the messages last.
    trimmed_seq INTEGER NOT NULL DEFAULT 0,
    -- How many messages there are up to indexed_seq.
    messages    INTEGER NOT NULL DEFAULT 0,
    created_at  INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE users (
    id            INTEGER PRIMARY KEY,
    account       TEXT NOT NULL,
    username      TEXT NOT NULL UNIQUE,
    -- 'admin', 'user' or 'app'.
    role          TEXT NOT NULL,
    name          TEXT NOT NULL DEFAULT '',
    password_hash TEXT,
    -- JSON: names, e-mail address and permissions.
    details       TEXT,
    is_active     INTEGER NOT NULL DEFAULT 0,
    -- Of the code that makes it active, until that is used.
    activation_hash BLOB UNIQUE,
    created_at    INTEGER NOT NULL
) STRICT;

CREATE TABLE api_keys (
    id            INTEGER PRIMARY KEY,
    account       TEXT NOT NULL,
    name          TEXT NOT NULL,
    hash          BLOB NOT NULL UNIQUE,
    hint          TEXT NOT NULL,
    -- 'settings', 'command', 'demo', 'agent' or 'sign-in'.
    origin        TEXT NOT NULL,
    -- The user whose key it is; NULL for one of the account's own.
    user_id       INTEGER,
    -- The last seq that this key's sockets confirmed. NULL until its first connection.
    position      INTEGER,
    -- Where it started.
    first_position INTEGER,
    created_at    INTEGER NOT NULL,
    revoked_at    INTEGER,
    -- For a browser's session.
    expires_at    INTEGER,
    -- A key that was only taken out of the settings works again when it is put back.
    left_settings INTEGER NOT NULL DEFAULT 0
) STRICT;

CREATE TABLE widget_tokens (
    hash            BLOB PRIMARY KEY,
    key_id          INTEGER NOT NULL,
    conversation_id INTEGER NOT NULL,
    expires_at      INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX widget_tokens_by_expiry ON widget_tokens (expires_at);

-- An alias is a phone number in digits, without the optional digit of some countries, or a BSUID.
CREATE TABLE person_aliases (
    account    TEXT NOT NULL,
    alias      TEXT NOT NULL,
    person_id  INTEGER NOT NULL,
    -- When the person gave it up.
    retired_at INTEGER,
    PRIMARY KEY (account, alias)
) STRICT, WITHOUT ROWID;
CREATE INDEX person_aliases_by_person ON person_aliases (person_id);

CREATE TABLE conversations (
    id               INTEGER PRIMARY KEY,
    account          TEXT NOT NULL,
    number           TEXT NOT NULL,
    person_id        INTEGER NOT NULL,
    -- JSON: the person's current identity, and when a notice last changed it.
    contact          TEXT NOT NULL,
    changed_at       INTEGER,
    -- The conversation that this one went into. It is never itself a merged one.
    merged_into      INTEGER,
    window_opened_at INTEGER,
    -- The id of the latest message, or the conversation's own id before it has one.
    latest_id        INTEGER NOT NULL,
    -- The latest message that was marked as read.
    read_through     INTEGER NOT NULL DEFAULT 0,
    -- JSON: its override, takeover and assignment.
    routing          TEXT,
    -- As in routing, for the indexes; 0 for none.
    assigned_user    INTEGER NOT NULL DEFAULT 0,
    assigned_group   INTEGER NOT NULL DEFAULT 0,
    created_at       INTEGER NOT NULL,
    UNIQUE (person_id, number)
) STRICT;
CREATE INDEX conversations_by_recency ON conversations (account, latest_id);
CREATE INDEX conversations_by_assignment ON conversations (account, assigned_user, assigned_group, latest_id)
    WHERE assigned_user + assigned_group > 0;
CREATE INDEX conversations_by_merge ON conversations (merged_into) WHERE merged_into IS NOT NULL;

CREATE TABLE messages (
    id              INTEGER PRIMARY KEY,
    conversation_id INTEGER NOT NULL,
    provider_id     TEXT,
    sent_at         INTEGER NOT NULL,
    kind            TEXT NOT NULL,
    text            TEXT NOT NULL,
    -- JSON: the Cloud API's members other than plain text.
    members         TEXT,
    -- JSON: the generic message, its choices, and what its caller wants back.
    notes           TEXT,
    -- JSON, as in media.
    file            TEXT,
    -- 'echo', 'history' or 'standby'; NULL for a live message.
    origin          TEXT,
    -- JSON identity. NULL marks an outbound message, and only those use the columns below.
    sender          TEXT,
    status          TEXT,
    failure         TEXT,
    errors          TEXT,
    -- JSON: when it was sent, delivered and read.
    reached         TEXT
) STRICT;

CREATE TABLE events (
    account          TEXT NOT NULL,
    seq              INTEGER NOT NULL,
    -- 'message', 'status', 'call', 'account', 'merge', 'expiring', 'closed', 'subscription', 'team' or 'erased'.
    kind             TEXT NOT NULL,
    number           TEXT,
    conversation_id  INTEGER,
    message_id       INTEGER,
    window_opened_at INTEGER,
    -- JSON: the audience and the assignment. NULL for the account's bots, and nobody.
    audience         TEXT,
    repeat_key       BLOB,
    -- JSON, for the kinds that are not a message.
    detail           TEXT,
    created_at       INTEGER NOT NULL,
    PRIMARY KEY (account, seq)
) STRICT, WITHOUT ROWID;
CREATE INDEX account_events ON events (account, seq) WHERE kind = 'account';
CREATE INDEX loose_events ON events (account, seq) WHERE conversation_id IS NULL;

-- The next two are indexes over events. They are filled in sorted runs, a little behind the log.

CREATE TABLE repeat_keys (
    repeat_key BLOB PRIMARY KEY,
    -- The message that this key stands for, if it does.
    message_id INTEGER
) STRICT, WITHOUT ROWID;

CREATE TABLE timeline (
    conversation_id INTEGER NOT NULL,
    seq             INTEGER NOT NULL,
    -- NULL for an event that is not itself a message.
    message_id      INTEGER,
    -- The message's timestamp, and 1 if it is a customer's live one.
    second          INTEGER NOT NULL,
    is_news         INTEGER NOT NULL,
    PRIMARY KEY (conversation_id, seq)
) STRICT, WITHOUT ROWID;

-- Sends without an outcome yet.
CREATE TABLE outbox (
    message_id      INTEGER PRIMARY KEY,
    conversation_id INTEGER NOT NULL,
    -- The node that sends it. When that is no longer in nodes, another adopts it.
    node_id         INTEGER NOT NULL,
    -- 1 while its node calls the provider. 2 once it has been adopted in that state, after which
    -- it is never started again.
    in_flight       INTEGER NOT NULL DEFAULT 0,
    -- Lines of JSON: statuses that came during the call and named no send, so may be this one's.
    early_statuses  TEXT
) STRICT;

CREATE TABLE idempotency_keys (
    conversation_id INTEGER NOT NULL,
    idempotency_key TEXT NOT NULL,
    message_id      INTEGER NOT NULL,
    PRIMARY KEY (conversation_id, idempotency_key)
) STRICT, WITHOUT ROWID;

-- Parts of signed webhooks that were delivered to nobody.
CREATE TABLE kept_items (
    id          INTEGER PRIMARY KEY,
    account     TEXT NOT NULL,
    reason      TEXT NOT NULL,
    detail      TEXT NOT NULL,
    repeat_key  BLOB NOT NULL UNIQUE,
    received_at INTEGER NOT NULL,
    payload     BLOB NOT NULL
) STRICT;
CREATE INDEX kept_items_by_account ON kept_items (account, reason, id);

-- The running processes. One that fails to renew its lease is removed by the others.
CREATE TABLE nodes (
    id         INTEGER PRIMARY KEY,
    expires_at INTEGER NOT NULL
) STRICT;

CREATE TABLE consumer_groups (
    id         INTEGER PRIMARY KEY,
    account    TEXT NOT NULL,
    name       TEXT NOT NULL,
    -- What the group hears: a comma-separated list of topics, and one number or NULL for all.
    topics     TEXT NOT NULL,
    number     TEXT,
    -- JSON: its members, and each partition's owner and progress.
    state      TEXT NOT NULL,
    -- The seq after which it started.
    first_position INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    UNIQUE (account, name)
) STRICT;

CREATE TABLE parked_events (
    group_id        INTEGER NOT NULL,
    seq             INTEGER NOT NULL,
    conversation_id INTEGER,
    attempts        INTEGER NOT NULL,
    parked_at       INTEGER NOT NULL,
    PRIMARY KEY (group_id, seq)
) STRICT, WITHOUT ROWID;

-- Messages whose events are still to be appended, at the latest when they are due.
CREATE TABLE held_events (
    conversation_id INTEGER NOT NULL,
    message_id      INTEGER NOT NULL,
    due_at          INTEGER NOT NULL,
    -- The node that is to ask the rule engine about it, until it has.
    asking_node     INTEGER,
    PRIMARY KEY (conversation_id, message_id)
) STRICT, WITHOUT ROWID;

CREATE TABLE media (
    id         TEXT PRIMARY KEY,
    account    TEXT NOT NULL,
    -- JSON: its type, name, size and state.
    file       TEXT NOT NULL,
    -- In hex. NULL unless its bytes are stored.
    sha256     TEXT,
    -- What the Cloud API's routes know it by: the provider's id for a customer's file, or else ours.
    -- NULL once it has been deleted through them.
    cloud_id   TEXT,
    -- When it came, or was last put in a message.
    used_at    INTEGER NOT NULL,
    created_at INTEGER NOT NULL
) STRICT;
CREATE INDEX media_by_cloud_id ON media (account, cloud_id);
CREATE INDEX media_by_use ON media (account, used_at);

-- The messages that have the file.
CREATE TABLE media_uses (
    media_id        TEXT NOT NULL,
    conversation_id INTEGER NOT NULL,
    message_id      INTEGER NOT NULL,
    PRIMARY KEY (media_id, message_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX media_uses_by_message ON media_uses (message_id);

CREATE TABLE media_fetches (
    media_id        TEXT PRIMARY KEY,
    message_id      INTEGER NOT NULL,
    conversation_id INTEGER NOT NULL,
    number          TEXT NOT NULL,
    provider_id     TEXT NOT NULL,
    sha256          TEXT,
    -- As in outbox.
    node_id         INTEGER NOT NULL,
    failures        INTEGER NOT NULL DEFAULT 0,
    -- How many of the latest failures in a row looked lasting.
    lasting         INTEGER NOT NULL DEFAULT 0,
    due_at          INTEGER NOT NULL
) STRICT;

CREATE TABLE media_uploads (
    media_id    TEXT NOT NULL,
    number      TEXT NOT NULL,
    provider_id TEXT NOT NULL,
    expires_at  INTEGER NOT NULL,
    PRIMARY KEY (media_id, number)
) STRICT, WITHOUT ROWID;

CREATE TABLE sandbox_state (
    account TEXT NOT NULL,
    number  TEXT NOT NULL,
    -- 'templates' or 'profile'.
    name    TEXT NOT NULL,
    value   TEXT NOT NULL,
    PRIMARY KEY (account, number, name)
) STRICT;

CREATE TABLE routing (
    account TEXT PRIMARY KEY,
    -- Drawn at random with each change.
    stamp   INTEGER NOT NULL,
    -- JSON: each number's default, and which webhooks and agents there are.
    state   TEXT NOT NULL
) STRICT;

CREATE TABLE window_deadlines (
    conversation_id INTEGER PRIMARY KEY,
    due_at          INTEGER NOT NULL
) STRICT;
CREATE INDEX window_deadlines_by_time ON window_deadlines (due_at);

-- A code for a shared number, and then the stay of the person who sent it.
CREATE TABLE activations (
    id          INTEGER PRIMARY KEY,
    account     TEXT NOT NULL,
    number      TEXT NOT NULL,
    code        TEXT NOT NULL UNIQUE,
    label       TEXT,
    contact     TEXT,
    created_at  INTEGER NOT NULL,
    joined_at   INTEGER,
    released_at INTEGER
) STRICT;
CREATE INDEX activations_by_account ON activations (account, number, id);

CREATE TABLE activation_aliases (
    number        TEXT NOT NULL,
    alias         TEXT NOT NULL,
    activation_id INTEGER NOT NULL,
    -- When the person gave it up.
    retired_at    INTEGER,
    PRIMARY KEY (number, alias, activation_id)
) STRICT, WITHOUT ROWID;

CREATE TABLE webhooks (
    id         INTEGER PRIMARY KEY,
    account    TEXT NOT NULL,
    -- For one that is not listed: 'agent <id>', 'user <id>' or 'rules <account>'.
    owner      TEXT UNIQUE,
    -- JSON, with its secret, which signing needs whole.
    definition TEXT NOT NULL,
    version    INTEGER NOT NULL DEFAULT 1,
    -- Every delivery up to this seq is settled, or is in webhook_backlog.
    position   INTEGER NOT NULL,
    -- JSON: how its attempts have been going.
    health     TEXT,
    -- As in outbox.
    node_id    INTEGER NOT NULL DEFAULT 0,
    created_at INTEGER NOT NULL
) STRICT;

-- The conversations whose deliveries have failed or piled up. A lane is a conversation's id, or 0.
CREATE TABLE webhook_lanes (
    webhook_id      INTEGER NOT NULL,
    lane            INTEGER NOT NULL,
    failures        INTEGER NOT NULL,
    failing_since   INTEGER,
    due_at          INTEGER NOT NULL,
    was_unreachable INTEGER NOT NULL,
    PRIMARY KEY (webhook_id, lane)
) STRICT, WITHOUT ROWID;

CREATE TABLE webhook_backlog (
    webhook_id INTEGER NOT NULL,
    lane       INTEGER NOT NULL,
    seq        INTEGER NOT NULL,
    kind       TEXT NOT NULL,
    PRIMARY KEY (webhook_id, lane, seq, kind)
) STRICT, WITHOUT ROWID;

CREATE TABLE webhook_attempts (
    webhook_id INTEGER NOT NULL,
    number     INTEGER NOT NULL,
    outcome    TEXT NOT NULL,
    logged_at  INTEGER NOT NULL,
    -- JSON.
    attempt    TEXT NOT NULL,
    PRIMARY KEY (webhook_id, number)
) STRICT, WITHOUT ROWID;

CREATE TABLE secrets (
    name  TEXT PRIMARY KEY,
    value BLOB NOT NULL
) STRICT;

-- Numbered choices, and from when to when each was the last thing that the business had said.
CREATE TABLE menus (
    conversation_id INTEGER NOT NULL,
    message_id      INTEGER NOT NULL,
    opened_at       INTEGER,
    closed_at       INTEGER,
    PRIMARY KEY (conversation_id, message_id)
) STRICT, WITHOUT ROWID;

-- What a caller wants back with a conversation's messages, from this one on.
CREATE TABLE correlations (
    conversation_id INTEGER NOT NULL,
    message_id      INTEGER NOT NULL,
    -- JSON.
    correlation     TEXT NOT NULL,
    PRIMARY KEY (conversation_id, message_id)
) STRICT, WITHOUT ROWID;

CREATE INDEX users_by_account ON users (account, id);
CREATE INDEX api_keys_by_revocation ON api_keys (revoked_at) WHERE revoked_at IS NOT NULL;
CREATE INDEX api_keys_by_user ON api_keys (user_id, id) WHERE user_id IS NOT NULL;

CREATE TABLE counters (
    name  TEXT PRIMARY KEY,
    value INTEGER NOT NULL
) STRICT;

CREATE TABLE user_groups (
    id        INTEGER PRIMARY KEY,
    account   TEXT NOT NULL,
    name      TEXT NOT NULL,
    -- New users of this role join it.
    role      TEXT,
    -- The user who was last given a chat by round robin.
    last_turn INTEGER NOT NULL DEFAULT 0
) STRICT;
CREATE INDEX user_groups_by_account ON user_groups (account, id);

CREATE TABLE group_members (
    group_id INTEGER NOT NULL,
    user_id  INTEGER NOT NULL,
    PRIMARY KEY (group_id, user_id)
) STRICT, WITHOUT ROWID;
CREATE INDEX group_members_by_user ON group_members (user_id, group_id);

-- How many conversations have each assignment.
CREATE TABLE chat_counts (
    account        TEXT NOT NULL,
    assigned_user  INTEGER NOT NULL,
    assigned_group INTEGER NOT NULL,
    chats          INTEGER NOT NULL,
    PRIMARY KEY (account, assigned_user, assigned_group)
) STRICT, WITHOUT ROWID;

-- A user has received a conversation's messages up to this seq. User 0 is the account's keys.
CREATE TABLE received_marks (
    conversation_id INTEGER NOT NULL,
    user_id         INTEGER NOT NULL,
    seq             INTEGER NOT NULL,
    PRIMARY KEY (conversation_id, user_id)
) STRICT, WITHOUT ROWID;

-- Tags (kind 1), saved responses (2) and contact providers (3), in JSON.
CREATE TABLE records (
    account TEXT NOT NULL,
    kind    INTEGER NOT NULL,
    id      INTEGER NOT NULL,
    body    TEXT NOT NULL,
    PRIMARY KEY (account, kind, id)
) STRICT;

CREATE TABLE taggings (
    id              INTEGER PRIMARY KEY,
    tag_id          INTEGER NOT NULL,
    conversation_id INTEGER NOT NULL,
    -- 0 and NULL for the conversation's own.
    message_id      INTEGER NOT NULL,
    message_name    TEXT,
    extra           TEXT NOT NULL,
    UNIQUE (conversation_id, message_id, tag_id)
) STRICT;
CREATE INDEX taggings_by_tag ON taggings (tag_id, message_id);

-- Assignments (kind 1), and taggings of chats (2) and messages (3).
CREATE TABLE team_events (
    account         TEXT NOT NULL,
    kind            INTEGER NOT NULL,
    seq             INTEGER NOT NULL,
    conversation_id INTEGER NOT NULL,
    message_id      INTEGER,
    is_by_rule      INTEGER NOT NULL,
    detail          TEXT NOT NULL,
    created_at      INTEGER NOT NULL,
    PRIMARY KEY (account, kind, seq)
) STRICT;
CREATE INDEX team_events_by_chat ON team_events (conversation_id, kind, seq);

-- Files' bytes and entries of the search index that are still to be removed, by their ids on the wire.
CREATE TABLE leftovers (
    -- 0 until the first try.
    due_at INTEGER NOT NULL,
    name   TEXT NOT NULL,
    PRIMARY KEY (due_at, name)
) STRICT, WITHOUT ROWID;

-- Repeat keys of what has been removed, and when no repeat can come any more.
CREATE TABLE retired_keys (
    due_at     INTEGER NOT NULL,
    repeat_key BLOB NOT NULL,
    PRIMARY KEY (due_at, repeat_key)
) STRICT, WITHOUT ROWID;
