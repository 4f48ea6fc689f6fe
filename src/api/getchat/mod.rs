//! The team inbox: get.chat's Integration API under `/api/v1/`, its sign-in form, and its socket.

mod auth;
mod business;
mod chats;
mod contacts;
mod error;
mod files;
mod filters;
mod groups;
mod input;
mod messages;
pub mod news;
mod rules;
mod sign_in;
mod socket;
mod tags;
mod users;
pub mod views;
pub mod webhook_format;
mod webhooks;

use axum::Router;
use axum::routing::{delete, get, post, put};

pub use self::socket::connect;
use self::tags::Tagged;
use super::App;
use crate::inbox::{HistoryKind, RecordKind};

#[rustfmt::skip]
pub fn router() -> Router<App> {
    let history = |kind| get(move |call, page| chats::history(call, page, kind));
    let records = |kind| get(move |call, page| tags::records(call, page, kind));
    let put_on = |what| post(move |call, input| tags::put_on(call, input, what));
    let tagging = |what| get(move |call, id| tags::tagging(call, id, what)).delete(move |call, id| tags::take_off(call, id, what));
    Router::new()
        .route("/login/", get(sign_in::form).post(sign_in::log_in))
        .route("/api/v1/", get(sign_in::root))
        .route("/api/v1/auth/token/", post(sign_in::token))
        .route("/api/v1/auth/logout/", get(sign_in::log_out).post(sign_in::log_out))
        // A link checker's HEAD must not use the code up.
        .route("/api/v1/activate/{code}/", get(sign_in::activate).post(sign_in::activate).head(async || ()))
        .route("/api/v1/users/", get(users::list).post(users::create))
        .route("/api/v1/users/current/", get(users::current))
        .route("/api/v1/users/password/change/", put(users::change_own_password))
        .route("/api/v1/users/{id}/", get(users::show).put(users::change).patch(users::change))
        .route("/api/v1/users/{id}/password/change/", put(users::change_password))
        .route("/api/v1/groups/", get(groups::list).post(groups::create))
        .route("/api/v1/groups/{id}/", get(groups::show).put(groups::change).patch(groups::change).delete(groups::delete))
        .route("/api/v1/chats/", get(chats::list))
        .route("/api/v1/chats/{wa_id}/", get(chats::show))
        .route("/api/v1/persons/", get(chats::persons))
        .route("/api/v1/persons/{wa_id}/", get(chats::person))
        .route("/api/v1/chat_assignment/{wa_id}/", get(chats::assignment).put(chats::assign).patch(chats::assign))
        .route("/api/v1/chat_assignment_events/", history(HistoryKind::Assignment))
        .route("/api/v1/messages/", get(messages::list).post(messages::send))
        .route("/api/v1/messages/{wa_id}/", get(messages::list_of))
        .route("/api/v1/mark_as_received/", post(messages::mark))
        .route("/api/v1/tags/", records(RecordKind::Tag).post(tags::create))
        .route("/api/v1/tags/{id}/", delete(tags::delete))
        .route("/api/v1/chat_tagging/", put_on(Tagged::Chat))
        .route("/api/v1/chat_tagging/{id}/", tagging(Tagged::Chat))
        .route("/api/v1/chat_tagging_events/", history(HistoryKind::ChatTagging))
        .route("/api/v1/message_tagging/", put_on(Tagged::Message))
        .route("/api/v1/message_tagging/{id}/", tagging(Tagged::Message))
        .route("/api/v1/message_tagging_events/", history(HistoryKind::MessageTagging))
        .route("/api/v1/saved_responses/", records(RecordKind::SavedResponse).post(tags::save_response))
        .route("/api/v1/saved_responses/{id}/", delete(tags::delete_response))
        .route("/api/v1/rules/", get(rules::list).post(rules::create))
        .route("/api/v1/rules/{id}/", get(rules::show).put(rules::change).patch(rules::change).delete(rules::delete))
        .route("/api/v1/rule_engine/", get(rules::engine).put(rules::set_engine).delete(rules::remove_engine))
        .route("/api/v1/waba_webhooks/", get(webhooks::list).post(webhooks::create))
        .route("/api/v1/waba_webhooks/{id}/", get(webhooks::show).put(webhooks::change).delete(webhooks::delete))
        .route("/api/v1/media/", post(files::upload))
        .route("/api/v1/media/{id}/", get(files::download))
        .route("/api/v1/templates/", get(business::templates).post(business::create_template))
        .route("/api/v1/templates/{name}/", delete(business::delete_template))
        .route("/api/v1/settings/business/profile/", get(business::profile).patch(business::change_profile))
        .route("/api/v1/settings/profile/about/", get(business::about).patch(business::change_about).put(business::change_about))
        .route("/api/v1/settings/profile/photo/", get(business::photo).post(business::change_photo).delete(business::delete_photo))
        .route("/api/v1/contacts/", get(contacts::list))
        .route("/api/v1/contacts/verify/", post(contacts::verify))
        .route("/api/v1/contacts/{wa_id}/", get(contacts::resolve))
        .route("/api/v1/contact_providers/", get(contacts::providers).post(contacts::connect))
        .route("/api/v1/contact_providers/{id}/", delete(contacts::disconnect))
        .route("/api/v1/plugins/read_only_data/", get(contacts::plugin))
}
