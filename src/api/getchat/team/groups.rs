//! Groups of users.

use serde::{Deserialize, Serialize};

use super::IdList;
use crate::accounts::no_such_group;
use crate::api::getchat::answer::{InboxResult, created, no_content, ok};
use crate::api::getchat::call::InboxCall;
use crate::api::getchat::request::{InboxBody, InboxPaging, PathId};
use crate::api::getchat::views::{InboxGroup, InboxViews};
use crate::api::http::error::ApiResult;
use crate::api::http::input::{Patch, Words, missing_member};
use crate::domain::ids::{GroupId, UserId};
use crate::team::GroupChange;

#[derive(Deserialize)]
struct UserGroupMembers {
    name: Patch<Words<1000>>,
    users: Option<IdList>,
}

#[derive(Serialize)]
struct InboxGroupWithUsers<'a> {
    #[serde(flatten)]
    group: InboxGroup<'a>,
    users: Vec<i64>,
}

pub async fn list(call: InboxCall, InboxPaging(paging): InboxPaging) -> InboxResult {
    let views = call.views().await?;
    let groups = views.directory.groups.iter();
    ok(paging.linked_page_of(groups.filter_map(|group| view(&views, group.id).ok())))
}

pub async fn show(call: InboxCall, PathId(id): PathId) -> InboxResult {
    let views = call.views().await?;
    ok(view(&views, GroupId(id))?)
}

pub async fn create(call: InboxCall, body: InboxBody) -> InboxResult {
    let id = save(&call, None, &body).await?;
    let views = call.views().await?;
    created(view(&views, id)?)
}

pub async fn change(call: InboxCall, PathId(id): PathId, body: InboxBody) -> InboxResult {
    save(&call, Some(GroupId(id)), &body).await?;
    show(call, PathId(id)).await
}

pub async fn delete(call: InboxCall, PathId(id): PathId) -> InboxResult {
    call.caller.require_admin()?;
    call.relay()
        .team
        .delete_user_group(call.account(), GroupId(id))
        .await?;
    no_content()
}

async fn save(call: &InboxCall, id: Option<GroupId>, body: &InboxBody) -> ApiResult<GroupId> {
    call.caller.require_admin()?;
    let members: UserGroupMembers = body.parse()?;
    let name = match members.name {
        Patch::Missing => None,
        Patch::Null => return Err(missing_member("name")),
        Patch::Value(Words(name)) => Some(name),
    };
    let user_ids = |list: IdList| list.0.into_iter().map(|id| UserId(id.0)).collect();
    let change = GroupChange {
        name,
        members: members.users.map(user_ids),
    };
    call.relay()
        .team
        .save_group(call.account(), id, change)
        .await
}

fn view<'a>(views: &'a InboxViews<'_>, id: GroupId) -> ApiResult<InboxGroupWithUsers<'a>> {
    let group = views.group(Some(id)).ok_or_else(no_such_group)?;
    let members = views
        .directory
        .users
        .iter()
        .filter(|user| user.groups.contains(&id));
    Ok(InboxGroupWithUsers {
        group,
        users: members.map(|user| user.id.0).collect(),
    })
}
