//! Accounts, and everyone who acts for one: API keys, widget tokens, users and their sign-ins.
//!
//! [`Authenticator`] turns a credential into a caller, [`Passwords`] holds the rules for signing in and for changing
//! a password, and [`Throttle`] limits each caller's rate. What a caller may then do is in `domain::access`. The
//! free functions run inside other features' transactions.

mod account_keys;
mod authenticator;
mod hashing;
mod keys;
mod passwords;
mod positions;
mod setup;
mod sign_ins;
mod throttle;
mod user_groups;
mod users;

pub use self::account_keys::KeyRequest;
pub use self::authenticator::Authenticator;
pub use self::hashing::hash_password;
pub use self::keys::is_revoked;
pub use self::keys::{
    KeyOrigin, KeyRecord, Keys, NewKey, insert_key, position_for, revoke_keys_of,
};
pub use self::passwords::{MAX_PASSWORD_CHARS, NewPassword, Passwords};
pub use self::positions::{FIRST_REPLAY, Positions};
pub use self::setup::{AccountSetup, Accounts, NewAdmin};
pub use self::sign_ins::{SESSION_LASTS, SignInKind, add_sign_in};
pub use self::throttle::{Throttle, Traffic};
pub use self::user_groups::{
    UserGroup, add_to_group, insert_user_group, next_in_turn, no_such_group, user_groups_of,
};
pub use self::users::{
    Users, find_user, grants_of, insert_user, join_role_group, no_such_user, remove_user,
    user_with_activation, users_of,
};
