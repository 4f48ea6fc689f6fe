-- The same tables as in SQLite, whose migration describes the columns, and what only a cluster needs.

CREATE TABLE accounts (
    id          TEXT COLLATE "C" PRIMARY KEY,
    indexed_seq BIGINT NOT NULL DEFAULT 0,
    trimmed_seq BIGINT NOT NULL DEFAULT 0,
    -- How many messages there are up to indexed_seq.
    messages    BIGINT NOT NULL DEFAULT 0,
    created_at  BIGINT NOT NULL
);

CREATE TABLE users (
    id            BIGINT PRIMARY KEY,
    account       TEXT COLLATE "C" NOT NULL,
    username      TEXT NOT NULL UNIQUE,
    role          TEXT NOT NULL,
    name          TEXT NOT NULL DEFAULT '',
    password_hash TEXT,
    -- JSON: names, e-mail address and permissions.
    details       TEXT,
    is_active     BIGINT NOT NULL DEFAULT 0,
    -- Of the code that makes it active, until that is used.
    activation_hash BYTEA UNIQUE,
    created_at    BIGINT NOT NULL
);

CREATE TABLE api_keys (
    id            BIGINT PRIMARY KEY,
    account       TEXT COLLATE "C" NOT NULL,
    name          TEXT NOT NULL,
    hash          BYTEA NOT NULL UNIQUE,
    hint          TEXT NOT NULL,
    origin        TEXT NOT NULL,
    user_id       BIGINT,
    position      BIGINT,
    first_position BIGINT,
    created_at    BIGINT NOT NULL,
    revoked_at    BIGINT,
    -- For a browser's session.
    expires_at    BIGINT,
    left_settings BIGINT NOT NULL DEFAULT 0
);

CREATE TABLE widget_tokens (
    hash            BYTEA PRIMARY KEY,
    key_id          BIGINT NOT NULL,
    conversation_id BIGINT NOT NULL,
    expires_at      BIGINT NOT NULL
);
CREATE INDEX widget_tokens_by_expiry ON widget_tokens (expires_at);

CREATE TABLE person_aliases (
    account    TEXT COLLATE "C" NOT NULL,
    alias      TEXT COLLATE "C" NOT NULL,
    person_id  BIGINT NOT NULL,
    retired_at BIGINT,
    PRIMARY KEY (account, alias)
);
CREATE INDEX person_aliases_by_person ON person_aliases (person_id);

CREATE TABLE conversations (
    id               BIGINT PRIMARY KEY,
    account          TEXT COLLATE "C" NOT NULL,
    number           TEXT COLLATE "C" NOT NULL,
    person_id        BIGINT NOT NULL,
    contact          TEXT NOT NULL,
    changed_at       BIGINT,
    merged_into      BIGINT,
    window_opened_at BIGINT,
    latest_id        BIGINT NOT NULL,
    read_through     BIGINT NOT NULL DEFAULT 0,
    routing          TEXT,
    -- As in routing, for the indexes; 0 for none.
    assigned_user    BIGINT NOT NULL DEFAULT 0,
    assigned_group   BIGINT NOT NULL DEFAULT 0,
    created_at       BIGINT NOT NULL,
    UNIQUE (person_id, number)
) WITH (fillfactor = 70);
CREATE INDEX conversations_by_recency ON conversations (account, latest_id);
CREATE INDEX conversations_by_assignment ON conversations (account, assigned_user, assigned_group, latest_id)
    WHERE assigned_user + assigned_group > 0;
CREATE INDEX conversations_by_merge ON conversations (merged_into) WHERE merged_into IS NOT NULL;

CREATE TABLE messages (
    id              BIGINT PRIMARY KEY,
    conversation_id BIGINT NOT NULL,
    provider_id     TEXT,
    sent_at         BIGINT NOT NULL,
    kind            TEXT NOT NULL,
    text            TEXT NOT NULL,
    members         TEXT,
    notes           TEXT,
    file            TEXT,
    origin          TEXT,
    sender          TEXT,
    status          TEXT,
    failure         TEXT,
    errors          TEXT,
    -- JSON: when it was sent, delivered and read.
    reached         TEXT
);

