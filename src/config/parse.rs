//! Which settings a file may hold, and what makes each valid.

use std::cell::RefCell;
use std::collections::HashSet;
use std::net::{SocketAddr, ToSocketAddrs};
use std::num::NonZeroU32;
use std::time::Duration;

use toml::de::DeTable;

use super::table::{Document, Table, suggest};
use super::{
    Account, Admin, Fault, Limits, Meta, Number, Pace, Provider, Secrets, Settings, Timeouts,
};
use crate::domain::credential::{KEY_PREFIX, Secret};
use crate::domain::identity::phone_digits;

pub const TOP_LEVEL: [&str; 3] = ["listen", "public_url", "data_dir"];
const PROVIDERS: [&str; 2] = ["meta", "sandbox"];
const MIN_KEY_CHARS: usize = 19;
const MAX_COUNT: u32 = 100_000_000;
const MAX_DURATION: Duration = Duration::from_secs(24 * 60 * 60);

pub fn settings(
    text: &str,
    environment: &dyn Fn(&str) -> Option<String>,
    secrets: Secrets,
) -> Result<Settings, Vec<Fault>> {
    let document = Document {
        text,
        environment,
        secrets,
        faults: RefCell::default(),
    };
    let settings = match DeTable::parse(text) {
        // More likely a failed export than a wish for the starter account.
        Ok(root) if root.get_ref().is_empty() => {
            document.report(
                0,
                "the file has no settings; leave out --config for the defaults".into(),
            );
            None
        }
        Ok(root) => Some(document.read(root.get_ref(), String::new(), 0, top_level)),
        Err(error) => {
            let offset = error.span().map_or(0, |span| span.start);
            document.report(offset, syntax_fault(text, offset, error.message()));
            None
        }
    };
    let mut faults = document.faults.take();
    faults.sort();
    settings.filter(|_| faults.is_empty()).ok_or(faults)
}

fn syntax_fault(text: &str, offset: usize, message: &str) -> String {
    let line = text
        .lines()
        .nth(super::line_at(text.as_bytes(), offset) - 1);
    let line = line.unwrap_or_default();
    let hint = if line.contains(['“', '”', '‘', '’']) {
        "; use straight quotes (\") in place of curly ones"
    } else if line.contains('\u{a0}') {
        "; this line has a no-break space, so type its spaces again"
    } else if line.contains('\\') {
        "; put a value with backslashes in 'single quotes'"
    } else {
        ""
    };
    format!("this is not valid TOML: {message}{hint}")
}

fn top_level(table: &mut Table<'_>) -> Settings {
    let starter = Settings::starter();
    let is_starter = !table.has("accounts") && !table.has("numbers");
    let (mut accounts, mut numbers) = (Vec::new(), Vec::new());
    let mut taken = Taken::default();
    table.each_table("accounts", |t| accounts.extend(account(t, &mut taken)));
    table.each_table("numbers", |t| {
        numbers.extend(number(t, &accounts, &mut taken))
    });
    if is_starter {
        (accounts, numbers) = (starter.accounts, starter.numbers);
    }
    if table.has("cluster") {
        table.reject(
            "cluster",
            "is not available in this version; remove it to run one node",
        );
    }
    // No URL can be given through the API in this version, so there is nothing to guard yet.
    table.table("outbound", |t| {
        t.optional("allow_private_targets", &boolean)
    });
    Settings {
        listen: table.optional("listen", &address).unwrap_or(starter.listen),
        public_url: table.optional("public_url", &url),
        data_dir: (table.optional("data_dir", &text)).map_or(starter.data_dir, Into::into),
        limits: table.table("limits", limits).unwrap_or(starter.limits),
        timeouts: table
            .table("timeouts", timeouts)
            .unwrap_or(starter.timeouts),
        accounts,
        numbers,
        is_starter,
    }
}

/// Reads the named fields of a struct that has a `DEFAULT`, each from the setting of its name.
macro_rules! fields {
    ($table:ident, $type:ident { $($field:ident: $convert:ident),* $(,)? }) => {
        $type {
            $($field: $table.optional(stringify!($field), &$convert)
                .unwrap_or($type::DEFAULT.$field),)*
        }
    };
}

fn limits(table: &mut Table<'_>) -> Limits {
    fields!(
        table,
        Limits {
            sockets_per_account: positive,
            widget_sockets_per_conversation: positive,
            frames_per_second: positive,
            requests_per_second: positive,
            widget_requests_per_second: positive,
            queued_sends_per_account: positive,
            queued_sends_per_conversation: positive,
        }
    )
}

