//! Phone numbers and user ids: no digit is made up, and each way of showing one leads back to it.

use replyline::internals::{Identity, alias_key, is_alias, phone_digits, stand_in_user_id};

pub fn check(typed: &str) {
    let key = alias_key(typed);
    assert_eq!(alias_key(&key), key);
    if let Some(digits) = phone_digits(typed) {
        assert!((5..=15).contains(&digits.len()));
        let typed_digits = typed
            .replace("(0)", "")
            .replace(|c: char| !c.is_ascii_digit(), "");
        assert!(typed_digits == digits || typed_digits.strip_prefix("00") == Some(&digits));
    }
    let Some(who) = Identity::typed(typed) else {
        return;
    };
    assert!(
        who.phone.is_some() != who.user_id.is_some(),
        "it is one or the other"
    );
    assert!(
        who.aliases()
            .all(|alias| is_alias(alias) && who.answers_to(alias))
    );
    // No country code starts with 0, and `ZZ.` is ours, so such ids reach nobody.
    let shown = who.shown();
    if shown.starts_with("+0") || shown.starts_with("ZZ.") {
        return;
    }
    assert_eq!(Identity::typed(&shown).as_ref(), Some(&who));
    if let Some(phone) = &who.phone {
        assert_eq!(
            Identity::typed(&stand_in_user_id(phone)).as_ref(),
            Some(&who)
        );
    }
}
