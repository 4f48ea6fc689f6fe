//! Which operations a key, a sign-in or a widget token may ask for.

use super::scope::Scope;
use crate::domain::failure::{Checked, Code, Failure};
use crate::domain::ids::{KeyId, UserId};
use crate::domain::reply::Request;
use crate::domain::time::Timestamp;

/// What a presented key or widget token turned out to be.
#[derive(Clone, Debug)]
pub struct Caller {
    pub scope: Scope,
    /// The key itself, or the key that made the token. Revoking it ends both.
    pub key: KeyId,
    /// `Some` for a widget token.
    pub token_expires_at: Option<Timestamp>,
    /// The key begins `ak_`, so its client expects `event` frames.
    pub is_app: bool,
}

impl Caller {
    pub fn is_widget(&self) -> bool {
        self.token_expires_at.is_some()
    }

    /// Whether the caller is an admin, signed in as such. A key of the account is no admin.
    pub fn is_admin(&self) -> bool {
        !self.is_widget() && self.scope.user.is_some() && !self.scope.is_restricted()
    }

    /// Passes the request back if the caller may make it, and marks a widget's reply as such.
    ///
    /// A widget token sits in a web page. It may not spend money on templates, make the relay fetch a URL, or
    /// name a file, which might be another conversation's.
    pub fn may_ask(&self, mut request: Request) -> Checked<Request> {
        let is_open_to_widgets = match &request {
            Request::Send(reply) => {
                reply.file.is_none()
                    && reply.content.notes.is_none()
                    && reply.later_texts.is_none()
                    && ["text", "reaction"].contains(&&*reply.content.kind)
                    && reply.content.named_files().is_empty()
            }
            Request::Receipt(receipt) => receipt.message.is_none(),
        };
        if !is_open_to_widgets {
            self.require_key()?;
        }
        if self.is_widget()
            && let Request::Send(reply) = &mut request
        {
            reply.widget_key = Some(self.key);
        }
        Ok(request)
    }

    /// Admits any caller but a widget token.
    pub fn require_key(&self) -> Checked<()> {
        if self.is_widget() {
            let message = "This needs an API key. A widget token only reads its conversation, and \
                           answers it on its socket with text and reactions.";
            return Err(Failure::new(Code::Forbidden, message));
        }
        Ok(())
    }

    /// Admits a key of the account, or an admin. This guards what affects chats that a user may not see, such as
    /// rules, the deletion of a tag, contact providers and a number's profile.
    pub fn require_account_key(&self) -> Checked<()> {
        self.require_key()?;
        if self.scope.is_restricted() {
            let message = "This needs a key of the account, or an admin. \
                           A user's key reaches the conversations that its permissions cover.";
            return Err(Failure::new(Code::Forbidden, message));
        }
        Ok(())
    }

    /// Admits only an admin. This guards users, groups, passwords and keys.
    pub fn require_admin(&self) -> Checked<()> {
        self.require_key()?;
        if !self.is_admin() {
            let message = "Only an admin, signed in as such, may do this.";
            return Err(Failure::new(Code::Forbidden, message));
        }
        Ok(())
    }

    /// Admits this user, or an admin.
    pub fn require_self_or_admin(&self, user: UserId) -> Checked<()> {
        if self.scope.user_id() == Some(user) {
            return Ok(());
        }
        self.require_admin()
    }

    /// Admits a user of any role, and returns who it is.
    pub fn require_user(&self) -> Checked<UserId> {
        let message = "This needs a user's token; a key of the account is no user.";
        let user = self.scope.user_id();
        user.ok_or_else(|| Failure::new(Code::Forbidden, message))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::access::scope::tests::scope_of;
    use crate::domain::team::Role;

    fn caller(scope: Scope) -> Caller {
        Caller {
            scope,
            key: KeyId(1),
            token_expires_at: None,
            is_app: false,
        }
    }

    /// The outcomes of the five rules. The caller's own user, if it has one, is user 1.
    fn admitted_by(caller: &Caller) -> [bool; 5] {
        [
            caller.require_account_key().is_ok(),
            caller.require_admin().is_ok(),
            caller.require_user().is_ok(),
            caller.require_self_or_admin(UserId(1)).is_ok(),
            caller.require_self_or_admin(UserId(2)).is_ok(),
        ]
    }

    #[test]
    fn an_admin_passes_every_rule() {
        assert_eq!(admitted_by(&caller(scope_of(Role::Admin))), [true; 5]);
    }

    #[test]
    fn a_user_or_an_app_acts_only_for_itself() {
        for role in [Role::User, Role::App] {
            let admitted = admitted_by(&caller(scope_of(role)));
            assert_eq!(admitted, [false, false, true, true, false]);
        }
    }

    #[test]
    fn a_key_of_the_account_is_no_admin_and_no_user() {
        let admitted = admitted_by(&caller(Scope::whole("a".into())));
        assert_eq!(admitted, [true, false, false, false, false]);
    }

    #[test]
    fn a_widget_token_is_no_admin_even_when_an_admin_made_it() {
        let widget = Caller {
            token_expires_at: Some(Timestamp::now()),
            ..caller(scope_of(Role::Admin))
        };
        assert!(!widget.is_admin());
        assert!(widget.require_key().is_err());
        assert!(widget.require_account_key().is_err());
        assert!(widget.require_admin().is_err());
    }
}
