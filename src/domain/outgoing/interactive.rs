//! Limits on buttons, lists, links, Flows, products and carousels.

use super::field::Field;
use crate::domain::failure::Checked;

/// Returns the body's text.
pub fn check<'a>(message: &Field<'a>) -> Checked<&'a str> {
    let kind = message.object()?.get("type").words(64)?;
    let header = message.get("header");
    let action = message.get("action");
    let body = message.get("body");
    let text = match kind {
        "list" => body.object()?.get("text").words(4096)?,
        "button"
        | "cta_url"
        | "location_request_message"
        | "flow"
        | "product_list"
        | "catalog_message"
        | "carousel" => body.object()?.get("text").words(1024)?,
        _ => body.get("text").optional_words(1024)?,
    };
    if message.get("footer").is_present() {
        message.get("footer").object()?.get("text").words(60)?;
    }
    match kind {
        "product" | "location_request_message" => header.absent("this type has none")?,
        "product_list" => check_header(&header, &["text"])?,
        _ if !header.is_present() => {}
        "list" => check_header(&header, &["text"])?,
        _ => check_header(&header, &["text", "image", "video", "document"])?,
    }
    action.object()?;
    match kind {
        "button" => buttons(&action.get("buttons")),
        "list" => list(&action),
        "cta_url" => link(&action),
        "location_request_message" => action.get("name").one_of(&["send_location"]).map(drop),
        "flow" => flow(&action),
        "product" => action
            .get("catalog_id")
            .id()
            .and(action.get("product_retailer_id").id()),
        "product_list" => products(&action),
        "carousel" => action.get("cards").list(2..=10)?.iter().try_for_each(card),
        _ => Ok(()),
    }?;
    Ok(text)
}

fn check_header(header: &Field<'_>, kinds: &[&'static str]) -> Checked<()> {
    match header.object()?.get("type").one_of(kinds)? {
        "text" => header.get("text").words(60).map(drop),
        kind => super::file(&header.get(kind)),
    }
}

fn buttons(buttons: &Field<'_>) -> Checked<()> {
    let mut ids = Vec::new();
    let mut titles = Vec::new();
    for button in buttons.list(1..=3)? {
        button.object()?.get("type").one_of(&["reply"])?;
        let reply = button.get("reply");
        reply.object()?.get("id").unique_words(256, &mut ids)?;
        reply.get("title").unique_words(20, &mut titles)?;
    }
    Ok(())
}

/// The items of up to ten sections, of which there may be `most` in all.
fn sections<'a>(action: &Field<'a>, member: &str, most: usize) -> Checked<Vec<Field<'a>>> {
    let sections = action.get("sections").list(1..=10)?;
    let mut items = Vec::new();
    for section in &sections {
        let title = section.object()?.get("title");
        match sections.len() {
            1 => title.optional_words(24)?,
            _ => title.words(24)?,
        };
        items.extend(section.get(member).list(1..=most)?);
    }
    action
        .get("sections")
        .count(items.len(), &format!("{member} in all"), 1..=most)?;
    Ok(items)
}

fn list(action: &Field<'_>) -> Checked<()> {
    action.get("button").words(20)?;
    let mut ids = Vec::new();
    for row in sections(action, "rows", 10)? {
        row.object()?.get("id").unique_words(200, &mut ids)?;
        row.get("title").words(24)?;
        row.get("description").optional_words(72)?;
    }
    Ok(())
}

fn link(action: &Field<'_>) -> Checked<()> {
    action.get("name").one_of(&["cta_url"])?;
    let parameters = action.get("parameters");
    parameters.object()?.get("display_text").words(20)?;
    parameters.get("url").url()
}

fn flow(action: &Field<'_>) -> Checked<()> {
    action.get("name").one_of(&["flow"])?;
    let parameters = action.get("parameters");
    parameters.object()?.get("flow_message_version").id()?;
    parameters.get("flow_cta").words(30)?;
    if parameters.get("flow_id").is_present() == parameters.get("flow_name").is_present() {
        return Err(parameters.fault("needs either `flow_id` or `flow_name`"));
    }
    Ok(())
}

fn products(action: &Field<'_>) -> Checked<()> {
    action.get("catalog_id").id()?;
    let items = sections(action, "product_items", 30)?;
    items
        .iter()
        .try_for_each(|item| item.get("product_retailer_id").id())
}

fn card(card: &Field<'_>) -> Checked<()> {
    let text = card.object()?.get("body").get("text");
    text.count(
        text.optional_words(160)?.matches('\n').count(),
        "line breaks",
        0..=2,
    )?;
    if card.get("header").is_present() {
        check_header(&card.get("header"), &["image", "video"])?;
    }
    match card.get("action") {
        action if action.get("name").is_present() => link(&action),
        _ => Ok(()),
    }
}
