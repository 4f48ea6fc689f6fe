//! Messages to be sent: what is accepted or rendered passes WhatsApp's limits, and stays the same when read again.

use serde_json::Value;

use replyline::internals::{Content, Document, MAX_TEXT_CHARS, Renderer, read_outgoing};

fn value_of(text: &str) -> Option<Value> {
    Document::parse(text).ok()?.root().storable()
}

fn assert_sendable(content: &Content) {
    let sent = content.to_cloud();
    let body = sent.as_object().expect("a message is an object").clone();
    let again = read_outgoing(body)
        .unwrap_or_else(|failure| panic!("{sent} is refused: {}", failure.message));
    assert_eq!((&again.kind, &again.text), (&content.kind, &content.text));
    if content.kind == "text" {
        assert!((1..=MAX_TEXT_CHARS).contains(&content.text.chars().count()));
    }
    assert_eq!(content.with_uploads(&[]).to_cloud(), sent);
    assert_eq!(
        content
            .with_links(|_| "https://a.example/".into())
            .our_files()
            .count(),
        0
    );
}

pub fn check_cloud(text: &str) {
    if let Some(Value::Object(body)) = value_of(text)
        && let Ok(content) = read_outgoing(body)
    {
        assert_sendable(&content);
    }
}

pub fn check_generic(text: &str) {
    if let Some(Ok(content)) =
        value_of(text).map(|message| Renderer::new(true).render("message", &message))
    {
        assert_sendable(&content);
    }
}
