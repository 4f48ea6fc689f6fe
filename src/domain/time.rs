//! Wall-clock instants.

use std::fmt;
use std::ops::{Add, Sub};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// Milliseconds since 1970, always within what ISO 8601 can write. Shown in UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp(i64);

const END_OF_YEAR_9999: i64 = 253_402_300_799_999;

impl Timestamp {
    /// No time is later, so this stands for "without an end".
    pub const LATEST: Self = Self(END_OF_YEAR_9999);

    /// Drops the milliseconds, for comparing with providers' times, which have none.
    pub fn whole_seconds(self) -> Self {
        Self::from_seconds(self.seconds())
    }
    pub fn now() -> Self {
        Self(0) + UNIX_EPOCH.elapsed().unwrap_or_default()
    }

    pub fn from_millis(millis: i64) -> Self {
        Self(millis.clamp(0, END_OF_YEAR_9999))
    }

    pub fn from_seconds(seconds: i64) -> Self {
        Self::from_millis(seconds.saturating_mul(1000))
    }

    /// ISO 8601: a date, or a time in UTC or with an offset. A query's `+` arrives as a space.
    pub fn parse(text: &str) -> Option<Self> {
        let (local, east) = match text.split_at_checked(text.len().saturating_sub(6)) {
            _ if text.len() == 10 => (&*format!("{text}T00:00:00"), 0),
            Some((local, offset)) if local.len() >= 19 && offset.starts_with(['+', ' ', '-']) => {
                let (hours, minutes) = offset[1..].split_once(':')?;
                let minutes = i64::from(hours.parse::<u8>().ok()?) * 60
                    + i64::from(minutes.parse::<u8>().ok()?);
                (
                    local,
                    if offset.starts_with('-') {
                        -minutes
                    } else {
                        minutes
                    },
                )
            }
            _ => (text, 0),
        };
        let since_1970 = humantime::parse_rfc3339_weak(local)
            .ok()?
            .duration_since(UNIX_EPOCH)
            .ok()?;
        Some(Self::from_millis(whole_millis(since_1970) - east * 60_000))
    }

    pub fn millis(self) -> i64 {
        self.0
    }

    pub fn seconds(self) -> i64 {
        self.0 / 1000
    }

    /// Zero when `earlier` is not earlier.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis((self.0 - earlier.0).max(0).unsigned_abs())
    }

    fn system_time(self) -> SystemTime {
        UNIX_EPOCH + self.since(Self(0))
    }
}

fn whole_millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

impl Add<Duration> for Timestamp {
    type Output = Self;
    fn add(self, duration: Duration) -> Self {
        Self::from_millis(self.0.saturating_add(whole_millis(duration)))
    }
}

impl Sub<Duration> for Timestamp {
    type Output = Self;
    fn sub(self, duration: Duration) -> Self {
        Self::from_millis(self.0.saturating_sub(whole_millis(duration)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_rfc3339_millis(self.system_time()).fmt(f)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let time = humantime::parse_rfc3339(<&str>::deserialize(deserializer)?);
        let since_1970 = time
            .map_err(serde::de::Error::custom)?
            .duration_since(UNIX_EPOCH);
        Ok(Self(0) + since_1970.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn is_written_in_utc_with_milliseconds() {
        let written = Timestamp::from_seconds(1_749_416_383).to_string();
        assert_eq!(written, "2025-06-08T20:59:43.000Z");
    }

    #[test]
    fn is_read_with_or_without_an_offset() {
        let spellings = [
            "2025-06-08",
            "2025-06-08T00:00:00.000Z",
            "2025-06-08T05:30:00 05:30",
            "2025-06-07T21:00:00-03:00",
        ];
        assert_eq!(
            spellings.map(Timestamp::parse),
            [Some(Timestamp::from_seconds(1_749_340_800)); 4]
        );
        assert_eq!(Timestamp::parse("yesterdéééé"), None);
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn any_provider_value_can_be_written(seconds: i64, later: u64) {
            let at = Timestamp::from_seconds(seconds) + Duration::from_secs(later);
            prop_assert_eq!(at.to_string().len(), 24);
        }
    }
}
