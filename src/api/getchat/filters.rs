//! The query parameters that the inbox's lists share.

use std::ops::Range;

use super::auth::Call;
use crate::api::http::error::ApiResult;
use crate::domain::failure::{Code, Failure};
use crate::domain::ids::GroupId;
use crate::domain::outgoing::{check_words, flag_in};
use crate::routing::Viewer;

const MAX_SEARCH_CHARS: usize = 1000;

impl Call {
    pub fn flag(&self, name: &str) -> ApiResult<bool> {
        flag_in(self.query.get(name).unwrap_or_default())
            .ok_or_else(|| Failure::invalid(format!("`{name}` must be true, false, 1 or 0.")))
    }

    pub fn integer(&self, name: &str) -> ApiResult<Option<i64>> {
        self.given(name)
            .map_or(Ok(None), |_| self.query.number(name, 0..=i64::MAX))
    }

    pub fn seconds(&self) -> ApiResult<Range<i64>> {
        Ok(self.integer("since_time")?.unwrap_or(0)
            ..self.integer("before_time")?.unwrap_or(i64::MAX))
    }

    pub fn search(&self) -> ApiResult<&str> {
        let typed = self.given("search").unwrap_or_default().trim();
        match typed {
            "" => Ok(typed),
            _ => check_words("search", typed, MAX_SEARCH_CHARS).map(|()| typed),
        }
    }

    pub fn viewer(&self) -> ApiResult<Viewer> {
        let scope = self.scope();
        let only_group = self.integer("assigned_group")?.map(GroupId);
        if scope.is_restricted()
            && only_group
                .zip(scope.user.as_ref())
                .is_some_and(|(group, user)| !user.groups.contains(&group))
        {
            return Err(Failure::new(
                Code::Forbidden,
                "`assigned_group` must be one of your own groups.",
            ));
        }
        Ok(Viewer {
            only_own: self.flag("assigned_to_me")?,
            only_group,
            only_unassigned: self.flag("unassigned")?,
            ..Viewer::of(scope)
        })
    }
}
