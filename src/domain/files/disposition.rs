//! Reading a file's name from a `Content-Disposition` header.
//!
//! Servers often break the header's grammar, with spaces outside quotes or with raw UTF-8. Browsers read those names
//! whole, and a strict parser would cut or drop them.

use base64::prelude::{BASE64_STANDARD, Engine};
use encoding_rs::{Encoding, WINDOWS_1252};
use percent_encoding::percent_decode_str;

/// Returns the name in the header's `filename*`, or else in its `filename`. It still needs `clean_name`.
pub fn name_in_disposition(header: &[u8]) -> Option<String> {
    let header = match str::from_utf8(header) {
        Ok(text) => text.into(),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(header).0,
    };
    let parameters = parameters_of(&header);
    let value_of = |wanted: &str| {
        let (_, value) = parameters
            .iter()
            .find(|(name, _)| name.eq_ignore_ascii_case(wanted))?;
        Some(value.as_str()).filter(|value| !value.is_empty())
    };
    if let Some(name) = value_of("filename*").and_then(extended_value) {
        return Some(name);
    }
    let name = value_of("filename")?;
    if let Some(decoded) = encoded_words(name) {
        return Some(decoded);
    }
    let decoded = percent_decode_str(name).decode_utf8();
    Some(decoded.unwrap_or(name.into()).into_owned())
}

fn parameters_of(header: &str) -> Vec<(&str, String)> {
    let mut parameters = Vec::new();
    let mut rest = header;
    while let Some((before, after)) = rest.split_once('=') {
        let name = before.rsplit([';', ',']).next().unwrap_or_default().trim();
        let after = after.trim_start();
        let value;
        (value, rest) = match after.strip_prefix('"') {
            Some(quoted) => quoted_value(quoted),
            None => bare_value(after),
        };
        parameters.push((name, value));
    }
    parameters
}

/// Returns the value, and what follows it. A quote ends it only before a semicolon or the header's end.
fn quoted_value(text: &str) -> (String, &str) {
    let mut value = String::new();
    let mut rest = text;
    while let Some(c) = rest.chars().next() {
        rest = &rest[c.len_utf8()..];
        if c == '\\' && rest.starts_with(['"', '\\']) {
            value.push_str(&rest[..1]);
            rest = &rest[1..];
        } else if c == '"' && matches!(rest.trim_start().chars().next(), None | Some(';')) {
            break;
        } else {
            value.push(c);
        }
    }
    (value, rest)
}

/// Returns the value, and what follows it. A semicolon ends it only if another parameter or nothing follows.
fn bare_value(text: &str) -> (String, &str) {
    let is_end = |at: &usize| {
        let next = text[at + 1..].split(';').next().unwrap_or_default();
        next.contains('=') || next.trim().is_empty()
    };
    let end = text.match_indices(';').map(|(at, _)| at).find(is_end);
    let (value, rest) = text.split_at(end.unwrap_or(text.len()));
    (value.trim().trim_matches('\'').to_owned(), rest)
}

/// Decodes `UTF-8'en'a%20b`, as RFC 8187 has it.
fn extended_value(value: &str) -> Option<String> {
    let (charset, rest) = value.split_once('\'')?;
    let (_language, encoded) = rest.split_once('\'')?;
    let bytes: Vec<u8> = percent_decode_str(encoded).collect();
    decode(charset, &bytes)
}

/// Decodes a value made of words like `=?UTF-8?B?YQ==?=`, which servers borrow from email.
fn encoded_words(value: &str) -> Option<String> {
    let mut decoded = String::new();
    for word in value.split_whitespace() {
        let mut parts = word.strip_prefix("=?")?.strip_suffix("?=")?.splitn(3, '?');
        let (charset, method, text) = (parts.next()?, parts.next()?, parts.next()?);
        let bytes = if method.eq_ignore_ascii_case("b") {
            BASE64_STANDARD.decode(text).ok()?
        } else {
            let percent_encoded = text.replace('%', "%25").replace('=', "%").replace('_', " ");
            percent_decode_str(&percent_encoded).collect()
        };
        decoded += &decode(charset, &bytes)?;
    }
    Some(decoded)
}

fn decode(charset: &str, bytes: &[u8]) -> Option<String> {
    let encoding = Encoding::for_label(charset.as_bytes())?;
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes)?;
    Some(text.into_owned())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_name_is_read_whole_however_its_server_writes_it() {
        let cases: [(&[u8], &str); 11] = [
            (b"attachment; filename=Invoice-7.pdf", "Invoice-7.pdf"),
            (
                b"attachment; filename=Invoice 7, final; paid.pdf",
                "Invoice 7, final; paid.pdf",
            ),
            (b"inline;FileName = \"a; b=c.pdf\"; size=5", "a; b=c.pdf"),
            (
                br#"attachment; filename="The \"A\" list.pdf""#,
                "The \"A\" list.pdf",
            ),
            (
                br#"attachment; filename="The "A" list.pdf""#,
                "The \"A\" list.pdf",
            ),
            (
                b"attachment; filename=\"?.pdf\"; filename*=UTF-8''%E2%82%AC%20a.pdf",
                "€ a.pdf",
            ),
            ("filename=\"Счёт 7.pdf\"".as_bytes(), "Счёт 7.pdf"),
            (b"attachment; filename=\"Caf\xe9.pdf\";", "Café.pdf"),
            (
                b"attachment; filename=\"Caf%C3%A9%20100%.pdf\"",
                "Café 100%.pdf",
            ),
            (
                b"attachment; filename=\"=?UTF-8?B?Q2Fmw6kucGRm?=\"",
                "Café.pdf",
            ),
            (
                b"attachment; filename==?ISO-8859-1?Q?Caf=E9_7.pdf?=",
                "Café 7.pdf",
            ),
        ];
        for (header, name) in cases {
            assert_eq!(name_in_disposition(header).as_deref(), Some(name));
        }
        assert_eq!(name_in_disposition(b"attachment; name=file"), None);
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn a_quoted_name_comes_back(name in "[aé;,\"\\\\ ']{0,8}x") {
            let escaped = name.replace('\\', r"\\").replace('"', "\\\"");
            let header = format!("attachment; filename=\"{escaped}\"; size=1");
            prop_assert_eq!(name_in_disposition(header.as_bytes()), Some(name));
        }
    }
}
