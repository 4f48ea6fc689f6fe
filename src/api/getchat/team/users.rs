//! Users, and their passwords.

use axum::http::Method;
use serde::{Deserialize, Serialize};

use super::IdList;
use crate::accounts::{MAX_PASSWORD_CHARS, NewPassword, no_such_user};
use crate::api::getchat::answer::{EmptyObject, InboxResult, created, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::{InboxBody, InboxPaging, PathId};
use crate::api::getchat::views::InboxUser;
use crate::api::http::input::{OptionalWords, Patch, Words, missing_member};
use crate::domain::credential::Secret;
use crate::domain::ids::{GroupId, UserId};
use crate::domain::team::{PermissionsChange, Reach, Role, UserChange, Username};

#[derive(Deserialize)]
struct UserMembers {
    username: Option<String>,
    first_name: Patch<OptionalWords<150>>,
    last_name: Patch<OptionalWords<150>>,
    email: Patch<OptionalWords<254>>,
    profile: Option<ProfileMembers>,
    permissions: Option<PermissionMembers>,
    groups: Option<IdList>,
}

/// A new user is inactive whatever the request says, so only a change reads this.
#[derive(Deserialize)]
struct ActivityMembers {
    is_active: Option<bool>,
}

#[derive(Deserialize)]
struct ProfileMembers {
    role: Option<Role>,
}

#[derive(Default, Deserialize)]
struct PermissionMembers {
    can_use_tags: Option<bool>,
    can_read_chats: Option<Reach>,
    can_write_to_chats: Option<Reach>,
}

impl UserMembers {
    fn into_change(self) -> UserChange {
        let permissions = self.permissions.unwrap_or_default();
        let group_ids = |list: IdList| list.0.into_iter().map(|id| GroupId(id.0)).collect();
        UserChange {
            username: self.username,
            first_name: changed_text(self.first_name),
            last_name: changed_text(self.last_name),
            email: changed_text(self.email),
            role: self.profile.and_then(|profile| profile.role),
            permissions: PermissionsChange {
                can_use_tags: permissions.can_use_tags,
                can_read_chats: permissions.can_read_chats,
                can_write_to_chats: permissions.can_write_to_chats,
            },
            groups: self.groups.map(group_ids),
            ..UserChange::default()
        }
    }
}

/// `null` and a blank string both clear the text.
fn changed_text<const MAX: usize>(member: Patch<OptionalWords<MAX>>) -> Option<String> {
    match member.into_change()? {
        Some(OptionalWords(Some(text))) => Some(text),
        _ => Some(String::new()),
    }
}

#[derive(Serialize)]
struct InboxNewUser<'a> {
    #[serde(flatten)]
    user: InboxUser<'a>,
    activation_url: String,
}

#[derive(Deserialize)]
struct OwnPasswordMembers {
    current_password: Words<MAX_PASSWORD_CHARS>,
    new_password: String,
}

#[derive(Deserialize)]
struct PasswordMembers {
    password: String,
}

pub async fn list(call: InboxCall, InboxPaging(paging): InboxPaging) -> InboxResult {
    let views = call.views().await?;
    let users = views.directory.users.iter();
    ok(paging.linked_page_of(users.map(|user| views.user(Some(user.id)))))
}

pub async fn current(call: InboxCall) -> InboxResult {
    show_user(&call, call.caller.require_user()?).await
}

pub async fn show(call: InboxCall, PathId(id): PathId) -> InboxResult {
    show_user(&call, UserId(id)).await
}

async fn show_user(call: &InboxCall, id: UserId) -> InboxResult {
    let views = call.views().await?;
    ok(views.user(Some(id)).ok_or_else(no_such_user)?)
}

pub async fn create(call: InboxCall, body: InboxBody) -> InboxResult {
    call.caller.require_admin()?;
    let relay = call.relay();
    let change = body.parse::<UserMembers>()?.into_change();
    let Some(username) = &change.username else {
        return Err(missing_member("username").into());
    };
    let username = Username::parse(username)?;
    let code = Secret::generate("");
    let user = relay
        .team
        .create_user(call.account(), username, change, &code)
        .await?;
    let views = call.views().await?;
    created(InboxNewUser {
        user: views.user(Some(user.id)).ok_or_else(no_such_user)?,
        activation_url: format!("{}/api/v1/activate/{}/", relay.links.base(), code.expose()),
    })
}

pub async fn change(
    call: InboxCall,
    method: Method,
    PathId(id): PathId,
    body: InboxBody,
) -> InboxResult {
    let id = UserId(id);
    call.caller.require_self_or_admin(id)?;
    let mut change = body.parse::<UserMembers>()?.into_change();
    if method == Method::PUT && change.username.is_none() {
        return Err(missing_member("username").into());
    }
    change.is_active = body.parse::<ActivityMembers>()?.is_active;
    // A PUT may only be repeating what its client has read, so it leaves an activation URL alone.
    change.cancels_activation = method == Method::PATCH && change.is_active == Some(false);
    call.relay()
        .team
        .change_user(&call.caller, id, change)
        .await?;
    show_user(&call, id).await
}

pub async fn change_own_password(call: InboxCall, body: InboxBody) -> InboxResult {
    call.caller.require_user()?;
    let members: OwnPasswordMembers = body.parse()?;
    let current = Secret::from(members.current_password.0);
    let new = NewPassword {
        member: "new_password",
        password: members.new_password.into(),
    };
    call.relay()
        .passwords
        .change_own(&call.caller, current, new)
        .await?;
    ok(EmptyObject {})
}

pub async fn reset_password(call: InboxCall, PathId(id): PathId, body: InboxBody) -> InboxResult {
    call.caller.require_admin()?;
    let members: PasswordMembers = body.parse()?;
    let new = NewPassword {
        member: "password",
        password: members.password.into(),
    };
    call.relay()
        .passwords
        .set(&call.caller, UserId(id), new)
        .await?;
    ok(EmptyObject {})
}
