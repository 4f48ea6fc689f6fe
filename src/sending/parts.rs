//! Replies in several parts. Each part is a send of its own, and the caller gets one answer for them all.

use std::sync::Arc;

use parking_lot::Mutex;

use super::responder::Responder;
use crate::db::Batch;
use crate::domain::ids::MessageId;
use crate::domain::message::Content;
use crate::domain::reply::{Draft, PartResult, ReplyResult};

/// One message of a reply.
pub(super) struct ReplyPart {
    pub id: MessageId,
    pub content: Arc<Content>,
}

/// Gives each of a draft's messages its id and its content. The first part is returned by itself.
pub(super) fn parts_of(batch: &mut Batch<'_>, draft: &Draft) -> (ReplyPart, Vec<ReplyPart>) {
    let id = MessageId(batch.next_id());
    let mut first = ReplyPart {
        id,
        content: match draft.content.stamped(id) {
            Some(stamped) => Arc::new(stamped),
            None => draft.content.clone(),
        },
    };
    let Some(texts) = &draft.later_texts else {
        return (first, Vec::new());
    };

    let ids: Vec<_> = texts.iter().map(|_| MessageId(batch.next_id())).collect();
    let mut later = Vec::new();
    for (index, text) in texts.iter().enumerate() {
        let mut content = Content::clone(&draft.content);
        content.text.clone_from(text);
        // Only the first part quotes.
        content.members.remove("context");
        content.notes_mut().later_parts = Some(ids[index + 1..].to_vec());
        later.push(ReplyPart {
            id: ids[index],
            content: Arc::new(content),
        });
    }
    Arc::make_mut(&mut first.content).notes_mut().later_parts = Some(ids);
    (first, later)
}

/// Returns a responder for each part of the recorded reply that begins with `first`. The caller is answered once all
/// of them have been.
pub(super) fn responders_for(
    first: &ReplyPart,
    mut caller: Responder,
) -> Vec<(MessageId, Responder)> {
    caller.note_recorded(first.id);
    caller.in_answer_to = first.content.in_answer_to();
    let Some(later) = first.content.later_parts() else {
        return vec![(first.id, caller)];
    };

    let ids = [&[first.id], later].concat();
    let permit = caller.take_permit();
    let gathering = Arc::new(Mutex::new(GatheredParts {
        results: vec![None; ids.len()],
        ids: ids.clone(),
        caller: Some(caller),
    }));
    let mut responders = Vec::new();
    for (index, id) in ids.into_iter().enumerate() {
        let gathering = gathering.clone();
        let responder = Responder::new(0, move |result| gathering.lock().take_in(index, result));
        responders.push((id, responder));
    }
    // The reply counts against its account until its last part has ended.
    if let Some(permit) = permit
        && let Some((_, last)) = responders.last_mut()
    {
        last.hold(permit);
    }
    responders
}

struct GatheredParts {
    ids: Vec<MessageId>,
    results: Vec<Option<ReplyResult>>,
    caller: Option<Responder>,
}

impl GatheredParts {
    fn take_in(&mut self, index: usize, result: ReplyResult) {
        self.results[index] = Some(result);
        let all: Option<Vec<_>> = self.results.iter().map(Option::as_ref).collect();
        if let Some(results) = all
            && let Some(caller) = self.caller.take()
        {
            caller.answer(combined(&self.ids, &results));
        }
    }
}

fn combined(ids: &[MessageId], results: &[&ReplyResult]) -> ReplyResult {
    let first = results[0];
    let first_failed = results.iter().find(|result| result.outcome.is_err());
    let deciding = first_failed.unwrap_or(&first);
    let mut parts = Vec::new();
    for (id, result) in ids.iter().zip(results) {
        let accepted = result.outcome.as_ref().ok();
        parts.push(PartResult {
            send: *id,
            provider_id: accepted.map(|accepted| accepted.provider_id.clone()),
        });
    }
    ReplyResult {
        parts: Some(parts),
        ..ReplyResult::new(first.send, deciding.outcome.clone())
    }
}
