//! A number's templates, profile and health at the Cloud API.

use async_trait::async_trait;
use bytes::Bytes;
use reqwest::{Method, RequestBuilder};
use serde_json::{Map, Value};

use super::client::{CloudClient, succeeded};
use crate::domain::credential::Secret;
use crate::domain::failure::{Code, Failure};
use crate::json::{Json, text_of};
use crate::outbound::{self, Guard};
use crate::providers::http::exchange;
use crate::providers::retry::SendFault;
use crate::providers::{BusinessApi, MAX_PHOTO_BYTES};

/// Meta allows 6,000 templates, and gives 25 to a page unless asked for more.
const MAX_PAGES: usize = 300;
const PAGE_SIZE: &str = "250";
const PROFILE_FIELDS: &str =
    "about,address,description,email,profile_picture_url,websites,vertical";

impl CloudClient {
    /// Makes a call that sends no message, so that an unknown outcome is only a failure.
    async fn ask<T>(
        &self,
        request: RequestBuilder,
        read: impl FnOnce(Json<'_>) -> Option<T>,
    ) -> Result<T, Failure> {
        self.call(request, read)
            .await
            .map_err(SendFault::of_other_request)
    }

    fn templates_request(&self, method: Method) -> Result<RequestBuilder, Failure> {
        let Some(url) = &self.endpoints.templates else {
            let message = "Templates belong to the business account, so this number needs `waba_id` in the settings.";
            return Err(Failure::invalid(message));
        };
        Ok(self.request(method, url))
    }

    fn profile_request(&self, method: Method) -> RequestBuilder {
        self.request(
            method,
            format!("{}/whatsapp_business_profile", self.endpoints.number),
        )
    }

    /// Reads any object under the provider's root. With an app's id and secret, the app asks in place of the token.
    pub async fn look_up(
        &self,
        path: &str,
        query: &[(&str, &str)],
        as_app: Option<(&str, &Secret)>,
    ) -> Result<Value, Failure> {
        let url = format!("{}/{path}", self.endpoints.root);
        let read = |answer: Json<'_>| answer.storable();
        let answer = match as_app {
            // The app's own token has its secret in it, and needs no proof.
            Some((app, secret)) => {
                let request = self
                    .http
                    .get(url)
                    .bearer_auth(format!("{app}|{}", secret.expose()));
                let answer = exchange(request.query(query)).await;
                answer
                    .and_then(|answer| self.read_answer(answer, read))
                    .map_err(SendFault::of_other_request)
            }
            None => {
                self.ask(self.request(Method::GET, url).query(query), read)
                    .await
            }
        };
        answer.map_err(|mut failure| {
            if let Some((_, secret)) = as_app {
                failure.message = failure.message.replace(secret.expose(), "<app secret>");
            }
            failure
        })
    }
}

/// Returns a page's templates, and the cursor of the next page if there is one.
fn read_template_page(answer: Json<'_>) -> Option<(Vec<Value>, Option<String>)> {
    let templates = answer
        .get("data")?
        .items()?
        .filter_map(Json::storable)
        .collect();
    let paging = answer
        .get("paging")
        .filter(|paging| paging.get("next").is_some());
    let next = paging.and_then(|paging| paging.get("cursors")?.id("after"));
    Some((templates, next.map(String::from)))
}

fn read_profile(answer: Json<'_>) -> Option<Value> {
    let Some(profile) = answer.get("data")?.items()?.next() else {
        return Some(Map::new().into());
    };
    profile
        .get("business_profile")
        .unwrap_or(profile)
        .storable()
}

#[async_trait]
impl BusinessApi for CloudClient {
    /// The cursor is followed, never `paging.next`, so that no other host is called.
    async fn templates(&self, filter: &[(&str, &str)]) -> Result<Vec<Value>, Failure> {
        let has_limit = filter.iter().any(|(name, _)| *name == "limit");
        let page_size = if has_limit { None } else { Some(PAGE_SIZE) };
        let mut all = Vec::new();
        let mut after = None::<String>;
        for _ in 0..MAX_PAGES {
            let paging = [("limit", page_size), ("after", after.as_deref())];
            let request = self
                .templates_request(Method::GET)?
                .query(filter)
                .query(&paging);
            let (page, next) = self.ask(request, read_template_page).await?;
            if next.is_some() && next == after {
                break;
            }
            all.extend(page);
            if next.is_none() {
                return Ok(all);
            }
            after = next;
        }
        Err(Failure::new(
            Code::MetaError,
            "The provider's list of templates does not end. Try a larger `limit`.",
        ))
    }

