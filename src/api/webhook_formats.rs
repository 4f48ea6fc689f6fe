//! Lends the webhook engine each dialect's format. A new format needs one arm in each `match` here.

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use reqwest::RequestBuilder;
use serde_json::json;

use super::{cloud, getchat, pipes, sinch, wassist};
use crate::domain::access::Scope;
use crate::domain::event::Event;
use crate::domain::failure::Failure;
use crate::domain::reply::Reply;
use crate::domain::time::Timestamp;
use crate::webhooks::{
    AnswerFormats, ChatAssignment, Definition, Kind, RequestFormats, SigningInput, Subject,
    Webhook, WebhookFormat,
};
use crate::wiring::Relay;

pub struct DialectFormats {
    pub relay: Arc<Relay>,
}

impl DialectFormats {
    async fn event_body(
        &self,
        webhook: &Webhook,
        kind: Kind,
        event: &Event,
    ) -> Result<String, Failure> {
        let relay = &self.relay;
        // The futures are boxed so that the formats without one do not carry their size.
        match webhook.definition.format {
            WebhookFormat::Wassist => Ok(wassist::webhook_format::event_body(
                relay, webhook, kind, event,
            )),
            WebhookFormat::Agent(_) => {
                Ok(wassist::webhook_format::agent_body(relay, webhook, event))
            }
            WebhookFormat::Pipes => Ok(pipes::webhook_format::event_body(relay, event)),
            WebhookFormat::Meta => Ok(cloud::webhook_format::event_body(relay, event)),
            WebhookFormat::Sinch => {
                Box::pin(sinch::webhook_format::event_body(relay, webhook, event)).await
            }
            WebhookFormat::Inbox(owner) => {
                Box::pin(getchat::webhook_format::user_body(
                    relay,
                    owner,
                    &webhook.definition,
                    event,
                ))
                .await
            }
            WebhookFormat::RuleEngine => {
                Box::pin(getchat::webhook_format::rule_engine_body(relay, event)).await
            }
        }
    }

    /// Returns the body of a ping or a gap, which the relay itself has to tell.
    fn notice_body(&self, webhook: &Webhook, subject: Subject<'_>) -> String {
        let name = subject.name();
        let now = Timestamp::now();
        let format = webhook.definition.format;
        let notice = match (subject, format) {
            (Subject::Gap { from, to }, _) => {
                json!({ "event": name, "timestamp": now, "from": from, "to": to })
            }
            (_, WebhookFormat::Pipes) => return pipes::webhook_format::ping_body(),
            (_, WebhookFormat::Meta) => {
                return cloud::webhook_format::ping_body(&self.relay, &webhook.account);
            }
            _ => json!({ "event": name, "timestamp": now, "message": "This is a test." }),
        };
        if format == WebhookFormat::Sinch {
            return sinch::webhook_format::notice_body(webhook, &notice);
        }
        notice.to_string()
    }
}

impl RequestFormats for DialectFormats {
    fn body<'a>(
        &'a self,
        webhook: &'a Webhook,
        subject: Subject<'a>,
    ) -> BoxFuture<'a, Result<String, Failure>> {
        match subject {
            Subject::Event(kind, event) => self.event_body(webhook, kind, event).boxed(),
            Subject::Ping | Subject::Gap { .. } => {
                std::future::ready(Ok(self.notice_body(webhook, subject))).boxed()
            }
        }
    }

    fn add_headers(&self, request: RequestBuilder, input: &SigningInput<'_>) -> RequestBuilder {
        match input.definition.format {
            WebhookFormat::Wassist => wassist::webhook_format::add_headers(request, input),
            WebhookFormat::Pipes => pipes::webhook_format::add_headers(request, input),
            WebhookFormat::Meta => cloud::webhook_format::add_headers(request, input),
            WebhookFormat::Sinch => sinch::webhook_format::add_headers(request, input),
            WebhookFormat::RuleEngine => {
                getchat::webhook_format::add_rule_engine_headers(request, input)
            }
            WebhookFormat::Agent(_) | WebhookFormat::Inbox(_) => request,
        }
    }

    fn app_trigger(&self, event: &Event) -> Option<&'static str> {
        sinch::callbacks::trigger(event)
    }

    fn carries_messages(&self, definition: &Definition, scope: &Scope, event: &Event) -> bool {
        getchat::webhook_format::carries_messages(definition, scope, event)
    }
}

impl AnswerFormats for DialectFormats {
    fn agent_replies(&self, answer: &[u8]) -> Result<Vec<Reply>, Failure> {
        Ok(wassist::agent_answer::read(answer)?.unwrap_or_default())
    }

    fn assignments(&self, answer: &[u8]) -> Result<Vec<Result<ChatAssignment, Failure>>, Failure> {
        getchat::webhook_format::read_assignments(answer)
    }
}
