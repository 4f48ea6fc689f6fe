//! Getting a token or a cookie, and giving it up.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, LOCATION, SET_COOKIE};
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::response::{AppendHeaders, Html, IntoResponse, Response};
use serde_json::json;

use super::auth::{CSRF_COOKIE, Call, Part, SESSION_COOKIE, check_csrf, cookie};
use super::error::{Answer, Outcome};
use super::input::{Input, SignInInput};
use super::users::MAX_PASSWORD_CHARS;
use crate::api::App;
use crate::api::http::error::{ApiResult, status};
use crate::api::http::extract::credential_in_headers;
use crate::domain::credential::{SESSION_PREFIX, Secret};
use crate::domain::failure::{Code, Failure};
use crate::domain::team::Role;

const SESSION_LASTS: Duration = Duration::from_secs(14 * 24 * 60 * 60);
const CSRF_LASTS: Duration = Duration::from_secs(364 * 24 * 60 * 60);

fn set_cookie(app: &App, name: &str, value: &str, lasts: Duration) -> (HeaderName, String) {
    let secure = if app.relay.links.base().starts_with("https:") {
        "; Secure"
    } else {
        ""
    };
    let hidden = if name == SESSION_COOKIE {
        "; HttpOnly"
    } else {
        ""
    };
    (
        SET_COOKIE,
        format!(
            "{name}={value}; Max-Age={}; Path=/; SameSite=Lax{hidden}{secure}",
            lasts.as_secs()
        ),
    )
}

/// The request's own if it has one, so that other tabs keep working.
fn csrf_token(headers: &HeaderMap) -> String {
    let own = cookie(headers, CSRF_COOKIE)
        .filter(|token| token.len() <= 64 && token.bytes().all(|b| b.is_ascii_alphanumeric()));
    own.map_or_else(|| Secret::generate("").expose().into(), Into::into)
}

async fn sign_in(
    app: &App,
    input: &Input,
    prefix: &str,
    lasts: Option<Duration>,
) -> ApiResult<Secret> {
    let username = input.get("username").words(150)?;
    let password = input.get("password").words(MAX_PASSWORD_CHARS)?;
    let relay = &app.relay;
    let secret = Secret::generate(prefix);
    if let Some(found) = relay
        .passwords
        .check(username, password.to_owned().into())
        .await?
        && relay.numbers.has_account(&found.0.account)
        && relay.users.sign_in(found, secret.clone(), lasts).await?
    {
        return Ok(secret);
    }
    Err(Failure::invalid(
        "The username or the password is wrong, or the user is not active.",
    ))
}

pub async fn token(State(app): State<App>, SignInInput(input): SignInInput) -> Answer {
    Ok(Json(
        json!({ "token": sign_in(&app, &input, "", None).await?.expose() }),
    ))
}

/// Open to all, for its cookie. Clients also call it to learn whether their token is still good.
pub async fn root(
    State(app): State<App>,
    headers: HeaderMap,
    call: Outcome<Call>,
) -> Outcome<Response> {
    credential_in_headers(&headers).map(|_| call).transpose()?;
    let link = |name: &str| {
        (
            name.to_owned(),
            format!("{}/api/v1/{name}/", app.relay.links.base()).into(),
        )
    };
    let links = serde_json::Map::from_iter(
        [
            "chats", "messages", "persons", "contacts", "tags", "users", "groups",
        ]
        .map(link),
    );
    Ok((
        [set_cookie(
            &app,
            CSRF_COOKIE,
            &csrf_token(&headers),
            CSRF_LASTS,
        )],
        Json(links),
    )
        .into_response())
}

/// `complaint` is one of our own sentences, which hold nothing that a user typed.
fn form_page(app: &App, headers: &HeaderMap, complaint: &str) -> Response {
    let token = csrf_token(headers);
    let page = include_str!("login.html")
        .replace("{token}", &token)
        .replace("{complaint}", complaint);
    let fixed = [
        (
            CONTENT_SECURITY_POLICY,
            "default-src 'none'; form-action 'self'; frame-ancestors 'none'",
        ),
        (CACHE_CONTROL, "no-store"),
    ];
    (
        fixed,
        [set_cookie(app, CSRF_COOKIE, &token, CSRF_LASTS)],
        Html(page),
    )
        .into_response()
}

pub async fn form(State(app): State<App>, headers: HeaderMap) -> Response {
    form_page(&app, &headers, "")
}

pub async fn log_in(
    State(app): State<App>,
    headers: HeaderMap,
    SignInInput(input): SignInInput,
) -> Outcome<Response> {
    check_csrf(&headers, input.get("csrfmiddlewaretoken").string().ok())?;
    Ok(
        match sign_in(&app, &input, SESSION_PREFIX, Some(SESSION_LASTS)).await {
            Ok(session) => {
                let cookies = [
                    (CSRF_COOKIE, Secret::generate(""), CSRF_LASTS),
                    (SESSION_COOKIE, session, SESSION_LASTS),
                ];
                let cookies = cookies
                    .map(|(name, value, lasts)| set_cookie(&app, name, value.expose(), lasts));
                (
                    StatusCode::FOUND,
                    [(LOCATION, "/api/v1/users/current/")],
                    AppendHeaders(cookies),
                )
                    .into_response()
            }
            Err(failure) => (
                status(failure.code),
                form_page(&app, &headers, &failure.message),
            )
                .into_response(),
        },
    )
}

pub async fn log_out(call: Call) -> Outcome<Response> {
    call.app.relay.users.sign_out(call.caller.key).await?;
    Ok((
        [set_cookie(&call.app, SESSION_COOKIE, "", Duration::ZERO)],
        Json(json!({})),
    )
        .into_response())
}

pub async fn activate(State(app): State<App>, code: Part) -> Answer {
    let token = Secret::generate("");
    let user = app
        .relay
        .team
        .activate(&code.0.0.into(), token.clone())
        .await?;
    Ok(Json(
        match user
            .ok_or_else(|| {
                Failure::new(
                    Code::NotFound,
                    "This activation URL is unknown, or has been used.",
                )
            })?
            .role
        {
            Role::App => json!({ "token": token.expose() }),
            _ => json!({ "detail": "The user is active." }),
        },
    ))
}
