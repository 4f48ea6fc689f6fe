//! A sandbox number's templates, profile and health.

use async_trait::async_trait;
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use serde_json::{Map, Value, json};

use super::state::StateKey;
use super::{Sandbox, invalid_parameter, templates, webhooks};
use crate::db;
use crate::domain::failure::Failure;
use crate::json::text_of;
use crate::outbound::Guard;
use crate::providers::BusinessApi;

const MAX_TEMPLATE_BYTES: usize = 16 * 1024;

/// This is Meta's limit for a business that is not verified.
const MAX_TEMPLATES: usize = 250;

const PROFILE_MEMBERS: [&str; 6] = [
    "about",
    "address",
    "description",
    "email",
    "websites",
    "vertical",
];

fn templates_in(state: Option<Value>) -> Vec<Value> {
    match state {
        Some(Value::Array(templates)) => templates,
        _ => vec![templates::first_template()],
    }
}

impl Sandbox {
    fn state_key(&self, name: &'static str) -> StateKey {
        StateKey {
            account: self.account.clone(),
            number: self.number.clone(),
            name,
        }
    }

    async fn stored(&self, name: &'static str) -> db::Result<Option<Value>> {
        self.host()?.state().get(self.state_key(name)).await
    }

    async fn update_stored(
        &self,
        name: &'static str,
        change: impl Fn(Option<Value>) -> Result<Value, Failure> + Send + 'static,
    ) -> Result<(), Failure> {
        self.host()?
            .state()
            .update(self.state_key(name), change)
            .await?
    }

    pub(super) async fn stored_templates(&self) -> db::Result<Vec<Value>> {
        Ok(templates_in(self.stored("templates").await?))
    }

    /// An error from `change` is the detail of Meta's "Invalid parameter".
    async fn change_templates(
        &self,
        change: impl Fn(&mut Vec<Value>) -> Result<(), &'static str> + Send + 'static,
    ) -> Result<(), Failure> {
        self.update_stored("templates", move |state| {
            let mut templates = templates_in(state);
            change(&mut templates)
                .map_err(|details| invalid_parameter(details).of_other_request())?;
            Ok(templates.into())
        })
        .await
    }
}

#[async_trait]
impl BusinessApi for Sandbox {
    async fn templates(&self, filter: &[(&str, &str)]) -> Result<Vec<Value>, Failure> {
        let mut templates = self.stored_templates().await?;
        for (name, wanted) in filter {
            templates.retain(|template| match template[name].as_str() {
                Some(own) if *name == "name" => own.contains(wanted),
                Some(own) => own.eq_ignore_ascii_case(wanted),
                None => true,
            });
        }
        Ok(templates)
    }

    /// The review is over at once, and always approves.
    async fn create_template(&self, template: &Map<String, Value>) -> Result<Value, Failure> {
        let id = rand::random_range(1_u64 << 47..1 << 52);
        let mut new = Value::from(template.clone());
        if new.to_string().len() > MAX_TEMPLATE_BYTES {
            return Err(Failure::invalid("The template is larger than 16 KiB."));
        }
        new["category"] = text_of(&new["category"]).to_uppercase().into();
        new["id"] = id.to_string().into();
        new["status"] = "APPROVED".into();
        let answer =
            json!({ "id": new["id"], "status": new["status"], "category": new["category"] });
        let review = json!({
            "event": "APPROVED",
            "message_template_id": id,
            "message_template_name": new["name"],
            "message_template_language": new["language"],
            "message_template_category": new["category"],
            "reason": "NONE",
        });
        self.change_templates(move |templates| {
            if templates
                .iter()
                .any(|old| old["name"] == new["name"] && old["language"] == new["language"])
            {
                return Err("there is already a template with this name and language");
            }
            if templates.len() >= MAX_TEMPLATES {
                return Err("the account has 250 templates already");
            }
            templates.push(new.clone());
            Ok(())
        })
        .await?;
        let updates = webhooks::change(&self.number, "message_template_status_update", &review);
        self.host()?.ingest(self.account.clone(), updates).await?;
        Ok(answer)
    }

    async fn delete_template(&self, name: &str, id: Option<&str>) -> Result<(), Failure> {
        let name = name.to_owned();
        let id = id.map(str::to_owned);
        self.change_templates(move |templates| {
            let is_named =
                |old: &Value| old["name"] == name && id.as_ref().is_none_or(|id| old["id"] == *id);
            if !templates.iter().any(is_named) {
                return Err("there is no such template");
            }
            templates.retain(|old| !is_named(old));
            Ok(())
        })
        .await
    }

    async fn profile(&self) -> Result<Value, Failure> {
        let mut profile = self.stored("profile").await?.unwrap_or_default();
        profile["messaging_product"] = "whatsapp".into();
        Ok(profile)
    }

    async fn update_profile(&self, changes: Map<String, Value>) -> Result<(), Failure> {
        self.update_stored("profile", move |profile| {
            let mut profile = profile.unwrap_or(json!({}));
            for name in PROFILE_MEMBERS {
                if let Some(value) = changes.get(name) {
                    profile[name] = value.clone();
                }
            }
            Ok(profile)
        })
        .await
    }

    async fn photo(&self, _guard: &Guard) -> Result<Option<Bytes>, Failure> {
        let stored = self.stored("photo").await?;
        let photo = stored.and_then(|stored| BASE64_STANDARD.decode(stored.as_str()?).ok());
        Ok(photo.map(Into::into))
    }

    async fn set_photo(&self, photo: Bytes, _mime_type: &str) -> Result<(), Failure> {
        let encoded = Value::from(BASE64_STANDARD.encode(photo));
        self.update_stored("photo", move |_| Ok(encoded.clone()))
            .await
    }

    async fn remove_photo(&self) -> Result<bool, Failure> {
        self.update_stored("photo", |_| Ok(Value::Null)).await?;
        Ok(true)
    }

    /// Nothing can limit a sandbox number.
    async fn health(&self) -> Result<Value, Failure> {
        let own = json!({ "entity_type": "PHONE_NUMBER", "id": self.number, "can_send_message": "AVAILABLE" });
        Ok(json!({
            "health_status": { "can_send_message": "AVAILABLE", "entities": [own] },
            "quality_rating": "GREEN",
        }))
    }
}