CREATE TABLE events (
    account          TEXT COLLATE "C" NOT NULL,
    seq              BIGINT NOT NULL,
    kind             TEXT NOT NULL,
    number           TEXT COLLATE "C",
    conversation_id  BIGINT,
    message_id       BIGINT,
    window_opened_at BIGINT,
    audience         TEXT,
    repeat_key       BYTEA,
    detail           TEXT,
    created_at       BIGINT NOT NULL,
    PRIMARY KEY (account, seq)
);
CREATE INDEX account_events ON events (account, seq) WHERE kind = 'account';
CREATE INDEX loose_events ON events (account, seq) WHERE conversation_id IS NULL;

CREATE TABLE repeat_keys (
    repeat_key BYTEA PRIMARY KEY,
    message_id BIGINT
);

CREATE TABLE timeline (
    conversation_id BIGINT NOT NULL,
    seq             BIGINT NOT NULL,
    message_id      BIGINT,
    -- The message's timestamp, and 1 if it is a customer's live one.
    second          BIGINT NOT NULL,
    is_news         BIGINT NOT NULL,
    PRIMARY KEY (conversation_id, seq)
);

CREATE TABLE outbox (
    message_id      BIGINT PRIMARY KEY,
    conversation_id BIGINT NOT NULL,
    node_id         BIGINT NOT NULL,
    in_flight       BIGINT NOT NULL DEFAULT 0,
    early_statuses  TEXT
);

CREATE TABLE idempotency_keys (
    conversation_id BIGINT NOT NULL,
    idempotency_key TEXT COLLATE "C" NOT NULL,
    message_id      BIGINT NOT NULL,
    PRIMARY KEY (conversation_id, idempotency_key)
);

CREATE TABLE kept_items (
    id          BIGINT PRIMARY KEY,
    account     TEXT COLLATE "C" NOT NULL,
    reason      TEXT NOT NULL,
    detail      TEXT NOT NULL,
    repeat_key  BYTEA NOT NULL UNIQUE,
    received_at BIGINT NOT NULL,
    payload     BYTEA NOT NULL
);
CREATE INDEX kept_items_by_account ON kept_items (account, reason, id);

CREATE TABLE nodes (
    id         BIGINT PRIMARY KEY,
    expires_at BIGINT NOT NULL
);

CREATE TABLE consumer_groups (
    id         BIGINT PRIMARY KEY,
    account    TEXT COLLATE "C" NOT NULL,
    name       TEXT NOT NULL,
    topics     TEXT NOT NULL,
    number     TEXT COLLATE "C",
    state      TEXT NOT NULL,
    first_position BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    UNIQUE (account, name)
);

CREATE TABLE parked_events (
    group_id        BIGINT NOT NULL,
    seq             BIGINT NOT NULL,
    conversation_id BIGINT,
    attempts        BIGINT NOT NULL,
    parked_at       BIGINT NOT NULL,
    PRIMARY KEY (group_id, seq)
);

CREATE TABLE held_events (
    conversation_id BIGINT NOT NULL,
    message_id      BIGINT NOT NULL,
    due_at          BIGINT NOT NULL,
    -- The node that is to ask the rule engine about it, until it has.
    asking_node     BIGINT,
    PRIMARY KEY (conversation_id, message_id)
);

