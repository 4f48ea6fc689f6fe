mod authenticator;
mod keys;
mod passwords;
mod positions;
mod setup;
mod throttle;
mod user_groups;
mod users;

pub use self::authenticator::Authenticator;
pub use self::keys::{
    KeyOrigin, KeyRecord, Keys, NewKey, insert_key, position_for, revoke_keys_of,
};
pub use self::passwords::{Passwords, hash_password};
pub use self::positions::{FIRST_REPLAY, Positions};
pub use self::setup::{AccountSetup, Accounts, Admin};
pub use self::throttle::{Throttle, Traffic};
pub use self::user_groups::{
    UserGroup, insert_user_group, next_in_turn, no_such_group, user_groups_of,
};
pub(crate) use self::users::select_users;
pub use self::users::{
    Users, add_sign_in, find_user, insert_user, join_role_group, no_such_user, read, remove_user,
    users_of,
};