fn timeouts(table: &mut Table<'_>) -> Timeouts {
    fields!(
        table,
        Timeouts {
            heartbeat: positive_duration,
            provider: positive_duration,
            idle_conversation: positive_duration,
            drain: duration,
        }
    )
}

/// Values that may appear only once in a file.
#[derive(Default)]
struct Taken(HashSet<(&'static str, &'static str, String)>);

impl Taken {
    fn claim(
        &mut self,
        table: &mut Table<'_>,
        kind: &'static str,
        name: &'static str,
        value: &str,
    ) {
        if !self.0.insert((kind, name, value.to_owned())) {
            table.reject(
                name,
                &format!("repeats an earlier {kind}'s; each needs its own"),
            );
        }
    }
}

fn account(table: &mut Table<'_>, taken: &mut Taken) -> Option<Account> {
    let id = table.required("id", &name);
    let api_keys = table.secrets("api_keys", &api_key);
    for key in &api_keys {
        taken.claim(table, "key", "api_keys", key.expose());
    }
    let admin = table.table("admin", |admin| {
        let username = admin.required("username", &text);
        let password = admin.secret("password", &|typed| text(typed).map(Secret::from));
        taken.claim(admin, "admin", "username", username.as_ref()?);
        Some(Admin {
            username: username?,
            password: password?,
        })
    });
    taken.claim(table, "account", "id", id.as_ref()?);
    Some(Account {
        id: id?.as_str().into(),
        api_keys,
        admin: admin.flatten(),
    })
}

fn number(table: &mut Table<'_>, accounts: &[Account], taken: &mut Taken) -> Option<Number> {
    let id = table.required("id", &name);
    let account = table.required("account", &|typed| {
        let known: Vec<&str> = accounts.iter().map(|account| &*account.id).collect();
        (known.contains(&typed).then(|| typed.into()))
            .ok_or_else(|| format!("names no `[[accounts]]` entry; {}", suggest(typed, &known)))
    });
    let phone = table.required("phone", &phone);
    let pace = fields!(
        table,
        Pace {
            sends_per_second: whole_number,
            recipient_burst: positive,
            recipient_interval: duration,
        }
    );
    let provider = match table.required("provider", &provider_name) {
        Some("meta") => meta(table, taken).map(Provider::Meta),
        Some(_) => {
            // Allowed so that a number can be switched between providers; the sandbox calls nobody.
            table.optional("phone_number_id", &graph_id);
            table.optional("waba_id", &graph_id);
            table.optional("base_url", &url);
            Some(Provider::Sandbox)
        }
        None => {
            table.skip_rest();
            return None;
        }
    };
    taken.claim(table, "number", "id", id.as_ref()?);
    Some(Number {
        id: id?.as_str().into(),
        account: account?,
        phone: phone?,
        pace,
        provider: provider?,
    })
}

fn meta(table: &mut Table<'_>, taken: &mut Taken) -> Option<Meta> {
    let phone_number_id = table.required("phone_number_id", &graph_id);
    let waba_id = table.optional("waba_id", &graph_id);
    let access_token = table.secret("access_token", &token);
    let app_secret = table.secret("app_secret", &token);
    let verify_token = table.secret("verify_token", &|typed| text(typed).map(Secret::from));
    let base_url = table.optional("base_url", &url);
    let api_version = table.optional("api_version", &api_version);
    taken.claim(
        table,
        "number",
        "phone_number_id",
        phone_number_id.as_ref()?,
    );
    Some(Meta {
        phone_number_id: phone_number_id?,
        waba_id,
        access_token: access_token?,
        app_secret: app_secret?,
        verify_token: verify_token?,
        base_url: base_url.unwrap_or_else(|| "https://graph.facebook.com".into()),
        api_version: api_version.unwrap_or_else(|| "v26.0".into()),
    })
}

fn checked(typed: &str, is_valid: bool, complaint: &str) -> Result<String, String> {
    match typed {
        "" => Err("is empty; give it a value".into()),
        _ if is_valid => Ok(typed.to_owned()),
        _ => Err(complaint.to_owned()),
    }
}

fn is_word(typed: &str) -> bool {
    (typed.bytes()).all(|b| b.is_ascii_alphanumeric() || b == b'_' || b == b'-')
}