CREATE TABLE media (
    id         TEXT COLLATE "C" PRIMARY KEY,
    account    TEXT COLLATE "C" NOT NULL,
    file       TEXT NOT NULL,
    sha256     TEXT,
    cloud_id   TEXT COLLATE "C",
    used_at    BIGINT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX media_by_cloud_id ON media (account, cloud_id);
CREATE INDEX media_by_use ON media (account, used_at);

CREATE TABLE media_uses (
    media_id        TEXT COLLATE "C" NOT NULL,
    conversation_id BIGINT NOT NULL,
    message_id      BIGINT NOT NULL,
    PRIMARY KEY (media_id, message_id)
);
CREATE INDEX media_uses_by_message ON media_uses (message_id);

CREATE TABLE media_fetches (
    media_id        TEXT COLLATE "C" PRIMARY KEY,
    message_id      BIGINT NOT NULL,
    conversation_id BIGINT NOT NULL,
    number          TEXT COLLATE "C" NOT NULL,
    provider_id     TEXT NOT NULL,
    sha256          TEXT,
    node_id         BIGINT NOT NULL,
    failures        BIGINT NOT NULL DEFAULT 0,
    lasting         BIGINT NOT NULL DEFAULT 0,
    due_at          BIGINT NOT NULL
);

CREATE TABLE media_uploads (
    media_id    TEXT COLLATE "C" NOT NULL,
    number      TEXT COLLATE "C" NOT NULL,
    provider_id TEXT NOT NULL,
    expires_at  BIGINT NOT NULL,
    PRIMARY KEY (media_id, number)
);

CREATE TABLE sandbox_state (
    account TEXT COLLATE "C" NOT NULL,
    number  TEXT COLLATE "C" NOT NULL,
    name    TEXT COLLATE "C" NOT NULL,
    value   TEXT NOT NULL,
    PRIMARY KEY (account, number, name)
);

CREATE TABLE routing (
    account TEXT COLLATE "C" PRIMARY KEY,
    stamp   BIGINT NOT NULL,
    state   TEXT NOT NULL
);

CREATE TABLE window_deadlines (
    conversation_id BIGINT PRIMARY KEY,
    due_at          BIGINT NOT NULL
);
CREATE INDEX window_deadlines_by_time ON window_deadlines (due_at);

CREATE TABLE activations (
    id          BIGINT PRIMARY KEY,
    account     TEXT COLLATE "C" NOT NULL,
    number      TEXT COLLATE "C" NOT NULL,
    code        TEXT COLLATE "C" NOT NULL UNIQUE,
    label       TEXT,
    contact     TEXT,
    created_at  BIGINT NOT NULL,
    joined_at   BIGINT,
    released_at BIGINT
);
CREATE INDEX activations_by_account ON activations (account, number, id);

CREATE TABLE activation_aliases (
    number        TEXT COLLATE "C" NOT NULL,
    alias         TEXT COLLATE "C" NOT NULL,
    activation_id BIGINT NOT NULL,
    retired_at    BIGINT,
    PRIMARY KEY (number, alias, activation_id)
);

CREATE TABLE webhooks (
    id         BIGINT PRIMARY KEY,
    account    TEXT COLLATE "C" NOT NULL,
    owner      TEXT UNIQUE,
    definition TEXT NOT NULL,
    version    BIGINT NOT NULL DEFAULT 1,
    position   BIGINT NOT NULL,
    health     TEXT,
    node_id    BIGINT NOT NULL DEFAULT 0,
    created_at BIGINT NOT NULL
);

CREATE TABLE webhook_lanes (
    webhook_id      BIGINT NOT NULL,
    lane            BIGINT NOT NULL,
    failures        BIGINT NOT NULL,
    failing_since   BIGINT,
    due_at          BIGINT NOT NULL,
    was_unreachable BIGINT NOT NULL,
    PRIMARY KEY (webhook_id, lane)
);

CREATE TABLE webhook_backlog (
    webhook_id BIGINT NOT NULL,
    lane       BIGINT NOT NULL,
    seq        BIGINT NOT NULL,
    kind       TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (webhook_id, lane, seq, kind)
);

CREATE TABLE webhook_attempts (
    webhook_id BIGINT NOT NULL,
    number     BIGINT NOT NULL,
    outcome    TEXT COLLATE "C" NOT NULL,
    logged_at  BIGINT NOT NULL,
    attempt    TEXT NOT NULL,
    PRIMARY KEY (webhook_id, number)
);

CREATE TABLE secrets (
    name  TEXT COLLATE "C" PRIMARY KEY,
    value BYTEA NOT NULL
);

CREATE TABLE menus (
    conversation_id BIGINT NOT NULL,
    message_id      BIGINT NOT NULL,
    opened_at       BIGINT,
    closed_at       BIGINT,
    PRIMARY KEY (conversation_id, message_id)
);

CREATE TABLE correlations (
    conversation_id BIGINT NOT NULL,
    message_id      BIGINT NOT NULL,
    correlation     TEXT NOT NULL,
    PRIMARY KEY (conversation_id, message_id)
);

CREATE INDEX users_by_account ON users (account, id);
CREATE INDEX api_keys_by_revocation ON api_keys (revoked_at) WHERE revoked_at IS NOT NULL;
CREATE INDEX api_keys_by_user ON api_keys (user_id, id) WHERE user_id IS NOT NULL;

CREATE TABLE counters (
    name  TEXT COLLATE "C" PRIMARY KEY,
    value BIGINT NOT NULL
);

CREATE TABLE user_groups (
    id        BIGINT PRIMARY KEY,
    account   TEXT COLLATE "C" NOT NULL,
    name      TEXT NOT NULL,
    role      TEXT,
    last_turn BIGINT NOT NULL DEFAULT 0
);
CREATE INDEX user_groups_by_account ON user_groups (account, id);

CREATE TABLE group_members (
    group_id BIGINT NOT NULL,
    user_id  BIGINT NOT NULL,
    PRIMARY KEY (group_id, user_id)
);
CREATE INDEX group_members_by_user ON group_members (user_id, group_id);

CREATE TABLE chat_counts (
    account        TEXT COLLATE "C" NOT NULL,
    assigned_user  BIGINT NOT NULL,
    assigned_group BIGINT NOT NULL,
    chats          BIGINT NOT NULL,
    PRIMARY KEY (account, assigned_user, assigned_group)
);

CREATE TABLE received_marks (
    conversation_id BIGINT NOT NULL,
    user_id         BIGINT NOT NULL,
    seq             BIGINT NOT NULL,
    PRIMARY KEY (conversation_id, user_id)
);

CREATE TABLE records (
    account TEXT COLLATE "C" NOT NULL,
    kind    BIGINT NOT NULL,
    id      BIGINT NOT NULL,
    body    TEXT NOT NULL,
    PRIMARY KEY (account, kind, id)
);

CREATE TABLE taggings (
    id              BIGINT PRIMARY KEY,
    tag_id          BIGINT NOT NULL,
    conversation_id BIGINT NOT NULL,
    message_id      BIGINT NOT NULL,
    message_name    TEXT,
    extra           TEXT NOT NULL,
    UNIQUE (conversation_id, message_id, tag_id)
);
CREATE INDEX taggings_by_tag ON taggings (tag_id, message_id);

CREATE TABLE team_events (
    account         TEXT COLLATE "C" NOT NULL,
    kind            BIGINT NOT NULL,
    seq             BIGINT NOT NULL,
    conversation_id BIGINT NOT NULL,
    message_id      BIGINT,
    is_by_rule      BIGINT NOT NULL,
    detail          TEXT NOT NULL,
    created_at      BIGINT NOT NULL,
    PRIMARY KEY (account, kind, seq)
);
CREATE INDEX team_events_by_chat ON team_events (conversation_id, kind, seq);

-- The search index. SQLite has these in a file of their own, with FTS5.
CREATE TABLE search_progress (account TEXT COLLATE "C" PRIMARY KEY, seq BIGINT NOT NULL);
CREATE TABLE message_search (rowid BIGINT PRIMARY KEY, pieces TEXT NOT NULL);
CREATE INDEX message_search_by_piece ON message_search USING gin (string_to_array(pieces, ' '));
CREATE TABLE chat_search (rowid BIGINT PRIMARY KEY, pieces TEXT NOT NULL);
CREATE INDEX chat_search_by_piece ON chat_search USING gin (string_to_array(pieces, ' '));
CREATE TABLE chat_search_texts (conversation_id BIGINT PRIMARY KEY, hash BYTEA NOT NULL);

CREATE TABLE leftovers (
    due_at BIGINT NOT NULL,
    name   TEXT COLLATE "C" NOT NULL,
    PRIMARY KEY (due_at, name)
);

CREATE TABLE retired_keys (
    due_at     BIGINT NOT NULL,
    repeat_key BYTEA NOT NULL,
    PRIMARY KEY (due_at, repeat_key)
);

-- To see whether an earlier send of the conversation waits on another node.
CREATE INDEX outbox_by_conversation ON outbox (conversation_id, message_id);

-- When each number may next call its provider, in microseconds since 1970.
CREATE TABLE number_pace (
    number  TEXT COLLATE "C" PRIMARY KEY,
    next_at BIGINT NOT NULL
);

-- Names this installation's Redis channels, so that several can share one Redis.
CREATE TABLE installation (
    id TEXT NOT NULL
);
INSERT INTO installation (id) VALUES (gen_random_uuid()::text);

-- Files' bytes, unless there is a bucket for them. Most are compressed already.
CREATE TABLE file_parts (
    media_id TEXT COLLATE "C" NOT NULL,
    part     BIGINT NOT NULL,
    bytes    BYTEA NOT NULL,
    PRIMARY KEY (media_id, part)
);
ALTER TABLE file_parts ALTER COLUMN bytes SET STORAGE EXTERNAL;
