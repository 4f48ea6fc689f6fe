//! Identifiers: names chosen in the settings, and numbers that we hand out.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::time::Timestamp;

/// A position in an account's log. The first event is 1; 0 means "before everything".
pub type Seq = i64;

macro_rules! name {
    ($(#[$doc:meta])* $type:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
        pub struct $type(Arc<str>);

        impl From<&str> for $type {
            fn from(name: &str) -> Self {
                Self(name.into())
            }
        }

        impl Deref for $type {
            type Target = str;
            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl Borrow<str> for $type {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

name!(
    /// A tenant.
    AccountId
);
name!(
    /// A business number; `poolNumberId` on the wire.
    NumberId
);

name!(
    /// A stored file. It is 21 characters, as Pipes.bot's clients expect, and all digits, as the
    /// Cloud API's do. Meta's own ids are shorter.
    MediaId
);

impl MediaId {
    pub fn random() -> Self {
        let number = rand::random_range(10_u128.pow(20)..10_u128.pow(21));
        number.to_string().as_str().into()
    }

    pub fn parse(text: &str) -> Option<Self> {
        (text.len() == 21 && text.bytes().all(|b| b.is_ascii_digit())).then(|| text.into())
    }
}

macro_rules! numbered {
    ($type:ident, $prefix:literal) => {
        #[doc = concat!("Written as `", $prefix, "` and 16 hex digits.")]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $type(pub i64);

        impl $type {
            /// Accepts only the spelling that `Display` gives.
            pub fn parse(text: &str) -> Option<Self> {
                text.strip_prefix($prefix).and_then(parse_hex).map(Self)
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, concat!($prefix, "{:016x}"), self.0)
            }
        }

        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let id = Self::parse(<&str>::deserialize(deserializer)?);
                id.ok_or_else(|| serde::de::Error::custom("not an id"))
            }
        }
    };
}

numbered!(ConversationId, "conv_");
numbered!(MessageId, "msg_");
numbered!(KeyId, "key_");
numbered!(UserId, "usr_");
numbered!(GroupId, "grp_");
numbered!(WebhookId, "wh_");
numbered!(ActivationId, "act_");

fn parse_hex(digits: &str) -> Option<i64> {
    let canonical = digits.len() == 16
        && digits
            .bytes()
            .all(|b| matches!(b, b'0'..=b'9' | b'a'..=b'f'));
    if !canonical {
        return None;
    }
    i64::from_str_radix(digits, 16).ok()
}

/// Hands out ids that only ever grow, so that rows are appended to the end of their table.
///
/// An id is the time in milliseconds followed by 20 bits that start at random. So an id from a
/// wiped installation names nothing in its successor, and ids do not count a tenant's rows.
#[derive(Clone, Copy, Debug, Default)]
pub struct IdSequence {
    last: i64,
}

impl IdSequence {
    /// Returns the least id that can be made at this time.
    pub fn first_at(time: Timestamp) -> i64 {
        time.millis() << 20
    }

    /// Returns when an id was made.
    pub fn time_of(id: i64) -> Timestamp {
        Timestamp::from_millis(id >> 20)
    }

    pub fn after(last: i64) -> Self {
        Self { last }
    }

    pub fn next(&mut self, now: Timestamp) -> i64 {
        let from_clock = Self::first_at(now) | rand::random_range(0..1 << 19);
        self.last = from_clock.max(self.last + 1);
        self.last
    }

    /// Like `next`, but skips ahead to an id that leaves `remainder` when it is divided by `divisor`.
    pub fn next_with_remainder(&mut self, now: Timestamp, divisor: i64, remainder: i64) -> i64 {
        let least = self.next(now);
        self.last = least + (remainder - least).rem_euclid(divisor);
        self.last
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn other_spellings_are_not_ids() {
        for text in [
            "conv_1",
            "conv_+00000000000000a",
            "conv_000000000000000A",
            "conv_ffffffffffffffff",
            "msg_000000000000000a",
        ] {
            assert_eq!(ConversationId::parse(text), None, "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn writers_with_different_remainders_never_make_one_id(last in 0..1_i64 << 62, time in 0..1_i64 << 42) {
            let now = Timestamp::from_millis(time);
            for remainder in [0, 1, 63] {
                let mut ids = IdSequence::after(last);
                let first = ids.next_with_remainder(now, 64, remainder);
                let second = ids.next_with_remainder(now, 64, remainder);
                prop_assert!(last < first && first < second);
                prop_assert_eq!([first % 64, second % 64], [remainder; 2]);
            }
        }

        #[test]
        fn ids_grow_whatever_the_clock_does(times in prop::collection::vec(0..1_i64 << 42, 1..50)) {
            let mut ids = IdSequence::default();
            let mut last = 0;
            for time in times {
                let id = ConversationId(ids.next(Timestamp::from_millis(time)));
                prop_assert!(id.0 > last);
                prop_assert_eq!(ConversationId::parse(&id.to_string()), Some(id));
                last = id.0;
            }
        }
    }
}
