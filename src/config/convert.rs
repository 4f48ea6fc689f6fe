//! From a setting's text to its value. An error finishes the sentence "`name` ...".

use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroU32;
use std::time::Duration;

use redis::IntoConnectionInfo;
use tokio_postgres::config::SslMode;

use super::{CertificateCheck, PostgresUrl};
use crate::domain::credential::{APP_KEY_PREFIX, KEY_PREFIX, Secret};
use crate::domain::identity::phone_digits;

const MIN_KEY_CHARS: usize = 19;
const MAX_COUNT: u32 = 100_000_000;
const MAX_DURATION: Duration = Duration::from_secs(24 * 60 * 60);

fn checked(typed: &str, is_valid: bool, complaint: &str) -> Result<String, String> {
    if typed.is_empty() {
        return Err("is empty; give it a value".into());
    }
    if !is_valid {
        return Err(complaint.to_owned());
    }
    Ok(typed.to_owned())
}

fn is_word(typed: &str) -> bool {
    (typed.bytes()).all(|b| b.is_ascii_alphanumeric() || b == b'_' || b == b'-')
}

pub fn text(typed: &str) -> Result<String, String> {
    let is_valid = !typed.contains(char::is_control);
    checked(
        typed,
        is_valid,
        "has a control character; put backslashes in 'single quotes'",
    )
}

pub fn name(typed: &str) -> Result<String, String> {
    let is_valid = is_word(typed) && typed.len() <= 64;
    checked(
        typed,
        is_valid,
        "may have only letters, digits, `_` and `-`, and at most 64",
    )
}

pub fn graph_id(typed: &str) -> Result<String, String> {
    let complaint = "must be the id that Meta shows, such as \"106540352242922\"";
    checked(typed, is_word(typed), complaint)
}

pub fn token(typed: &str) -> Result<Secret, String> {
    let is_valid = typed.bytes().all(|b| b.is_ascii_graphic());
    checked(
        typed,
        is_valid,
        "has a space or an unusual character; copy it again",
    )
    .map(Secret::from)
}

/// Reads a secret that its owner makes up, and that may therefore hold spaces.
pub fn secret_text(typed: &str) -> Result<Secret, String> {
    text(typed).map(Secret::from)
}

pub fn long_token(typed: &str) -> Result<Secret, String> {
    checked(
        typed,
        typed.len() >= 16,
        "needs at least 16 characters; try `openssl rand -hex 16`",
    )
    .and_then(|typed| token(&typed))
}

pub fn api_key(typed: &str) -> Result<Secret, String> {
    let has_prefix = typed.starts_with(KEY_PREFIX) || typed.starts_with(APP_KEY_PREFIX);
    let is_valid = has_prefix && typed.len() >= MIN_KEY_CHARS && is_word(typed);
    let complaint = "must each be `pk_` or `ak_` and at least 16 random letters or digits; \
                     try `echo pk_$(openssl rand -hex 16)`";
    checked(typed, is_valid, complaint).map(Secret::from)
}

pub fn phone(typed: &str) -> Result<String, String> {
    phone_digits(typed).ok_or("must be an international number, such as \"+15550100000\"".into())
}

pub fn address(typed: &str) -> Result<SocketAddr, String> {
    let first = typed.to_socket_addrs().ok().and_then(Iterator::min);
    first.ok_or("must be an address and a port, such as \"127.0.0.1:8080\"".into())
}

pub fn address_range(typed: &str) -> Result<ipnet::IpNet, String> {
    let one = || typed.parse::<std::net::IpAddr>().map(Into::into);
    (typed.parse().or_else(|_| one())).map_err(|_| {
        "must each be an address or a range, such as \"127.0.0.1\" or \"10.0.0.0/8\"".into()
    })
}

pub fn url(typed: &str) -> Result<String, String> {
    let is_plain = |url: &reqwest::Url| {
        matches!(url.scheme(), "http" | "https") && url.query().or(url.fragment()).is_none()
    };
    let url = reqwest::Url::parse(typed).ok().filter(is_plain);
    let url = url.ok_or("must be a URL that starts with https:// or http:// and has no query")?;
    Ok(url.as_str().trim_end_matches('/').to_owned())
}

/// Spells a host as a URL would, except that an IPv6 address has no brackets.
pub fn host(typed: &str) -> Result<String, String> {
    if let Ok(address) = typed.trim_matches(['[', ']']).parse::<std::net::IpAddr>() {
        return Ok(address.to_string());
    }
    let complaint = "must each be one host name or address, with no scheme or port";
    if typed.contains([':', '/', '@', '*']) {
        return Err(complaint.into());
    }
    let url = reqwest::Url::parse(&format!("http://{typed}")).map_err(|_| complaint)?;
    let host = url.host_str().ok_or(complaint)?;
    Ok(host.to_owned())
}

