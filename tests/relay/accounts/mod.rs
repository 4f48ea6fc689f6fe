//! Keys, tokens and users, and what each of them may do.

mod permissions;
mod scopes;
mod users;
