//! Users, and their passwords.

use axum::Json;
use axum::http::Method;
use serde_json::json;

use super::auth::{Call, Page, Part, id_in};
use super::error::{Answer, Created, created};
use super::input::Input;
use crate::accounts::{hash_password, no_such_user};
use crate::api::http::error::ApiResult;
use crate::domain::credential::Secret;
use crate::domain::ids::{GroupId, UserId};
use crate::domain::outgoing::Field;
use crate::domain::team::{Permissions, Reach, Role, User};

const MIN_PASSWORD_CHARS: usize = 8;
pub const MAX_PASSWORD_CHARS: usize = 1024;

/// Ids, or objects that have them.
pub fn ids(list: &Field<'_>) -> ApiResult<Option<Vec<i64>>> {
    let id = |item: &Field<'_>| {
        if item.object().is_ok() {
            item.get("id").integer()
        } else {
            item.integer()
        }
    };
    list.is_present()
        .then(|| list.list(0..=5000)?.iter().map(id).collect())
        .transpose()
}

fn role(input: &Input) -> ApiResult<Option<Role>> {
    input.get("profile").member_names()?;
    let role = input.get("profile").get("role");
    Ok(role
        .is_present()
        .then(|| role.one_of(&["admin", "user", "app"]))
        .transpose()?
        .and_then(Role::parse))
}

fn permissions(given: &Field<'_>, old: Permissions) -> ApiResult<Permissions> {
    given.member_names()?;
    let reach = |name: &str, old| match given.get(name) {
        field if field.is_present() => {
            field
                .one_of(&["own", "group", "all"])
                .map(|name| match name {
                    "own" => Reach::Own,
                    "group" => Reach::Group,
                    _ => Reach::All,
                })
        }
        _ => Ok(old),
    };
    Ok(Permissions {
        can_use_tags: given
            .get("can_use_tags")
            .optional_flag()?
            .unwrap_or(old.can_use_tags),
        can_read_chats: reach("can_read_chats", old.can_read_chats)?,
        can_write_to_chats: reach("can_write_to_chats", old.can_write_to_chats)?,
    })
}

/// Changes what the body names.
fn edit(user: &mut User, input: &Input, by_admin: bool) -> ApiResult<()> {
    let before = user.clone();
    let old_permissions = user.permissions();
    let name = input.get("username");
    if name.is_present() && name.string()? != user.username {
        user.username = username(&name)?;
    }
    let details = &mut user.details;
    for (name, text, limit) in [
        ("first_name", &mut details.first_name, 150),
        ("last_name", &mut details.last_name, 150),
        ("email", &mut details.email, 254),
    ] {
        if input.has(name) {
            *text = input.get(name).optional_words(limit)?.into();
        }
    }
    if !details.email.is_empty()
        && !details
            .email
            .split_once('@')
            .is_some_and(|(name, host)| !name.is_empty() && !host.is_empty())
    {
        return Err(input.get("email").fault("is not an e-mail address"));
    }
    let new_role = role(input)?.unwrap_or(user.role);
    let given = permissions(&input.get("permissions"), old_permissions)?;
    match (given != old_permissions, new_role != user.role) {
        (true, _) => details.permissions = Some(given),
        // What is only repeated does not outlast the role that it came with.
        (false, true) => details.permissions = None,
        (false, false) => {}
    }
    user.role = new_role;
    if let Some(mut groups) = ids(&input.get("groups"))? {
        groups.sort_unstable();
        user.groups = groups.into_iter().map(GroupId).collect();
    }
    user.is_active = input
        .get("is_active")
        .optional_flag()?
        .unwrap_or(user.is_active);
    before.may_become(user, by_admin)
}

fn username(field: &Field<'_>) -> ApiResult<String> {
    let name = field.words(150)?;
    name.bytes()
        .all(|b| b.is_ascii_alphanumeric())
        .then(|| name.into())
        .ok_or_else(|| field.fault("may have only the letters A to Z and digits"))
}

async fn view(call: &Call, id: UserId) -> Answer {
    let user = call.app.relay.views(call.scope()).await?.user(Some(id));
    Ok(Json(
        Some(user)
            .filter(|user| !user.is_null())
            .ok_or_else(no_such_user)?,
    ))
}

pub async fn list(call: Call, Page(paging): Page) -> Answer {
    let views = call.app.relay.views(call.scope()).await?;
    Ok(paging.page_of(
        views
            .directory
            .users
            .iter()
            .map(|user| views.user(Some(user.id))),
    ))
}

pub async fn current(call: Call) -> Answer {
    view(&call, call.user()?).await
}

pub async fn show(call: Call, id: Part) -> Answer {
    view(&call, UserId(id_in(id))).await
}

pub async fn create(call: Call, input: Input) -> Created {
    call.caller.require_admin()?;
    let mut input = input.shaped(&["profile", "permissions"], &["groups"]);
    input.members.remove("is_active");
    let new = (
        call.account(),
        username(&input.get("username"))?,
        role(&input)?.unwrap_or(Role::User),
    );
    let code = Secret::generate("");
    let user = call
        .app
        .relay
        .team
        .create_user(new, &code, move |user| edit(user, &input, true))
        .await?;
    let Json(mut view) = view(&call, user.id).await?;
    view["activation_url"] = format!(
        "{}/api/v1/activate/{}/",
        call.app.relay.links.base(),
        code.expose()
    )
    .into();
    created(view)
}

pub async fn change(call: Call, method: Method, id: Part, input: Input) -> Answer {
    let id = UserId(id_in(id));
    let input = input.shaped(&["profile", "permissions"], &["groups"]);
    if call.scope().user_id() != Some(id) {
        call.caller.require_admin()?;
    }
    if method == Method::PUT {
        input.get("username").string()?;
    }
    // A PUT may only be repeating what it has read.
    let cancels = method == Method::PATCH && input.get("is_active").optional_flag()? == Some(false);
    let by_admin = call.caller.require_admin().is_ok();
    call.app
        .relay
        .team
        .change_user(call.account(), id, move |user| edit(user, &input, by_admin))
        .await?;
    if cancels {
        call.app.relay.users.cancel_activation(id).await?;
    }
    view(&call, id).await
}

async fn set_password(call: &Call, user: UserId, field: Field<'_>) -> Answer {
    let password = field.words(MAX_PASSWORD_CHARS)?;
    field.count(
        password.chars().count(),
        "characters",
        MIN_PASSWORD_CHARS..=MAX_PASSWORD_CHARS,
    )?;
    let hash = hash_password(password.to_owned().into()).await?;
    call.app
        .relay
        .users
        .set_password(call.account(), user, hash, call.caller.key)
        .await?;
    Ok(Json(json!({})))
}

pub async fn change_own_password(call: Call, input: Input) -> Answer {
    let relay = &call.app.relay;
    let current = input.get("current_password");
    let Json(user) = view(&call, call.user()?).await?;
    let checking = relay.passwords.check(
        user["username"].as_str().unwrap_or_default(),
        current.words(MAX_PASSWORD_CHARS)?.to_owned().into(),
    );
    checking.await?.ok_or_else(|| current.fault("is wrong"))?;
    set_password(&call, call.user()?, input.get("new_password")).await
}

pub async fn change_password(call: Call, id: Part, input: Input) -> Answer {
    call.caller.require_admin()?;
    set_password(&call, UserId(id_in(id)), input.get("password")).await
}