pub fn boolean(typed: &str) -> Result<bool, String> {
    (typed.to_lowercase().parse()).map_err(|_| "must be true or false".into())
}

pub fn whole_number(typed: &str) -> Result<u32, String> {
    let number = typed.parse().ok().filter(|number| *number <= MAX_COUNT);
    number.ok_or_else(|| format!("must be a whole number, at most {MAX_COUNT}"))
}

pub fn positive(typed: &str) -> Result<NonZeroU32, String> {
    NonZeroU32::new(whole_number(typed)?).ok_or("must be at least 1".into())
}

/// Each connection has a thread, so a mistyped count must not start thousands.
pub fn connection_count(typed: &str) -> Result<NonZeroU32, String> {
    match positive(typed) {
        Ok(count) if count.get() <= 64 => Ok(count),
        _ => Err("must be a whole number from 1 to 64".into()),
    }
}

pub fn duration(typed: &str) -> Result<Duration, String> {
    let duration = humantime::parse_duration(typed).ok();
    (duration.filter(|duration| *duration <= MAX_DURATION))
        .ok_or("must be a time with its unit, such as \"30s\" or \"500ms\", at most \"24h\"".into())
}

pub fn positive_duration(typed: &str) -> Result<Duration, String> {
    let duration = Some(duration(typed)?).filter(|duration| duration.as_millis() > 0);
    duration.ok_or("must be at least \"1ms\"".into())
}

pub fn long_duration(typed: &str) -> Result<Duration, String> {
    let duration = humantime::parse_duration(typed)
        .ok()
        .filter(|duration| *duration <= 365 * MAX_DURATION);
    duration.ok_or("must be a time with its unit, such as \"3d\", at most a year".into())
}

/// Takes a day at least, so that "3m", which is minutes, cannot empty a store that was meant to keep three months.
pub fn lifetime(typed: &str) -> Result<Duration, String> {
    let lifetime = humantime::parse_duration(typed)
        .ok()
        .filter(|time| *time >= MAX_DURATION);
    lifetime.ok_or(
        "must be a time of at least a day, such as \"30d\" or \"2years\"; leave it out to \
        keep everything"
            .into(),
    )
}

pub fn lease(typed: &str) -> Result<Duration, String> {
    let lease = Some(duration(typed)?).filter(|lease| lease.as_secs() > 0);
    lease.ok_or("must be at least \"1s\"".into())
}

/// TLS is off unless it is asked for. The certificate is then checked in full, unless `sslmode` asks for less.
pub fn postgres_url(typed: &str) -> Result<PostgresUrl, String> {
    if typed.matches("sslmode=").count() > 1 {
        return Err("has `sslmode` more than once".into());
    }
    let mut certificate_check = CertificateCheck::AuthorityAndName;
    if typed.contains("sslmode=verify-ca") {
        certificate_check = CertificateCheck::Authority;
    } else if typed.contains("sslmode=no-verify") {
        certificate_check = CertificateCheck::Nothing;
    }
    // The client library knows only `require`, and leaves the certificate to us.
    let typed = typed
        .replace("sslmode=no-verify", "sslmode=require")
        .replace("sslmode=verify-full", "sslmode=require")
        .replace("sslmode=verify-ca", "sslmode=require");
    let parsed = typed
        .parse()
        .ok()
        .filter(|config: &tokio_postgres::Config| !config.get_hosts().is_empty());
    let mut config = parsed.ok_or(
        "must look like \"postgres://user:password@host/database\", with special characters \
         percent-encoded; give a certificate authority in `ca_file`, not in the URL",
    )?;
    match config.get_ssl_mode() {
        SslMode::Prefer if typed.contains("sslmode=") => {
            return Err("needs `sslmode=require` or `sslmode=disable`".into());
        }
        SslMode::Prefer => {
            config.ssl_mode(SslMode::Disable);
        }
        _ => {}
    }
    Ok(PostgresUrl {
        config,
        certificate_check,
    })
}

pub fn redis_url(typed: &str) -> Result<Secret, String> {
    let complaint =
        "must look like \"redis://:password@host:6379\", or start with rediss:// for TLS";
    checked(typed, typed.into_connection_info().is_ok(), complaint).map(Secret::from)
}
