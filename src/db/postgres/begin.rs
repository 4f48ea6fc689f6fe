//! The statements that begin a transaction and take its locks. `db/locks.rs` explains the locks.

use std::borrow::Cow;

use crate::db::connection::TransactionKind;
use crate::db::locks::ShardSet;

/// The session's short timeout is there to free write locks. A read holds none, and on a starved machine it may pause
/// for seconds between two statements.
const BEGIN_READ: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
    SET LOCAL idle_in_transaction_session_timeout = '30s'";

/// At this level each statement after the lock sees all that the lock's earlier holders have committed.
///
/// While a write queues for the global lock, the writes of every account queue behind it. So it gives up its place
/// soon, waits outside the queue until the transactions that held it up have ended, and then tries for twice as long.
const BEGIN_WITH_GLOBAL_LOCK: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
    DO $$
    DECLARE
        usual_timeout text := current_setting('lock_timeout');
        give_up_at timestamptz := clock_timestamp() + usual_timeout::interval;
        patience_ms int := 40;
        asked_at timestamptz;
    BEGIN
        LOOP
            asked_at := clock_timestamp();
            BEGIN
                PERFORM set_config('lock_timeout', patience_ms::text, true);
                PERFORM pg_advisory_xact_lock(hashtext('replyline writes'), hashtext(current_schema()));
                PERFORM set_config('lock_timeout', usual_timeout, true);
                RETURN;
            EXCEPTION WHEN lock_not_available THEN
                patience_ms := patience_ms * 2;
            END;
            LOOP
                IF clock_timestamp() > give_up_at THEN
                    RAISE lock_not_available USING MESSAGE = 'another write has held its lock for too long';
                END IF;
                PERFORM pg_stat_clear_snapshot();
                EXIT WHEN NOT EXISTS (
                    SELECT FROM pg_locks l, pg_stat_get_activity(l.pid) a
                    WHERE l.locktype = 'advisory' AND l.granted AND a.xact_start < asked_at
                        AND a.datid = (SELECT oid FROM pg_database WHERE datname = current_database())
                        AND l.classid = hashtext('replyline writes')::oid
                        AND l.objid = hashtext(current_schema())::oid);
                PERFORM pg_sleep(0.02);
            END LOOP;
        END LOOP;
    END $$";

const BEGIN_WITH_SHARED_LOCK: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
    SELECT pg_advisory_xact_lock_shared(hashtext('replyline writes'), hashtext(current_schema()));";

/// A batch of several shards gives up on a lock this soon, and is then tried again one shard at a time.
const GIVE_UP_EARLY: &str = "SET LOCAL lock_timeout = '50ms';";

/// A node that froze in mid-statement is not idle, so the server's own timeout does not end it. Every writer holds
/// the global lock, in one mode or the other.
pub const END_FROZEN_WRITERS: &str = "
    SELECT pg_terminate_backend(a.pid) FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid
    WHERE l.locktype = 'advisory' AND l.granted AND a.datname = current_database()
        AND l.classid = hashtext('replyline writes')::oid AND l.objid = hashtext(current_schema())::oid
        AND a.wait_event_type = 'Client' AND a.state_change < now() - interval '3 seconds'";

pub fn statements_for(kind: TransactionKind) -> Cow<'static, str> {
    match kind {
        TransactionKind::Read => BEGIN_READ.into(),
        TransactionKind::Unordered => "BEGIN".into(),
        TransactionKind::Write => BEGIN_WITH_GLOBAL_LOCK.into(),
        TransactionKind::WriteShards(shards) => with_shard_locks(shards).into(),
    }
}

fn with_shard_locks(shards: ShardSet) -> String {
    let mut sql = String::from(BEGIN_WITH_SHARED_LOCK);
    if shards.has_several() {
        sql.push_str(GIVE_UP_EARLY);
    }
    let numbers: Vec<_> = shards.iter().map(|shard| shard.to_string()).collect();
    let numbers = numbers.join(",");
    sql + &format!(
        "SELECT pg_advisory_xact_lock(hashtext('replyline shards ' || current_schema()), shard)
         FROM unnest('{{{numbers}}}'::int[]) AS shard"
    )
}
