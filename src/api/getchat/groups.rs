//! Groups of users.

use axum::Json;
use axum::http::StatusCode;
use serde_json::Value;

use super::auth::{Call, Page, Part, id_in};
use super::error::{Answer, Created, Outcome, created};
use super::input::Input;
use super::users::ids;
use super::views::Views;
use crate::accounts::no_such_group;
use crate::domain::ids::{GroupId, UserId};

fn with_members(views: &Views<'_>, id: GroupId) -> Option<Value> {
    let mut group = Some(views.group(Some(id))).filter(Value::is_object)?;
    group["users"] = views
        .directory
        .users
        .iter()
        .filter(|user| user.groups.contains(&id))
        .map(|user| user.id.0)
        .collect();
    Some(group)
}

async fn view(call: &Call, id: GroupId) -> Answer {
    Ok(Json(
        with_members(&call.app.relay.views(call.scope()).await?, id).ok_or_else(no_such_group)?,
    ))
}

async fn save(call: &Call, id: Option<GroupId>, input: Input) -> Answer {
    call.caller.require_admin()?;
    let input = input.shaped(&[], &["users"]);
    let name = input
        .has("name")
        .then(|| input.get("name").words(1000).map(Into::into))
        .transpose()?;
    let members = ids(&input.get("users"))?.map(|ids| ids.into_iter().map(UserId).collect());
    view(
        call,
        call.app
            .relay
            .team
            .save_group(call.account(), id, name, members)
            .await?,
    )
    .await
}

pub async fn list(call: Call, Page(paging): Page) -> Answer {
    let views = call.app.relay.views(call.scope()).await?;
    Ok(paging.page_of(
        views
            .directory
            .groups
            .iter()
            .filter_map(|group| with_members(&views, group.id)),
    ))
}

pub async fn show(call: Call, id: Part) -> Answer {
    view(&call, GroupId(id_in(id))).await
}

pub async fn create(call: Call, input: Input) -> Created {
    created(save(&call, None, input).await?.0)
}

pub async fn change(call: Call, id: Part, input: Input) -> Answer {
    save(&call, Some(GroupId(id_in(id))), input).await
}

pub async fn delete(call: Call, id: Part) -> Outcome<StatusCode> {
    call.caller.require_admin()?;
    call.app
        .relay
        .team
        .delete_user_group(call.account(), GroupId(id_in(id)))
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
