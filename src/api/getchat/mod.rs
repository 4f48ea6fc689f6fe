//! The team inbox: get.chat's Integration API under `/api/v1/`, its sign-in form, and its socket.

mod answer;
mod business;
mod call;
mod chats;
mod contacts;
mod files;
mod request;
mod sign_in;
mod socket;
mod team;
mod views;
pub mod webhook_format;

pub use self::socket::connect;
pub use self::views::InboxViews;
use super::http::routes::Routes;

pub fn routes() -> Routes {
    Routes::new()
        .merge(sign_in::routes())
        .merge(team::routes())
        .merge(chats::routes())
        .merge(files::routes())
        .merge(business::routes())
        .merge(contacts::routes())
}
