//! The sandbox provider's side of each call. It refuses what Meta would, with Meta's errors.

use serde_json::{Map, Value, json};

use super::client::{ProviderClient, not_begun};
use crate::db;
use crate::domain::failure::{Failure, Refusal};
use crate::domain::files::FileState;
use crate::domain::identity::{Address, alias_key};
use crate::domain::ids::MediaId;
use crate::domain::message::Accepted;
use crate::domain::outgoing::FileName;
use crate::providers::cloud::Located;
use crate::providers::retry::SendFault;
use crate::providers::{Outgoing, sandbox};

const MAX_TEMPLATE_BYTES: usize = 16 * 1024;
/// Meta's limit for a business that is not verified.
const MAX_TEMPLATES: usize = 250;

pub struct Sandbox<'a>(pub &'a ProviderClient<'a>);

fn invalid_parameter(details: &str) -> SendFault {
    SendFault::Refused(Refusal::like_meta(400, 100, "Invalid parameter", details))
}

fn templates_in(state: Option<Value>) -> Vec<Value> {
    match state {
        Some(Value::Array(templates)) => templates,
        _ => vec![sandbox::first_template()],
    }
}

impl Sandbox<'_> {
    async fn knows(&self, message_id: &str) -> Result<(bool, bool), SendFault> {
        self.0
            .context
            .messages
            .knows_message(&self.0.number.id, message_id)
            .await
            .map_err(not_begun)
    }

    pub async fn send(
        &self,
        Outgoing { to, content, .. }: &Outgoing<'_>,
    ) -> Result<Accepted, SendFault> {
        let phone = if let Address::Phone(phone) = to {
            Some(*phone)
        } else {
            None
        };
        if phone.map(alias_key) == Some(alias_key(&self.0.number.phone[1..])) {
            let title = "Recipient cannot be sender";
            return Err(SendFault::Refused(Refusal::like_meta(
                400, 131_021, title, title,
            )));
        }
        if let Some(file) = content
            .named_files()
            .iter()
            .find(|file| matches!(file.source, FileName::Providers))
        {
            return Err(invalid_parameter(&format!(
                "{}.id is not the id of an uploaded file",
                file.path
            )));
        }
        if let Some(target) = content.part()["message_id"]
            .as_str()
            .filter(|_| content.kind == "reaction")
            && self.knows(target).await? == (false, false)
        {
            return Err(invalid_parameter(
                "reaction.message_id is not a message of this number",
            ));
        }
        if content.kind == "template" {
            let templates = self
                .0
                .context
                .sandbox_state
                .sandbox_state(self.0.sandbox_place(), "templates")
                .await
                .map_err(not_begun)?;
            sandbox::check_template(content.part(), &templates_in(templates))
                .map_err(SendFault::Refused)?;
        }
        Ok(Accepted {
            wa_id: phone.map(Into::into),
            ..sandbox::new_message_id().into()
        })
    }

    /// In the background, as a provider's webhooks are. The store logs its own faults.
    pub fn report_first_statuses(&self, provider_id: &str) {
        let sends = self.0.context.sends.clone();
        let ingest = self.0.context.ingest.clone();
        let (account, number) = self.0.sandbox_place();
        let id = provider_id.to_owned();
        tokio::spawn(async move {
            let Some((conversation, send)) = sends.send_known_as(&number, &id).await? else {
                return db::Result::<()>::Ok(());
            };
            let statuses = sandbox::first_statuses(&id, &conversation.contact, &send.content.kind);
            ingest
                .write_updates(
                    account,
                    sandbox::change(&number, "messages", &json!({ "statuses": statuses })),
                )
                .await
        });
    }

    pub async fn mark_read(&self, message_id: &str, _is_typing: bool) -> Result<(), SendFault> {
        match self.knows(message_id).await? {
            (true, _) => Ok(()),
            _ => Err(invalid_parameter(
                "message_id is not a message that this number received",
            )),
        }
    }

    /// The sandbox phone's files are the account's own uploads.
    pub async fn download(&self, provider_id: &str) -> Result<Located, SendFault> {
        let stored = match MediaId::parse(provider_id) {
            Some(id) => self
                .0
                .context
                .file_records
                .get(&self.0.number.account, &id, None)
                .await
                .map_err(not_begun)?,
            None => None,
        };
        let file = stored
            .map(|stored| stored.file)
            .filter(|file| file.state == FileState::Stored);
        let file = file.ok_or_else(|| invalid_parameter("there is no file with that id"))?;
        let bytes = self
            .0
            .context
            .files
            .read(&file.id, 0..file.byte_size)
            .await
            .map_err(not_begun)?;
        Ok(Located {
            mime_type: Some(file.mime_type),
            sha256: None,
            bytes,
        })
    }

    pub async fn templates(&self, filter: &[(&str, &str)]) -> Result<Vec<Value>, Failure> {
        let mut templates = templates_in(
            self.0
                .context
                .sandbox_state
                .sandbox_state(self.0.sandbox_place(), "templates")
                .await?,
        );
        for (name, wanted) in filter {
            templates.retain(|template| match (*name, template[name].as_str()) {
                ("name", Some(own)) => own.contains(wanted),
                (_, own) => own.is_none_or(|own| own.eq_ignore_ascii_case(wanted)),
            });
        }
        Ok(templates)
    }

    async fn change_templates(
        &self,
        change: impl Fn(&mut Vec<Value>) -> Result<(), &'static str> + Send + 'static,
    ) -> Result<(), Failure> {
        let change = move |state| {
            let mut templates = templates_in(state);
            change(&mut templates).map(|()| templates.into())
        };
        let changed = self
            .0
            .context
            .sandbox_state
            .change_sandbox_state(self.0.sandbox_place(), "templates", change)
            .await?;
        changed.map_err(|details| invalid_parameter(details).of_other_request())
    }

    /// The review is over at once, and always approves.
    pub async fn create_template(&self, template: &Map<String, Value>) -> Result<Value, Failure> {
        let id = rand::random_range(1_u64 << 47..1 << 52);
        let mut new = Value::from(template.clone());
        if new.to_string().len() > MAX_TEMPLATE_BYTES {
            return Err(Failure::invalid("The template is larger than 16 KiB."));
        }
        new["category"] = new["category"]
            .as_str()
            .unwrap_or_default()
            .to_uppercase()
            .into();
        (new["id"], new["status"]) = (id.to_string().into(), "APPROVED".into());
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
                .any(|old| (&old["name"], &old["language"]) == (&new["name"], &new["language"]))
            {
                return Err("there is already a template with this name and language");
            }
            templates.push(new.clone());
            (templates.len() <= MAX_TEMPLATES)
                .then_some(())
                .ok_or("the account has 250 templates already")
        })
        .await?;
        let (account, number) = self.0.sandbox_place();
        self.0
            .context
            .ingest
            .write_updates(
                account,
                sandbox::change(&number, "message_template_status_update", &review),
            )
            .await?;
        Ok(answer)
    }

    pub async fn delete_template(&self, name: &str, id: Option<&str>) -> Result<(), Failure> {
        let name = name.to_owned();
        let id = id.map(str::to_owned);
        self.change_templates(move |templates| {
            let before = templates.len();
            templates.retain(|old| {
                old["name"] != name || id.as_ref().is_some_and(|id| old["id"] != *id)
            });
            (templates.len() < before)
                .then_some(())
                .ok_or("there is no such template")
        })
        .await
    }

    pub async fn profile(&self) -> Result<Value, Failure> {
        let mut profile = self
            .0
            .context
            .sandbox_state
            .sandbox_state(self.0.sandbox_place(), "profile")
            .await?
            .unwrap_or_default();
        profile["messaging_product"] = "whatsapp".into();
        Ok(profile)
    }

    pub async fn update_profile(&self, changes: Map<String, Value>) -> Result<(), Failure> {
        let change = move |profile: Option<Value>| {
            let mut profile = profile.unwrap_or(json!({}));
            for name in [
                "about",
                "address",
                "description",
                "email",
                "websites",
                "vertical",
            ] {
                changes
                    .get(name)
                    .inspect(|value| profile[name] = (*value).clone());
            }
            Ok(profile)
        };
        self.0
            .context
            .sandbox_state
            .change_sandbox_state(self.0.sandbox_place(), "profile", change)
            .await?
    }

    /// Nothing can limit a sandbox number.
    pub async fn health(&self) -> Result<Value, Failure> {
        let own = json!({ "entity_type": "PHONE_NUMBER", "id": self.0.number.id, "can_send_message": "AVAILABLE" });
        Ok(
            json!({ "health_status": { "can_send_message": "AVAILABLE", "entities": [own] }, "quality_rating": "GREEN" }),
        )
    }
}