fn text(typed: &str) -> Result<String, String> {
    let is_valid = !typed.contains(char::is_control);
    checked(
        typed,
        is_valid,
        "has a control character; put backslashes in 'single quotes'",
    )
}

fn name(typed: &str) -> Result<String, String> {
    let is_valid = is_word(typed) && typed.len() <= 64;
    checked(
        typed,
        is_valid,
        "may have only letters, digits, `_` and `-`, and at most 64",
    )
}

fn graph_id(typed: &str) -> Result<String, String> {
    let complaint = "must be the id that Meta shows, such as \"106540352242922\"";
    checked(typed, is_word(typed), complaint)
}

fn token(typed: &str) -> Result<Secret, String> {
    let is_valid = typed.bytes().all(|b| b.is_ascii_graphic());
    checked(
        typed,
        is_valid,
        "has a space or an unusual character; copy it again",
    )
    .map(Secret::from)
}

fn api_key(typed: &str) -> Result<Secret, String> {
    let is_valid = typed.starts_with(KEY_PREFIX) && typed.len() >= MIN_KEY_CHARS && is_word(typed);
    let complaint = "must each be `pk_` and at least 16 random letters or digits; \
                     try `echo pk_$(openssl rand -hex 16)`";
    checked(typed, is_valid, complaint).map(Secret::from)
}

fn api_version(typed: &str) -> Result<String, String> {
    let major = typed.trim_start_matches('v').trim_end_matches(".0");
    let major: u16 = major.parse().map_err(|_| "must look like \"v26.0\"")?;
    Ok(format!("v{major}.0"))
}

fn provider_name(typed: &str) -> Result<&'static str, String> {
    let known = PROVIDERS
        .into_iter()
        .find(|known| known.eq_ignore_ascii_case(typed));
    known.ok_or_else(|| {
        format!(
            "is not a provider in this version; {}",
            suggest(typed, &PROVIDERS)
        )
    })
}

fn phone(typed: &str) -> Result<String, String> {
    phone_digits(typed).ok_or("must be an international number, such as \"+15550100000\"".into())
}

fn address(typed: &str) -> Result<SocketAddr, String> {
    let first = typed.to_socket_addrs().ok().and_then(Iterator::min);
    first.ok_or("must be an address and a port, such as \"127.0.0.1:8080\"".into())
}

fn url(typed: &str) -> Result<String, String> {
    let is_plain = |url: &reqwest::Url| {
        matches!(url.scheme(), "http" | "https") && url.query().or(url.fragment()).is_none()
    };
    let url = reqwest::Url::parse(typed).ok().filter(is_plain);
    let url = url.ok_or("must be a URL that starts with https:// or http:// and has no query")?;
    Ok(url.as_str().trim_end_matches('/').to_owned())
}

fn boolean(typed: &str) -> Result<bool, String> {
    (typed.to_lowercase().parse()).map_err(|_| "must be true or false".into())
}

fn whole_number(typed: &str) -> Result<u32, String> {
    let number = typed.parse().ok().filter(|number| *number <= MAX_COUNT);
    number.ok_or_else(|| format!("must be a whole number, at most {MAX_COUNT}"))
}

fn positive(typed: &str) -> Result<NonZeroU32, String> {
    NonZeroU32::new(whole_number(typed)?).ok_or("must be at least 1".into())
}

fn duration(typed: &str) -> Result<Duration, String> {
    let duration = humantime::parse_duration(typed).ok();
    (duration.filter(|duration| *duration <= MAX_DURATION))
        .ok_or("must be a time with its unit, such as \"30s\" or \"500ms\", at most \"24h\"".into())
}

fn positive_duration(typed: &str) -> Result<Duration, String> {
    let duration = Some(duration(typed)?).filter(|duration| duration.as_millis() > 0);
    duration.ok_or("must be at least \"1ms\"".into())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PIECES: &str = r#"(\[\[numbers\]\]\n|\[\[accounts\]\]\n|\[limits\]\n|(id|account|admin|api_keys|provider|phone|x) = |"a"|"meta"|"\$\{A\}"|"\$\{é"|\[|\]|\{|\}|7|é|\n){0,14}"#;

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn a_rejected_file_always_has_a_fault_on_one_of_its_lines(text in PIECES) {
            if let Err(faults) = settings(&text, &|_| None, Secrets::Needed) {
                prop_assert!(!faults.is_empty());
                prop_assert!(faults.iter().all(|fault| fault.line <= text.split('\n').count()));
            }
        }
    }
}
