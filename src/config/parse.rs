//! Which settings a file may hold, and what makes each valid.

use std::cell::RefCell;
use std::collections::HashSet;
use std::num::NonZeroU32;
use std::time::Duration;

use toml::de::{DeTable, DeValue};

use super::convert::{
    address, address_range, api_key, boolean, connection_count, duration, host, lease, lifetime,
    long_duration, long_token, name, positive, positive_duration, postgres_url, redis_url,
    secret_text, text, token, url,
};
use super::number::number;
use super::table::{SettingsDocument, Table};
use super::transcription::transcription;
use super::{
    AccountSettings, AdminSettings, BucketKeys, BucketSettings, ClusterSettings, GroupSettings,
    Limits, OutboundSettings, ProviderReader, Secrets, Settings, SettingsFault, Timeouts,
    WebhookSettings,
};

use crate::domain::retention::Retention;

pub const TOP_LEVEL: [&str; 5] = [
    "listen",
    "public_url",
    "data_dir",
    "trusted_proxies",
    "metrics_token",
];
const RELOADED: [&str; 4] = ["accounts", "numbers", "metrics_token", "transcription"];

pub fn settings(
    text: &str,
    environment: &dyn Fn(&str) -> Option<String>,
    secrets: Secrets,
    providers: &[ProviderReader],
) -> Result<Settings, Vec<SettingsFault>> {
    let document = SettingsDocument {
        text,
        environment,
        secrets,
        faults: RefCell::default(),
    };
    let settings = match DeTable::parse(text) {
        // An empty file is more likely a failed export than a wish for the starter account.
        Ok(root) if root.get_ref().is_empty() => {
            document.report(
                0,
                "the file has no settings; leave out --config for the defaults".into(),
            );
            None
        }
        Ok(root) => {
            let root = root.get_ref();
            let mut settings =
                document.read(root, String::new(), 0, |table| top_level(table, providers));
            for (name, value) in root {
                let name: &str = name.get_ref();
                if !RELOADED.contains(&name) {
                    settings
                        .fixed
                        .insert(name.to_owned(), spelling(text, value));
                }
            }
            Some(settings)
        }
        Err(error) => {
            let offset = error.span().map_or(0, |span| span.start);
            document.report(offset, syntax_fault(text, offset, error.message()));
            None
        }
    };
    let mut faults = document.faults.take();
    faults.sort();
    match settings {
        Some(settings) if faults.is_empty() => Ok(settings),
        _ => Err(faults),
    }
}

