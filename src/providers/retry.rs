//! Whether and when to call the provider again after it did not take a message.

use std::time::Duration;

use crate::domain::failure::{Code, Failure, Refusal};

/// Why one call to the provider gave no message id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SendFault {
    /// The provider answered, and said no.
    Refused(Refusal),
    /// No connection was made, so the provider cannot have the message.
    Unreachable { cause: String },
    /// The request may have arrived. Sending again could deliver the message twice.
    Unknown { cause: String },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retry {
    pub after: Duration,
    /// The fault is the number's, so its other conversations wait too.
    pub holds_number: bool,
}

/// What a failed call says about the calls after it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultClass {
    /// The number sends nothing until its operator mends something, such as a token or a payment method.
    SetUp,
    /// The provider is down, or cannot be reached.
    Downtime,
    /// The provider wants fewer calls.
    Throttle,
    /// The fault is this message's own, or nothing is known of it.
    Other,
}

/// Meta's code for a number's throughput.
const THROUGHPUT: i64 = 130_429;

impl FaultClass {
    /// Classifies the failure of a send, whether it came in the provider's answer or in a later status.
    pub fn of(failure: &Failure) -> Self {
        if failure.code == Code::MetaUnreachable {
            return Self::Downtime;
        }
        match &failure.refusal {
            Some(refusal) => Self::of_refusal(refusal),
            None => failure.provider_code.map_or(Self::Other, Self::of_code),
        }
    }

    pub fn of_refusal(refusal: &Refusal) -> Self {
        match (code_of(refusal), refusal.subcode()) {
            // Meta says the same of an object that does not exist and of one that the token may not see.
            (Some(100), Some(33)) => Self::SetUp,
            (Some(code), _) => Self::of_code(code),
            // 360dialog refuses a key, or an account that has not paid, with no code of Meta's.
            (None, _) if matches!(refusal.http_status, 401..=403) => Self::SetUp,
            (None, _) => Self::Other,
        }
    }

    fn of_code(code: i64) -> Self {
        match code {
            // The token, and its permissions.
            0 | 3 | 10 | 190 | 200..=299 | 131_005 => Self::SetUp,
            // A blocked or locked account, a payment fault, and a number that is not registered.
            368 | 131_031 | 131_042 | 131_045 | 133_010 => Self::SetUp,
            2 | 131_016 | 131_057 | 133_004 => Self::Downtime,
            4 | 80_007 | THROUGHPUT | 131_056 => Self::Throttle,
            _ => Self::Other,
        }
    }

    /// Whether the same message may go through later.
    pub fn may_pass(self) -> bool {
        self != Self::Other
    }

    /// Whether the number's other messages would fail too.
    pub fn is_outage(self) -> bool {
        matches!(self, Self::SetUp | Self::Downtime)
    }
}

/// Returns Meta's code, or the one that Meta would give for a throttle that came without it.
fn code_of(refusal: &Refusal) -> Option<i64> {
    // 360dialog throttles with HTTP 400 and these words.
    if refusal
        .reason()
        .contains("exceeded the endpoint rate limit")
    {
        return Some(THROUGHPUT);
    }
    if refusal.code().is_none() && refusal.http_status == 429 {
        return Some(THROUGHPUT);
    }
    refusal.code()
}

/// The retries that one send has had. Each kind of fault has its own schedule.
#[derive(Default)]
pub struct Retries {
    schedules_used: Vec<&'static [u64]>,
}

impl Retries {
    /// Returns when to try again after this fault, or `None` to give up.
    pub fn after(&mut self, fault: &SendFault) -> Option<Retry> {
        let (waits_ms, holds_number) = fault.schedule()?;
        let used = self.schedules_used.iter().filter(|used| **used == waits_ms);
        let after = Duration::from_millis(*waits_ms.get(used.count())?);
        self.schedules_used.push(waits_ms);
        Some(Retry {
            after,
            holds_number,
        })
    }
}

impl SendFault {
    /// Reports a fault on our own side, before the provider has seen anything.
    pub fn not_begun(cause: impl ToString) -> Self {
        Self::Unreachable {
            cause: cause.to_string(),
        }
    }

