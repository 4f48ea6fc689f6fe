//! Chats and what is in them: persons, messages, assignments, tags and saved responses.

mod assignment;
mod filters;
mod history;
mod lists;
mod messages;
mod records;
mod send;
mod taggings;

use axum::routing::{MethodRouter, delete, get, post};

use self::taggings::Tagged;
use crate::api::App;
use crate::api::http::routes::Routes;
use crate::inbox::{HistoryKind, RecordKind};

pub fn routes() -> Routes {
    let assignment = get(assignment::show)
        .put(assignment::change)
        .patch(assignment::change);
    let saved_responses = list_records(RecordKind::SavedResponse).post(records::create_response);
    Routes::new()
        .route("/api/v1/chats/", get(lists::chats))
        .route("/api/v1/chats/{wa_id}/", get(lists::chat))
        .route("/api/v1/persons/", get(lists::persons))
        .route("/api/v1/persons/{wa_id}/", get(lists::person))
        .route("/api/v1/chat_assignment/{wa_id}/", assignment)
        .route(
            "/api/v1/chat_assignment_events/",
            list_history(HistoryKind::Assignment),
        )
        .route("/api/v1/messages/", get(messages::list).post(send::send))
        .route("/api/v1/messages/{wa_id}/", get(messages::list_of_chat))
        .route("/api/v1/mark_as_received/", post(messages::mark_received))
        .route(
            "/api/v1/tags/",
            list_records(RecordKind::Tag).post(records::create_tag),
        )
        .route("/api/v1/tags/{id}/", delete(records::delete_tag))
        .route("/api/v1/chat_tagging/", create_tagging(Tagged::Chat))
        .route("/api/v1/chat_tagging/{id}/", one_tagging(Tagged::Chat))
        .route(
            "/api/v1/chat_tagging_events/",
            list_history(HistoryKind::ChatTagging),
        )
        .route("/api/v1/message_tagging/", create_tagging(Tagged::Message))
        .route(
            "/api/v1/message_tagging/{id}/",
            one_tagging(Tagged::Message),
        )
        .route(
            "/api/v1/message_tagging_events/",
            list_history(HistoryKind::MessageTagging),
        )
        .route("/api/v1/saved_responses/", saved_responses)
        .route(
            "/api/v1/saved_responses/{id}/",
            delete(records::delete_response),
        )
}

fn list_history(kind: HistoryKind) -> MethodRouter<App> {
    get(move |call, paging| history::list(call, paging, kind))
}

fn list_records(kind: RecordKind) -> MethodRouter<App> {
    get(move |call, paging| records::list(call, paging, kind))
}

fn create_tagging(tagged: Tagged) -> MethodRouter<App> {
    post(move |call, body| taggings::create(call, body, tagged))
}

fn one_tagging(tagged: Tagged) -> MethodRouter<App> {
    let show = move |call, id| taggings::show(call, id, tagged);
    let remove = move |call, id| taggings::delete(call, id, tagged);
    get(show).delete(remove)
}
