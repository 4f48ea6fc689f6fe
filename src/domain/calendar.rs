//! Days and months in UTC.

use std::fmt;

use chrono::{DateTime, Datelike, Months, NaiveDate};
use serde::{Serialize, Serializer};

use super::time::Timestamp;

const SECONDS_PER_DAY: i64 = 24 * 60 * 60;

/// A day, counted from 1970-01-01. It is stored as that number, and is `2026-03-02` on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Day(pub i64);

/// A month, which is `2026-03` on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Month {
    first_day: NaiveDate,
}

impl Day {
    pub fn of(time: Timestamp) -> Self {
        Self(time.seconds() / SECONDS_PER_DAY)
    }

    pub fn start(self) -> Timestamp {
        Timestamp::from_seconds(self.0 * SECONDS_PER_DAY)
    }

    fn of_date(date: NaiveDate) -> Self {
        Self((date - DateTime::UNIX_EPOCH.date_naive()).num_days())
    }

    fn date(self) -> NaiveDate {
        let start = DateTime::from_timestamp(self.start().seconds(), 0);
        start.unwrap_or_default().date_naive()
    }
}

impl Month {
    pub fn of(time: Timestamp) -> Self {
        let date = Day::of(time).date();
        Self {
            first_day: date.with_day(1).unwrap_or(date),
        }
    }

    /// Reads `YYYY-MM`.
    pub fn parse(text: &str) -> Option<Self> {
        let (year, month) = text.split_once('-')?;
        let is_digits =
            |part: &str, count| part.len() == count && part.bytes().all(|b| b.is_ascii_digit());
        if !is_digits(year, 4) || !is_digits(month, 2) {
            return None;
        }
        let first_day = NaiveDate::from_ymd_opt(year.parse().ok()?, month.parse().ok()?, 1)?;
        Some(Self { first_day })
    }

    pub fn first_day(self) -> Day {
        Day::of_date(self.first_day)
    }

    pub fn next(self) -> Self {
        Self {
            first_day: self.first_day + Months::new(1),
        }
    }
}

impl fmt::Display for Month {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:04}-{:02}",
            self.first_day.year(),
            self.first_day.month()
        )
    }
}

impl Serialize for Month {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Serialize for Day {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&self.date())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn only_a_real_month_is_read() {
        let february = Month::parse("2028-02").unwrap();
        assert_eq!(february.next().first_day().0 - february.first_day().0, 29);
        for text in [
            "",
            "2026",
            "2026-1",
            "2026-13",
            "2026-00",
            "26-01",
            "+026-01",
            "2026-01-01",
        ] {
            assert_eq!(Month::parse(text), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn a_time_lies_within_its_month(seconds in 0..8_000_000_000_i64) {
            let time = Timestamp::from_seconds(seconds);
            let month = Month::of(time);
            prop_assert!((month.first_day()..month.next().first_day()).contains(&Day::of(time)));
            prop_assert!(time.to_string().starts_with(&month.to_string()));
            prop_assert_eq!(Month::parse(&month.to_string()), Some(month));
        }
    }
}
