//! The storage format's version, which is that of the last migration. Both backends have the same.

pub const FORMAT: i64 = 3;

pub const SELECT_STORED: &str = "SELECT CAST(max(version) AS BIGINT) FROM refinery_schema_history";

/// An older release would misread newer data, and could damage it.
pub fn check_format(stored: Option<i64>) -> anyhow::Result<()> {
    match stored {
        Some(newer) if newer > FORMAT => anyhow::bail!(
            "the data is in storage format {newer}, from a newer release, and this one reads up to {FORMAT}; \
             upgrade replyline, or restore a backup from before the upgrade. Nothing was changed"
        ),
        _ => Ok(()),
    }
}
