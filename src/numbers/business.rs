//! Managing a number's templates, profile and photo, with the checks that hold at every provider.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::{Map, Value};

use super::Number;
use crate::domain::failure::Failure;
use crate::domain::ids::AccountId;
use crate::domain::outgoing::{check_new_template, check_profile};
use crate::outbound::Guard;
use crate::providers::{BusinessApi, MAX_PHOTO_BYTES};

/// A number as its owner manages it. Answers are in the Cloud API's shapes.
pub struct Business {
    pub number: Arc<Number>,
}

/// Returns the media type of a JPEG or a PNG, and `None` for anything else.
pub fn photo_type(photo: &[u8]) -> Option<&'static str> {
    let mime_type = infer::get(photo)?.mime_type();
    ["image/jpeg", "image/png"]
        .contains(&mime_type)
        .then_some(mime_type)
}

impl Business {
    /// Refuses an account that only shares the number.
    pub fn of(account: &AccountId, number: Arc<Number>) -> Result<Self, Failure> {
        number.check_owner(account)?;
        Ok(Self { number })
    }

    /// `what` begins the sentence that refuses a provider without this part.
    fn api_for(&self, what: &str) -> Result<&dyn BusinessApi, Failure> {
        self.number.provider.business().ok_or_else(|| {
            Failure::invalid(format!(
                "{what} not supported by this provider, {}.",
                self.number.kind.title
            ))
        })
    }

    fn api(&self) -> Result<&dyn BusinessApi, Failure> {
        self.api_for("Managing templates, the profile and health are")
    }

    /// `filter` has the Cloud API's query parameters.
    pub async fn templates(&self, filter: &[(&str, &str)]) -> Result<Vec<Value>, Failure> {
        self.api()?.templates(filter).await
    }

    /// Returns every language of a template. The provider's own filter also finds names that only contain this one.
    pub async fn templates_named(&self, name: &str) -> Result<Vec<Value>, Failure> {
        let mut found = self.templates(&[("name", name)]).await?;
        found.retain(|template| template["name"] == name);
        Ok(found)
    }

    pub async fn create_template(&self, template: &Map<String, Value>) -> Result<Value, Failure> {
        check_new_template(template)?;
        self.api()?.create_template(template).await
    }

    pub async fn delete_template(&self, name: &str, id: Option<&str>) -> Result<(), Failure> {
        self.api()?.delete_template(name, id).await
    }

    pub async fn profile(&self) -> Result<Value, Failure> {
        self.api()?.profile().await
    }

    pub async fn update_profile(&self, changes: Map<String, Value>) -> Result<(), Failure> {
        check_profile(&changes)?;
        self.api()?.update_profile(changes).await
    }

    pub async fn photo(&self, guard: &Guard) -> Result<Option<Bytes>, Failure> {
        self.api()?.photo(guard).await
    }

    pub async fn set_photo(&self, photo: Bytes) -> Result<(), Failure> {
        let mime_type = match photo_type(&photo) {
            Some(mime_type) if photo.len() <= MAX_PHOTO_BYTES => mime_type,
            _ => {
                return Err(Failure::invalid(
                    "The photo must be a JPEG or a PNG of up to 5 MiB.",
                ));
            }
        };
        self.api_for("Managing the profile is")?
            .set_photo(photo, mime_type)
            .await
    }

    pub async fn remove_photo(&self) -> Result<(), Failure> {
        if let Some(api) = self.number.provider.business()
            && api.remove_photo().await?
        {
            return Ok(());
        }
        Err(Failure::invalid(
            "Removing the photo is not supported by this provider; it can only be replaced.",
        ))
    }

    pub async fn health(&self) -> Result<Value, Failure> {
        self.api()?.health().await
    }
}
