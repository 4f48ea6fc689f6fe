//! `replyline tail`: the log's events as they come. It reads the store, so it needs no key and moves no position.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use super::keys;
use crate::actors::Dialect;
use crate::api::PipesFrames;
use crate::config::Settings;
use crate::domain::event::{Event, EventBody};
use crate::domain::ids::Seq;
use crate::domain::message::Direction;
use crate::domain::team::Change;
use crate::log::EventLog;
use crate::numbers::Numbers;

const LOOK_EVERY: Duration = Duration::from_millis(100);
const MAX_TEXT_CHARS: usize = 120;

#[derive(clap::Args)]
pub struct Options {
    /// The account; needed when there are several
    #[arg(long, value_name = "ID")]
    account: Option<String>,
    /// Start with this many earlier events
    #[arg(long, short = 'n', default_value_t = 10, value_name = "COUNT")]
    lines: u32,
    /// Print the frames that a socket gets, one a line
    #[arg(long)]
    json: bool,
}

fn describe(event: &Event) -> String {
    match &event.body {
        EventBody::Message(message) => {
            let text: String = message.content.text.chars().take(MAX_TEXT_CHARS).collect();
            let way = match &message.direction {
                Direction::Inbound { sender } => format!("in       {}", sender.shown()),
                Direction::Outbound(progress) => format!("out      {}", progress.status.name()),
            };
            format!("{way} {} \"{text}\"", message.content.kind)
        }
        EventBody::Status { report, .. } => {
            format!("status   {} {}", report.status, report.provider_id)
        }
        EventBody::Call => "call".into(),
        EventBody::Account(news) => format!("account  {}", news.field),
        EventBody::Merged(into) => format!("merged   into {into}"),
        EventBody::Window { is_closed, .. } => format!(
            "window   {}",
            if *is_closed { "closed" } else { "expiring" }
        ),
        EventBody::Subscription(change) => format!(
            "routing  {} {}",
            if change.is_gained { "to" } else { "away from" },
            change.webhook
        ),
        EventBody::Team(team) => match &team.change {
            Change::Assignment { .. } => "assigned".into(),
            Change::Tagging { added, tag, .. } => format!(
                "{} {}",
                if *added { "tagged  " } else { "untagged" },
                tag.name
            ),
        },
        EventBody::Control(change) => format!("control  {}", change.after.in_charge),
        EventBody::Erased => "erased".into(),
    }
}

fn text_line(event: &Event) -> String {
    let number = event.number.as_deref().unwrap_or("-");
    let conversation = event.conversation.map_or("-".into(), |id| id.to_string());
    format!(
        "{} {:>6} {number} {conversation} {}",
        event.at,
        event.seq,
        describe(event)
    )
}

/// A customer's text must not control the terminal, or pass for a line of its own.
fn escape_controls(text: &str) -> String {
    let is_control =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .map(|c| {
            if is_control(c) {
                format!("\\u{:04x}", u32::from(c))
            } else {
                c.into()
            }
        })
        .collect()
}

pub async fn run(options: Options, settings: &Settings) -> anyhow::Result<()> {
    let account = keys::known_account(settings, options.account.as_deref())?;
    let database = super::existing_store(settings).await?;
    let log = EventLog::new(&database, &Arc::default());
    let frames = PipesFrames::new(Arc::new(Numbers::for_checking(settings)?), false);
    let line = |event: &Event| {
        if options.json {
            return frames.event(event, None);
        }
        Some(text_line(event))
    };
    let mut after: Seq = (log.head(&account).await? - i64::from(options.lines)).max(0);
    loop {
        let page = log.page(account.clone(), after, None).await?;
        for line in page.events.iter().filter_map(line) {
            // The reader has left, as `head` does.
            if writeln!(std::io::stdout(), "{}", escape_controls(&line)).is_err() {
                return Ok(());
            }
        }
        after = page.end(after);
        if page.head.is_some() {
            tokio::time::sleep(LOOK_EVERY).await;
        }
    }
}
