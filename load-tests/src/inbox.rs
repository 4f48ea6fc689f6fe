//! A client of the team inbox, with the account's key.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::SinkExt;
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::Message;

use crate::account::API_KEY;
use crate::bots::{self, Socket};
use crate::http::Connection;
use crate::webhook::{number_of, phone};

/// The numbers of a page's messages, in the page's order.
#[derive(Default)]
pub struct Page {
    pub received: Vec<usize>,
    pub replies: Vec<usize>,
}

/// Opens a signed-in inbox socket that receives every event after this `seq`.
pub async fn socket(address: SocketAddr, after: i64) -> anyhow::Result<Socket> {
    let mut socket = bots::connect(&format!("ws://{address}/"), 32 * 1024).await?;
    let sign_in = json!({ "token": API_KEY, "after": after });
    socket.send(Message::text(sign_in.to_string())).await?;
    let answer = bots::next_json(&mut socket).await?;
    ensure!(answer["status"] == "success", "the inbox said {answer}");
    Ok(socket)
}

/// Does what a teammate's open inbox does: it reads every event, and loads the chat list every two seconds.
pub async fn keep_open(address: SocketAddr) -> anyhow::Result<Infallible> {
    let mut socket = socket(address, 0).await?;
    let mut connection = Connection::to(address).await?;
    let read_events = async {
        loop {
            bots::next_text(&mut socket).await?;
        }
    };
    let load_chats = async {
        loop {
            tokio::time::sleep(Duration::from_secs(2)).await;
            list_chats(&mut connection).await?;
        }
    };
    tokio::select! {
        result = read_events => result,
        result = load_chats => result,
    }
}

pub fn number_of_message(message: &Value) -> anyhow::Result<usize> {
    let payload = &message["waba_payload"];
    number_of(match payload.get("document") {
        Some(document) => &document["caption"],
        None => &payload["text"]["body"],
    })
}

pub fn chat_query(conversation: usize) -> String {
    format!("wa_id={}", phone(conversation))
}

/// Builds a search that matches one message and the replies that quote it.
pub fn search_query(number: usize) -> String {
    format!("search=%23{number}%23")
}

pub async fn messages(connection: &mut Connection, query: &str) -> anyhow::Result<Page> {
    let answer = connection
        .api("GET", &format!("/api/v1/messages/?{query}"))
        .await?;
    let mut page = Page::default();
    for message in answer["results"].as_array().context("no results")? {
        if message["from_us"] == true {
            page.replies.push(number_of_message(message)?);
        } else {
            page.received.push(number_of_message(message)?);
        }
    }
    Ok(page)
}

pub async fn list_chats(connection: &mut Connection) -> anyhow::Result<()> {
    let page = connection.api("GET", "/api/v1/chats/?limit=50").await?;
    ensure!(page["results"][0].is_object(), "the chat list is empty");
    Ok(())
}