    async fn create_template(&self, template: &Map<String, Value>) -> Result<Value, Failure> {
        let request = self.templates_request(Method::POST)?.json(template);
        self.ask(request, |answer| answer.get("id").and(answer.storable()))
            .await
    }

    async fn delete_template(&self, name: &str, id: Option<&str>) -> Result<(), Failure> {
        let query = [("name", Some(name)), ("hsm_id", id)];
        let request = self.templates_request(Method::DELETE)?.query(&query);
        self.ask(request, succeeded).await
    }

    async fn profile(&self) -> Result<Value, Failure> {
        let request = self
            .profile_request(Method::GET)
            .query(&[("fields", PROFILE_FIELDS)]);
        self.ask(request, read_profile).await
    }

    async fn update_profile(&self, mut changes: Map<String, Value>) -> Result<(), Failure> {
        changes.insert("messaging_product".into(), "whatsapp".into());
        let request = self.profile_request(Method::POST).json(&changes);
        self.ask(request, succeeded).await
    }

    async fn photo(&self, guard: &Guard) -> Result<Option<Bytes>, Failure> {
        let profile = self.profile().await?;
        let url = text_of(&profile["profile_picture_url"]);
        if url.is_empty() {
            return Ok(None);
        }
        let failed = |why: String| {
            Failure::new(
                Code::MetaUnreachable,
                format!("The provider's link to the photo {why}."),
            )
        };
        let response = guard.get(url).await.map_err(failed)?;
        let photo = outbound::read_up_to(response, MAX_PHOTO_BYTES).await;
        let photo =
            photo.map_err(|error| failed(format!("broke off: {}", outbound::cause(error))))?;
        Ok(Some(photo.into()))
    }

    /// The profile takes a handle from the resumable upload API, not a media id.
    async fn set_photo(&self, photo: Bytes, mime_type: &str) -> Result<(), Failure> {
        let root = self.endpoints.root.trim_end_matches('/');
        // At Meta, `app` stands for the token's own app.
        let app = if self.endpoints.phone_number_id.is_some() {
            "/app"
        } else {
            ""
        };
        let length = photo.len().to_string();
        let about = [
            ("file_length", length.as_str()),
            ("file_type", mime_type),
            ("file_name", "photo"),
        ];
        let start = self
            .request(Method::POST, format!("{root}{app}/uploads"))
            .query(&about);
        let read_session = |answer: Json<'_>| {
            let id = answer.id("id").filter(|id| id.starts_with("upload:"))?;
            Some(id.into_owned())
        };
        let session = self.ask(start, read_session).await?;

        let upload = self
            .upload_request(format!("{root}/{session}"))
            .header("file_offset", 0)
            .header(reqwest::header::CONTENT_TYPE, mime_type)
            .body(photo);
        let handle = self
            .ask(upload, |answer| Some(answer.id("h")?.into_owned()))
            .await?;
        let changes = Map::from_iter([("profile_picture_handle".into(), handle.into())]);
        self.update_profile(changes).await
    }

    async fn remove_photo(&self) -> Result<bool, Failure> {
        Ok(false)
    }

    async fn health(&self) -> Result<Value, Failure> {
        let request = self.request(Method::GET, &self.endpoints.health);
        self.ask(request, |answer| {
            answer.get("health_status").and(answer.storable())
        })
        .await
    }
}
