//! Making the accounts, admins and keys that the settings call for.

use anyhow::{anyhow, bail};

use crate::accounts::{AccountSetup, Accounts, KeyOrigin, NewAdmin, NewKey, hash_password};
use crate::config::Settings;
use crate::domain::credential::{KEY_PREFIX, Secret};
use crate::domain::ids::AccountId;

const STARTER_ADMIN: &str = "admin";

/// Returns the starter account's key, if this is its first start.
pub async fn apply(settings: &Settings, store: &Accounts) -> anyhow::Result<Option<Secret>> {
    let mut missing = Vec::new();
    for (account, admin) in settings
        .accounts
        .iter()
        .filter_map(|account| Some((account, account.admin.as_ref()?)))
    {
        match store.account_of_user(admin.username.clone()).await? {
            None => missing.push(new_admin(&account.id, &admin.username, &admin.password).await?),
            Some(owner) if owner == account.id => {}
            Some(owner) => bail!(
                "the admin of account `{}` cannot be called `{}`: that user belongs to account \
                 `{owner}` in this data folder; choose another `username`",
                account.id,
                admin.username
            ),
        }
    }
    for admin in missing {
        store.create_admin(admin, None).await?;
    }
    let accounts = settings.accounts.iter().map(|account| AccountSetup {
        id: account.id.clone(),
        keys: account.api_keys.clone(),
    });
    for key in store.apply_settings(accounts.collect()).await? {
        tracing::warn!(%key, "a key in the settings was revoked, and stays so; replace it");
    }
    if settings.is_starter && store.account_of_user(STARTER_ADMIN.into()).await?.is_none() {
        return first_start(settings, store).await;
    }
    Ok(None)
}

async fn first_start(settings: &Settings, store: &Accounts) -> anyhow::Result<Option<Secret>> {
    let account = &settings.accounts[0].id;
    let number = &settings.numbers[0];
    let key = Secret::generate(KEY_PREFIX);
    let password = Secret::generate("");
    let new_key = NewKey {
        account: account.clone(),
        name: "first".into(),
        secret: key.clone(),
        origin: KeyOrigin::Command,
        position: None,
    };
    let admin = new_admin(account, STARTER_ADMIN, &password).await?;
    if !store.create_admin(admin, Some(new_key)).await? {
        return Ok(None);
    }
    say!("First start. The key and the password are shown only now, so save them.\n");
    say!("  Account         {account}");
    say!("  Sandbox number  {} (+{})", number.id, number.phone);
    say!("  API key         {}", key.expose());
    say!("  Admin           {STARTER_ADMIN}");
    say!("  Password        {}\n", password.expose());
    Ok(Some(key))
}

async fn new_admin(
    account: &AccountId,
    username: &str,
    password: &Secret,
) -> anyhow::Result<NewAdmin> {
    Ok(NewAdmin {
        account: account.clone(),
        username: username.to_owned(),
        password_hash: hash_password(password.clone())
            .await
            .map_err(|failure| anyhow!(failure.message))?,
    })
}
