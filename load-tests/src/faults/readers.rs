//! The inbox's users and the downloader of a fault run, and what they read once it is over.

use std::cell::Cell;
use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::future::try_join_all;
use rand::seq::IndexedRandom;
use tokio::time::{sleep, timeout};

use super::parties::{FaultRun, REQUEST_TIMEOUT, RETRY};
use crate::http::Connection;
use crate::{bots, files, inbox};

const BROWSING_PAUSE: Duration = Duration::from_millis(200);
/// How many messages are looked up one by one at the end, beside the search of each chat.
const SEARCHED_SINGLY: usize = 100;

impl FaultRun {
    /// Reads the inbox's socket for ever. Each new socket resumes after the last `seq` received.
    pub async fn watch_inbox(&self) {
        let after = Cell::new(0);
        let watch = async |node| {
            let mut socket = timeout(REQUEST_TIMEOUT, inbox::socket(node, after.get())).await??;
            loop {
                let frame = bots::next_json(&mut socket).await?;
                if let Some(message) = frame["waba_payload"]["incoming_messages"].get(0) {
                    let number = inbox::number_of_message(message)?;
                    self.history.borrow_mut().inbox_socket.push(number);
                }
                if frame["type"] == "gap" {
                    self.note_gap("inbox's socket");
                }
                if frame["type"] == "waba_webhook" {
                    after.set(frame["seq"].as_i64().context("no seq")?);
                }
            }
        };
        self.keep_trying(1, watch).await;
    }

    /// Looks up messages in the inbox for ever. A request may fail during a fault, but any answer
    /// must be right.
    pub async fn browse_inbox(&self) {
        loop {
            sleep(BROWSING_PAUSE).await;
            // Only a message that the bot has received is sure to be listed. After its 200, a
            // message may still be held back while a file in its conversation is fetched.
            let latest = self.history.borrow().bot.last().copied();
            if let Some(number) = latest {
                let _ = timeout(REQUEST_TIMEOUT, self.look_up(number)).await;
            }
        }
    }

    async fn look_up(&self, number: usize) -> anyhow::Result<()> {
        let mut connection = Connection::to(self.any_node()).await?;
        inbox::list_chats(&mut connection).await?;
        let chat = inbox::chat_query(number % self.history.borrow().conversations);
        for query in [chat + "&limit=0", inbox::search_query(number)] {
            let page = inbox::messages(&mut connection, &query).await?;
            let times = page.received.iter().filter(|own| **own == number).count();
            self.history.borrow_mut().look_ups.push((number, times));
        }
        Ok(())
    }

    /// Downloads each file that the bot is told of, trying any node until one serves it. It never
    /// returns.
    pub async fn download_files(&self) {
        loop {
            let next = self.links.borrow().front().cloned();
            if let Some((number, path)) = next {
                let download = async {
                    let mut connection = Connection::to(self.any_node()).await?;
                    files::download(&mut connection, &path, number).await
                };
                if let Ok(Ok((status @ ..500, is_right))) = timeout(REQUEST_TIMEOUT, download).await
                {
                    if status != 200 || !is_right {
                        self.history.borrow_mut().bad_downloads.push(number);
                    }
                    self.links.borrow_mut().pop_front();
                    continue;
                }
            }
            sleep(RETRY).await;
        }
    }

    /// Downloads each file that the log links to, from the nodes in turn.
    pub async fn read_files(&self, links: &[(usize, String)]) -> anyhow::Result<()> {
        for ((number, path), node) in links.iter().zip(self.nodes.iter().cycle()) {
            let mut connection = Connection::to(*node).await?;
            if files::download(&mut connection, path, *number).await? == (200, true) {
                self.history.borrow_mut().files_kept.push(*number);
            }
        }
        Ok(())
    }

    /// Reads and searches every chat, spreading the requests over the nodes.
    pub async fn read_inbox(&self) -> anyhow::Result<()> {
        let conversations = self.history.borrow().conversations;
        let readers = self.nodes.iter().enumerate().map(async |(first, node)| {
            let mut connection = Connection::to(*node).await?;
            for conversation in (first..conversations).step_by(self.nodes.len()) {
                let chat = inbox::chat_query(conversation) + "&limit=0";
                let listed = inbox::messages(&mut connection, &chat).await?;
                let found =
                    inbox::messages(&mut connection, &(chat + "&search=larger+size")).await?;
                let is_own = |number: &usize| number % conversations == conversation;
                ensure!(
                    listed.received.iter().chain(&found.received).all(is_own),
                    "chat {conversation} shows another's message"
                );
                let mut history = self.history.borrow_mut();
                history.listed.extend(listed.received);
                history.listed_replies.extend(listed.replies);
                history.found.extend(found.received);
            }
            Ok(())
        });
        try_join_all(readers).await?;
        for _ in 0..SEARCHED_SINGLY {
            let chosen = self
                .history
                .borrow()
                .acknowledged
                .choose(&mut self.random.borrow_mut())
                .copied();
            self.look_up(chosen.context("no message got 200")?).await?;
        }
        Ok(())
    }
}
