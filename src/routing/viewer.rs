//! Which chats a list may show to a caller.

use crate::db::{DbConnection, Result, params};
use crate::domain::access::Scope;
use crate::domain::ids::{GroupId, UserId};
use crate::domain::routing::Audience;
use crate::domain::team::{Action, Assignment};

/// Whose chats a list is of: those that the scope may read, narrowed by the filters.
#[derive(Clone)]
pub struct Viewer {
    pub scope: Scope,
    pub only_own: bool,
    pub only_group: Option<GroupId>,
    pub only_unassigned: bool,
}

/// The chats with one assignment, and how many they are. Zero stands for no user, or no group.
#[derive(Clone, Copy)]
pub struct ChatBucket {
    pub user: i64,
    pub group: i64,
    pub chats: i64,
}

/// Chats are counted by their assignment, and access depends on nothing else, so the access rule
/// is asked once a bucket rather than once a chat.
pub struct VisibleChats {
    pub buckets: Vec<ChatBucket>,
    pub is_everything: bool,
}

/// Whether `c` is in one of the buckets that this parameter has from `VisibleChats::listed`.
macro_rules! is_visible {
    ($parameter:literal) => {
        concat!(
            "(",
            $parameter,
            " = '' OR ",
            $parameter,
            " LIKE '%,' || c.assigned_user || ':' || c.assigned_group || ',%')"
        )
    };
}
pub(crate) use is_visible;

impl Viewer {
    pub fn of(scope: &Scope) -> Self {
        Self {
            scope: scope.clone(),
            only_own: false,
            only_group: None,
            only_unassigned: false,
        }
    }

    /// Returns the id under which this viewer marks messages as received. An account's keys share 0.
    pub fn reader(&self) -> UserId {
        self.scope.user_id().unwrap_or(UserId(0))
    }

    pub fn is_narrowed(&self) -> bool {
        self.only_own || self.only_group.is_some() || self.only_unassigned
    }

    pub fn sees(&self, assignment: Assignment) -> bool {
        self.scope.may(Action::Read, assignment, Audience::Nobody)
            && (!self.only_unassigned || assignment.is_empty())
            && (!self.only_own || assignment.user == Some(self.reader()))
            && self
                .only_group
                .is_none_or(|group| assignment.group == Some(group))
    }

    pub fn visible(&self, db: &DbConnection) -> Result<VisibleChats> {
        let sql = "SELECT assigned_user, assigned_group, chats FROM chat_counts WHERE account = ?1 AND chats > 0";
        let mut buckets = db.all(sql, params![self.scope.account], |row| {
            Ok(ChatBucket {
                user: row.get(0)?,
                group: row.get(1)?,
                chats: row.get(2)?,
            })
        })?;
        let all = buckets.len();
        let id = |id| Some(id).filter(|id| *id != 0);
        buckets.retain(|bucket| {
            self.sees(Assignment {
                user: id(bucket.user).map(UserId),
                group: id(bucket.group).map(GroupId),
                is_app: false,
            })
        });
        Ok(VisibleChats {
            is_everything: buckets.len() == all,
            buckets,
        })
    }
}

impl VisibleChats {
    pub fn chats(&self) -> i64 {
        self.buckets.iter().map(|bucket| bucket.chats).sum()
    }

    /// Writes the buckets as the parameter of `is_visible!`, which is empty when all chats are visible.
    pub fn listed(&self) -> String {
        if self.is_everything {
            return String::new();
        }
        let mut list = String::from(",");
        for bucket in &self.buckets {
            list += &format!("{}:{},", bucket.user, bucket.group);
        }
        list
    }
}
