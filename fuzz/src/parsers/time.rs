//! Times: what is shown is read back, and an offset moves a time by just that much.

use replyline::internals::Timestamp;

pub fn check(text: &str) {
    let counted = text
        .as_bytes()
        .first_chunk()
        .map(|bytes| Timestamp::from_millis(i64::from_le_bytes(*bytes) >> 15));
    for time in [Timestamp::parse(text), counted].into_iter().flatten() {
        let shown = time.to_string();
        assert_eq!(Timestamp::parse(&shown), Some(time));
        assert_eq!(
            serde_json::from_str(&format!("\"{shown}\"")).ok(),
            Some(time)
        );
        let midnight = time.millis() - time.millis() % 86_400_000;
        assert_eq!(
            Timestamp::parse(&shown[..10]),
            Some(Timestamp::from_millis(midnight))
        );
        for (offset, minutes) in [("+05:30", 330), (" 01:00", 60), ("-08:00", -480)] {
            let moved = Timestamp::from_millis(time.millis() - minutes * 60_000);
            assert_eq!(Timestamp::parse(&shown.replace('Z', offset)), Some(moved));
        }
    }
}
