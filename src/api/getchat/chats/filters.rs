//! The query parameters that the lists of chats, messages and events share.

use std::ops::Range;

use serde::Deserialize;

use crate::api::getchat::call::InboxCall;
use crate::api::http::error::ApiResult;
use crate::api::http::input::{Bounded, EmptyAsNone, LenientFlag};
use crate::domain::ids::GroupId;
use crate::routing::Viewer;

#[derive(Deserialize)]
struct TimeRangeQuery {
    since_time: EmptyAsNone<Bounded<0>>,
    before_time: EmptyAsNone<Bounded<0>>,
}

#[derive(Deserialize)]
struct AssigneeQuery {
    assigned_group: EmptyAsNone<Bounded<0>>,
    assigned_to_me: LenientFlag,
    unassigned: LenientFlag,
}

/// Returns the time that a list is to cover, in Unix seconds.
pub fn seconds(call: &InboxCall) -> ApiResult<Range<i64>> {
    let query: TimeRangeQuery = call.query.parse()?;
    let since = query.since_time.0.map_or(0, |time| time.0);
    let before = query.before_time.0.map_or(i64::MAX, |time| time.0);
    Ok(since..before)
}

/// Returns the caller as a viewer, narrowed to the assignments that the query asks for.
pub fn viewer(call: &InboxCall) -> ApiResult<Viewer> {
    let query: AssigneeQuery = call.query.parse()?;
    let only_group = query.assigned_group.0.map(|id| GroupId(id.0));
    if let Some(group) = only_group {
        call.scope().admit_group_filter(group)?;
    }
    Ok(Viewer {
        only_own: query.assigned_to_me.0,
        only_group,
        only_unassigned: query.unassigned.0,
        ..Viewer::of(call.scope())
    })
}
