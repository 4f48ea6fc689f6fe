//! Tokens for links that need no key: each says what it is for, and is good until a set time.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD as BASE64, Engine};
use ring::hmac;

use crate::domain::time::Timestamp;

pub struct Signer(hmac::Key);

impl Signer {
    pub fn new(secret: &[u8]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret))
    }

    /// The claims can be read by whoever has the token. `purpose` is only signed.
    pub fn sign(&self, purpose: &str, claims: &str, until: Timestamp) -> String {
        let payload = BASE64.encode(format!("{} {claims}", until.seconds()));
        let tag = hmac::sign(&self.0, format!("{payload} {purpose}").as_bytes());
        format!("{payload}.{}", BASE64.encode(tag))
    }

    pub fn claims(&self, purpose: &str, token: &str, now: Timestamp) -> Option<String> {
        let (payload, tag) = token.split_once('.')?;
        let text = String::from_utf8(BASE64.decode(payload).ok()?).ok()?;
        hmac::verify(
            &self.0,
            format!("{payload} {purpose}").as_bytes(),
            &BASE64.decode(tag).ok()?,
        )
        .ok()?;
        let (until, claims) = text.split_once(' ')?;
        (now.seconds() < until.parse().ok()?).then(|| claims.to_owned())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
            #![proptest_config(crate::domain::seeded())]
            #[test]
            fn a_token_is_good_only_whole_for_its_purpose_and_time(claims in ".{0,12}", cut: prop::sample::Index) {
                let signer = Signer::new(b"one");
    let at = Timestamp::from_seconds;
                let mut token = signer.sign("file", &claims, at(10));
                prop_assert_eq!(signer.claims("file", &token, at(9)), Some(claims));
                prop_assert_eq!(signer.claims("file", &token, at(10)), None);
                prop_assert_eq!(signer.claims("callback", &token, at(9)), None);
                prop_assert_eq!(Signer::new(b"two").claims("file", &token, at(9)), None);
                token.remove(cut.index(token.len()));
                prop_assert_eq!(signer.claims("file", &token, at(9)), None);
            }
        }
}
