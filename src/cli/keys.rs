//! `replyline keys`. These work on the store directly; a running relay sees the change at once.

use anyhow::{Context, bail};
use clap::Subcommand;

use crate::accounts::{KeyOrigin, KeyRecord, Keys, NewKey};
use crate::config::Settings;
use crate::domain::credential::{APP_KEY_PREFIX, KEY_PREFIX, Secret, is_key_name};
use crate::domain::ids::{AccountId, KeyId};
use crate::wiring;

#[derive(Subcommand)]
pub enum KeysCommand {
    /// Make a key and print it; only its hash is stored
    Create {
        /// The key's account; needed when there are several
        #[arg(long, value_name = "ID")]
        account: Option<String>,
        /// A name to know it by in the list
        #[arg(long, default_value = "")]
        name: String,
        /// Start at this key's position in the log, to replace it without a gap or a replay
        #[arg(long, value_name = "KEY_ID")]
        inherit: Option<String>,
        /// Make an `ak_` key, whose sockets get `event` frames in the Cloud API's shape
        #[arg(long)]
        app: bool,
    },
    /// List keys, with their ids and positions
    List {
        /// Only this account's
        #[arg(long, value_name = "ID")]
        account: Option<String>,
    },
    /// End a key, its widget tokens and their open sockets
    Revoke {
        /// The id from `keys list`, or the key itself
        #[arg(value_name = "KEY_ID")]
        key: String,
    },
}

pub async fn run(command: KeysCommand, settings: &Settings) -> anyhow::Result<()> {
    // With no file given, a missing store most likely means the wrong working directory.
    let may_create_store = matches!(command, KeysCommand::Create { .. }) && !settings.is_starter;
    let store = if may_create_store {
        wiring::open_for_command(settings).await?
    } else {
        super::existing_store(settings).await?
    };
    let store = Keys::new(&store);
    match command {
        KeysCommand::Create {
            account,
            name,
            inherit,
            app,
        } => {
            let prefix = if app { APP_KEY_PREFIX } else { KEY_PREFIX };
            create(&store, settings, account, name, inherit, prefix).await
        }
        KeysCommand::List { account } => {
            let account = account
                .map(|id| known_account(settings, Some(&id)))
                .transpose()?;
            list(&store.list(account).await?);
            Ok(())
        }
        KeysCommand::Revoke { key } => {
            let id = find(&store, key).await?.id;
            store.revoke(id).await?;
            say!("Revoked {id}. Its sockets close within a second.");
            Ok(())
        }
    }
}

async fn create(
    store: &Keys,
    settings: &Settings,
    account: Option<String>,
    name: String,
    inherit: Option<String>,
    prefix: &str,
) -> anyhow::Result<()> {
    if !is_key_name(&name) {
        bail!("--name takes one line of at most 64 characters");
    }
    let predecessor = match inherit {
        Some(key) => Some(find(store, key).await?),
        None => None,
    };
    let named = account
        .as_deref()
        .or(predecessor.as_ref().map(|key| &*key.account));
    let account = known_account(settings, named)?;
    if let Some(other) = predecessor.as_ref().filter(|key| key.account != account) {
        bail!(
            "{} belongs to account `{}`, not `{account}`",
            other.id,
            other.account
        );
    }
    let secret = Secret::generate(prefix);
    let key = NewKey {
        account: account.clone(),
        name,
        secret: secret.clone(),
        origin: KeyOrigin::Command,
        position: predecessor.and_then(|key| key.position),
    };
    let id = store.create(key).await?;
    // The key stands alone on standard output, for scripts.
    eprintln!("Made {id} for account `{account}`. The key is shown only now:");
    say!("{}", secret.expose());
    Ok(())
}

pub fn known_account(settings: &Settings, named: Option<&str>) -> anyhow::Result<AccountId> {
    let ids: Vec<&str> = settings
        .accounts
        .iter()
        .map(|account| &*account.id)
        .collect();
    match (named, &ids[..]) {
        (Some(id), _) if ids.contains(&id) => Ok(id.into()),
        (None, [only]) => Ok((*only).into()),
        (Some(id), _) => bail!(
            "there is no account `{id}`; the settings have: {}",
            ids.join(", ")
        ),
        (None, _) => bail!("choose an account with --account: {}", ids.join(", ")),
    }
}

async fn find(store: &Keys, named: String) -> anyhow::Result<KeyRecord> {
    let id = match KeyId::parse(&named) {
        Some(id) => Some(id),
        None => store.key_id(&named.into()).await?,
    };
    let found = store
        .list(None)
        .await?
        .into_iter()
        .find(|key| Some(key.id) == id);
    found.context("there is no such key; `replyline keys list` shows the ids")
}

fn list(keys: &[KeyRecord]) {
    let header = [
        "ID", "ACCOUNT", "KEY", "STATE", "FROM", "POSITION", "CREATED", "NAME",
    ];
    let mut rows = vec![header.map(String::from)];
    rows.extend(keys.iter().map(|key| {
        [
            key.id.to_string(),
            key.account.to_string(),
            format!("{}...", key.hint),
            key.revoked_at.map_or("active", |_| "revoked").into(),
            key.origin.clone(),
            key.position.map_or("-".into(), |seq| seq.to_string()),
            key.created_at.to_string(),
            key.name.clone(),
        ]
    }));
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let widths: [usize; 8] = std::array::from_fn(width);
    for row in &rows {
        let cells = row
            .iter()
            .zip(widths)
            .map(|(cell, width)| format!("{cell:width$}  "));
        say!("{}", cells.collect::<String>().trim_end());
    }
}
