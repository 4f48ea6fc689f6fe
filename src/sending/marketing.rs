//! Learning whether a template is marketing. That is asked only for a person who has opted out.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::domain::ids::NumberId;
use crate::domain::message::Content;
use crate::json::text_of;
use crate::numbers::{Business, Number};

/// Meta may change a template's category, so an answer is not kept for long.
const KEPT_FOR: Duration = Duration::from_secs(60);
const MAX_KEPT: usize = 1000;
const TIMEOUT: Duration = Duration::from_secs(5);

/// A template's number, name and language.
type TemplateKey = (NumberId, String, String);

/// Remembers the provider's answers, so that a campaign asks once for its template.
#[derive(Default)]
pub(super) struct TemplateCategories(Mutex<HashMap<TemplateKey, (bool, Instant)>>);

impl TemplateCategories {
    /// Returns false too if the category cannot be learnt. Meta then decides.
    pub async fn is_marketing(&self, number: Arc<Number>, template: &Content) -> bool {
        let name = text_of(&template.part()["name"]);
        let language = text_of(&template.part()["language"]["code"]);
        let key = (number.id.clone(), name.to_owned(), language.to_owned());
        let known = self.0.lock().get(&key).copied();
        if let Some((is_marketing, asked_at)) = known
            && asked_at.elapsed() < KEPT_FOR
        {
            return is_marketing;
        }

        let business = Business { number };
        let answer = tokio::time::timeout(TIMEOUT, business.templates_named(name)).await;
        let Ok(Ok(versions)) = answer else {
            return false;
        };
        let Some(version) = versions
            .iter()
            .find(|version| version["language"] == language)
        else {
            return false;
        };
        let is_marketing = text_of(&version["category"]).eq_ignore_ascii_case("marketing");
        let mut kept = self.0.lock();
        if kept.len() >= MAX_KEPT {
            kept.clear();
        }
        kept.insert(key, (is_marketing, Instant::now()));
        is_marketing
    }
}