    /// Reports a customer's file that no later try will fetch either.
    pub fn undownloadable(reason: &str) -> Self {
        Self::Refused(Refusal::like_meta(
            400,
            131_052,
            "Media download error",
            reason,
        ))
    }

    /// Returns the label in `replyline_provider_sends_total`.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Refused(_) => "refused",
            Self::Unreachable { .. } => "unreachable",
            Self::Unknown { .. } => "unknown",
        }
    }

    /// Returns the waits in milliseconds, and whether they hold the whole number.
    fn schedule(&self) -> Option<(&'static [u64], bool)> {
        Some(match self {
            Self::Unknown { .. } => return None,
            Self::Unreachable { .. } => (&[250, 1000, 2000, 4000, 8000], false),
            Self::Refused(refusal) => match code_of(refusal)? {
                THROUGHPUT => (&[1000, 1000, 2000, 4000, 8000, 16_000, 30_000], true),
                // Too many to this recipient.
                131_056 => (&[1000, 4000, 16_000, 64_000, 256_000], false),
                // The app's or the business account's call quota.
                4 | 80_007 => (&[5000, 30_000, 120_000, 300_000], true),
                // Outage, overload or maintenance; a throughput upgrade takes up to a minute.
                2 | 131_016 | 131_057 | 133_004 => {
                    (&[500, 1000, 2000, 4000, 8000, 16_000, 30_000], false)
                }
                // "Something went wrong".
                131_000 => (&[500, 1000, 2000], false),
                // Either a bad request or a server fault.
                1 => (&[500], false),
                _ => return None,
            },
        })
    }

    /// Converts the fault of a request that sends no message, for which an unknown outcome is only a failure.
    pub fn of_other_request(self) -> Failure {
        let (cause, failure) = match self {
            Self::Unreachable { .. } => return self.into(),
            Self::Refused(refusal) => (refusal.reason(), refusal.into()),
            Self::Unknown { cause } => (cause, Failure::invalid("")),
        };
        Failure {
            code: Code::MetaError,
            message: format!("The request to the provider failed: {cause}"),
            ..failure
        }
    }
}

impl From<SendFault> for Failure {
    fn from(fault: SendFault) -> Self {
        match fault {
            SendFault::Refused(refusal) => refusal.into(),
            SendFault::Unreachable { cause } => Self::new(
                Code::MetaUnreachable,
                format!("The provider could not be reached, and nothing was sent: {cause}."),
            ),
            SendFault::Unknown { cause } => Self::unknown_outcome(&cause),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn refused(code: i64, http_status: u16) -> SendFault {
        SendFault::Refused(Refusal::like_meta(http_status, code, "", ""))
    }

    fn all_retries(retries: &mut Retries, fault: &SendFault) -> Vec<(u64, bool)> {
        let all = std::iter::from_fn(|| retries.after(fault)).take(100);
        all.map(|retry| (retry.after.as_secs(), retry.holds_number))
            .collect()
    }

    #[test]
    fn throttling_holds_the_number_or_only_the_recipient_each_on_its_own_schedule() {
        let mut retries = Retries::default();
        assert_eq!(
            all_retries(&mut retries, &refused(130_429, 400))[0],
            (1, true)
        );
        let waits = all_retries(&mut retries, &refused(131_056, 400));
        assert_eq!(
            waits,
            [
                (1, false),
                (4, false),
                (16, false),
                (64, false),
                (256, false)
            ]
        );
    }

    #[test]
    fn an_unknown_outcome_is_never_retried() {
        let unknown = SendFault::Unknown {
            cause: String::new(),
        };
        assert_eq!(Retries::default().after(&unknown), None);
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn the_code_decides_and_retries_end(
            code in prop::sample::select(vec![0, 1, 2, 3, 4, 190, 130_429, 131_000, 131_047]),
            status in 400..600_u16,
        ) {
            let retries = |status| all_retries(&mut Retries::default(), &refused(code, status));
            prop_assert_eq!(retries(status), retries(400));
            prop_assert!(retries(status).len() < 8);
        }
    }
}