/// Returns a value's text, in a form that does not depend on where in the file it stands.
fn spelling(text: &str, value: &toml::Spanned<DeValue<'_>>) -> String {
    match value.get_ref() {
        DeValue::Table(table) => (table.iter())
            .map(|(name, value)| format!("{}={};", name.get_ref(), spelling(text, value)))
            .collect(),
        _ => text[value.span()].to_owned(),
    }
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

fn top_level(table: &mut Table<'_>, providers: &[ProviderReader]) -> Settings {
    let starter = Settings::starter();
    let is_starter = !table.has("accounts") && !table.has("numbers");
    let mut accounts = Vec::new();
    let mut numbers = Vec::new();
    let mut unique = UniqueValues::default();
    table.each_table("accounts", |t| accounts.extend(account(t, &mut unique)));
    table.each_table("numbers", |t| {
        numbers.extend(number(t, &accounts, providers, &mut unique))
    });
    if is_starter {
        accounts = starter.accounts;
        numbers = starter.numbers;
    }
    Settings {
        listen: table.optional("listen", &address).unwrap_or(starter.listen),
        file: None,
        fixed: starter.fixed,
        public_url: table.optional("public_url", &url),
        trusted_proxies: table.list("trusted_proxies", &address_range),
        metrics_token: table.optional_secret("metrics_token", &long_token),
        retention: table.table("retention", retention).unwrap_or_default(),
        data_dir: (table.optional("data_dir", &text)).map_or(starter.data_dir, Into::into),
        cluster: table.table("cluster", cluster).flatten(),
        bucket: table.table("s3", bucket).flatten(),
        transcription: table.table("transcription", transcription).flatten(),
        outbound: table.table("outbound", outbound).unwrap_or_default(),
        groups: table.table("groups", groups).unwrap_or(starter.groups),
        webhooks: table
            .table("webhooks", webhooks)
            .unwrap_or(starter.webhooks),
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
pub(crate) use fields;

fn outbound(table: &mut Table<'_>) -> OutboundSettings {
    OutboundSettings {
        allow_private_targets: table
            .optional("allow_private_targets", &boolean)
            .unwrap_or(false),
        private_hosts: table.list("private_hosts", &host),
    }
}

fn retention(table: &mut Table<'_>) -> Retention {
    Retention {
        events: table.optional("events", &lifetime),
        messages: table.optional("messages", &lifetime),
        media: table.optional("media", &lifetime),
    }
}

fn bucket(table: &mut Table<'_>) -> Option<BucketSettings> {
    let bucket = table.required("bucket", &|typed| match name(&typed.replace('.', "-")) {
        Ok(_) => Ok(typed.to_owned()),
        Err(_) => Err("must be the bucket's name alone, such as \"relay-files\"".into()),
    });
    let region = table
        .optional("region", &name)
        .unwrap_or_else(|| "us-east-1".into());
    let endpoint = table.optional("endpoint", &url);
    // Amazon's certificates do not cover the host name of a bucket that has a dot in its own.
    let has_dot = bucket.as_ref().is_some_and(|name| name.contains('.'));
    let path_style = table
        .optional("path_style", &boolean)
        .unwrap_or(endpoint.is_some() || has_dot);
    let prefix = table
        .optional("prefix", &text)
        .map(|prefix| format!("{}/", prefix.trim_matches('/')));
    let mut keys = None;
    if table.optional("use_role", &boolean) == Some(true) {
        for name in ["access_key_id", "secret_access_key", "session_token"] {
            if table.has(name) {
                table.reject(name, "cannot go with `use_role = true`; remove one of them");
            }
        }
    } else {
        keys = Some(bucket_keys(table)?);
    }
    Some(BucketSettings {
        name: bucket?,
        endpoint: endpoint.unwrap_or_else(|| format!("https://s3.{region}.amazonaws.com")),
        region,
        prefix: prefix.filter(|prefix| prefix != "/").unwrap_or_default(),
        path_style,
        keys,
    })
}

fn bucket_keys(table: &mut Table<'_>) -> Option<BucketKeys> {
    let access_key_id = table.secret("access_key_id", &token);
    let secret_access_key = table.secret("secret_access_key", &token);
    let session_token = table.optional_secret("session_token", &token);
    Some(BucketKeys {
        access_key_id: access_key_id?,
        secret_access_key: secret_access_key?,
        session_token,
    })
}

const DEFAULT_CONNECTIONS: NonZeroU32 = NonZeroU32::new(4).unwrap();

fn cluster(table: &mut Table<'_>) -> Option<ClusterSettings> {
    let postgres = table.required("postgres_url", &postgres_url);
    let redis_url = table.secret("redis_url", &redis_url);
    let ca_file = table.optional("ca_file", &text).map(Into::into);
    let lease = table
        .optional("lease", &lease)
        .unwrap_or(Duration::from_secs(8));
    let stop_notice = table
        .optional("stop_notice", &duration)
        .unwrap_or(Duration::from_secs(2));
    let write_connections = table.optional("write_connections", &connection_count);
    let read_connections = table.optional("read_connections", &connection_count);
    Some(ClusterSettings {
        write_connections: write_connections.unwrap_or(DEFAULT_CONNECTIONS),
        read_connections: read_connections.unwrap_or(DEFAULT_CONNECTIONS),
        postgres: postgres?,
        redis_url: redis_url?,
        ca_file,
        ca_certificates: None,
        lease,
        stop_notice,
    })
}

fn groups(table: &mut Table<'_>) -> GroupSettings {
    fields!(
        table,
        GroupSettings {
            window: positive,
            ack_timeout: positive_duration,
            max_working_time: positive_duration,
            pong_timeout: positive_duration,
            max_attempts: positive
        }
    )
}

fn webhooks(table: &mut Table<'_>) -> WebhookSettings {
    fields!(
        table,
        WebhookSettings {
            concurrency: positive,
            timeout: positive_duration,
            agent_timeout: positive_duration,
            first_retry: positive_duration,
            give_up_after: long_duration
        }
    )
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
            widget_queued_sends_per_conversation: positive,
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
pub struct UniqueValues(HashSet<(&'static str, &'static str, String)>);

impl UniqueValues {
    pub fn claim(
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

fn account(table: &mut Table<'_>, unique: &mut UniqueValues) -> Option<AccountSettings> {
    let id = table.required("id", &name);
    let api_keys = table.secrets("api_keys", &api_key);
    for key in &api_keys {
        unique.claim(table, "key", "api_keys", key.expose());
    }
    let admin = table.table("admin", |admin| {
        let username = admin.required("username", &text);
        let password = admin.secret("password", &secret_text);
        unique.claim(admin, "admin", "username", username.as_ref()?);
        Some(AdminSettings {
            username: username?,
            password: password?,
        })
    });
    let partner_secret = table.optional_secret("partner_secret", &token);
    let signs_in_with_provider_key = table
        .optional("sign_in_with_provider_key", &boolean)
        .unwrap_or(false);
    unique.claim(table, "account", "id", id.as_ref()?);
    Some(AccountSettings {
        id: id?.as_str().into(),
        api_keys,
        admin: admin.flatten(),
        partner_secret,
        signs_in_with_provider_key,
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PIECES: &str = concat!(
        r"(\[\[numbers\]\]\n|\[\[accounts\]\]\n|\[limits\]\n|(id|account|admin|api_keys|provider|phone|x) = ",
        r#"|"a"|"meta"|"\$\{A\}"|"\$\{é"|\[|\]|\{|\}|7|é|\n){0,14}"#,
    );

    const PROVIDER: ProviderReader = ProviderReader {
        name: "meta",
        needs_phone_number_id: true,
        read: |table, _| Some(Box::new(table.secret("access_token", &token)?)),
    };

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn a_rejected_file_always_has_a_fault_on_one_of_its_lines(text in PIECES) {
            if let Err(faults) = settings(&text, &|_| None, Secrets::Needed, &[PROVIDER]) {
                prop_assert!(!faults.is_empty());
                prop_assert!(faults.iter().all(|fault| fault.line <= text.split('\n').count()));
            }
        }
    }
}
