//! Lists of choices, and of products.

use serde_json::{Value, json};

use super::choices::{Choice, DEFAULT_MENU, numbered};
use super::{Renderer, interactive, join, link_to, offering, paragraphs, property, words};
use crate::domain::failure::Checked;
use crate::domain::message::Content;
use crate::domain::outgoing::{Field, MAX_TEXT_CHARS};

const MAX_SECTIONS: usize = 100;
const MAX_ITEMS: usize = 100;
const MAX_HEADER_CHARS: usize = 60;

struct ListMessage<'a> {
    header: &'a str,
    title: &'a str,
    /// The description, and the link to the list's picture, for which WhatsApp has no place.
    rest: String,
    /// Each with its items.
    sections: Vec<(Field<'a>, Vec<Field<'a>>)>,
}

fn text_header(text: &str) -> Option<Value> {
    (!text.is_empty()).then(|| json!({ "type": "text", "text": text }))
}

impl Renderer {
    pub(super) fn list(&self, source: &Field<'_>) -> Checked<Content> {
        let mut list = ListMessage {
            header: words(&property(source, "whatsapp_header"))?,
            title: source.get("title").words(MAX_TEXT_CHARS)?,
            rest: paragraphs([
                words(&source.get("description"))?,
                link_to(&source.get("media"))?,
            ]),
            sections: Vec::new(),
        };
        let mut kind = None;
        for section in source.get("sections").list(1..=MAX_SECTIONS)? {
            let mut items = Vec::new();
            for item in section.object()?.get("items").list(1..=MAX_ITEMS)? {
                let is_choice = item.object()?.get("choice").is_present();
                let is_product = item.get("product").is_present();
                if is_choice == is_product {
                    return Err(item.fault("needs either `choice` or `product`"));
                }
                let own = if is_choice { "choice" } else { "product" };
                if *kind.get_or_insert(own) != own {
                    return Err(item.fault(
                        "is not of the first item's kind; choices and products cannot be mixed",
                    ));
                }
                items.push(item.get(own));
            }
            list.sections.push((section, items));
        }
        if kind == Some("product") {
            products(source, &list)
        } else {
            self.choice_list(source, &list)
        }
    }

    fn choice_list(&self, source: &Field<'_>, list: &ListMessage<'_>) -> Checked<Content> {
        let mut offer = Vec::new();
        let mut sections = Vec::new();
        let mut plain = Vec::new();
        for (section, items) in &list.sections {
            let read = |item: &Field<'_>| {
                let detail = join(
                    " ",
                    [
                        words(&item.object()?.get("description"))?,
                        link_to(&item.get("media"))?,
                    ],
                );
                Choice::new(item, item.get("title").words(MAX_TEXT_CHARS)?, detail)
            };
            let title = words(&section.get("title"))?;
            let choices = items.iter().map(read).collect::<Checked<Vec<_>>>()?;
            let row = |(place, choice): (usize, &Choice)| {
                json!({
                    "id": place.to_string(),
                    "title": choice.offered.title,
                    "description": choice.detail,
                })
            };
            let rows: Value = (offer.len() + 1..).zip(&choices).map(row).collect();
            sections.push(json!({ "title": title, "rows": rows }));
            plain.push(join("\n", [title, &numbered(&choices, &mut offer)]));
        }
        let menu = words(&property(source, "menu"))?;
        let native = json!({
            "type": "list",
            "header": text_header(list.header),
            "body": { "text": paragraphs([list.title, &list.rest]) },
            "action": { "button": if menu.is_empty() { DEFAULT_MENU } else { menu }, "sections": sections },
        });
        // A link in a row cannot be opened.
        let has_links = list
            .sections
            .iter()
            .flat_map(|(_, items)| items)
            .any(|item| item.get("media").is_present());
        let content = match interactive(source, native) {
            Ok(content) if !has_links => content,
            _ => self.text(
                source,
                paragraphs([
                    list.header,
                    list.title,
                    &list.rest,
                    menu,
                    &join("\n\n", plain),
                ]),
            )?,
        };
        Ok(offering(content, offer))
    }
}

/// Products have no form in plain text, so what does not fit is refused.
fn products(source: &Field<'_>, list: &ListMessage<'_>) -> Checked<Content> {
    let catalog = property(source, "catalog_id").words(255)?;
    let mut sections = Vec::new();
    let mut ids = Vec::new();
    for (section, items) in &list.sections {
        let own = items
            .iter()
            .map(|item| item.object()?.get("id").words(255))
            .collect::<Checked<Vec<_>>>()?;
        let title = if list.sections.len() > 1 {
            section.get("title").words(24)
        } else {
            section.get("title").optional_words(24)
        }?;
        let products: Value = own
            .iter()
            .map(|id| json!({ "product_retailer_id": id }))
            .collect();
        sections.push(json!({ "title": title, "product_items": products }));
        ids.extend(own);
    }
    source.get("sections").list(1..=10)?;
    source
        .get("sections")
        .count(ids.len(), "products in all", 1..=30)?;
    let (header, body) = match ids.len() {
        1 => (
            "",
            paragraphs([
                list.header,
                list.title,
                &list.rest,
                words(&list.sections[0].0.get("title"))?,
            ]),
        ),
        // The message needs both a header and a body.
        _ if list.header.is_empty() => (
            source.get("title").words(MAX_HEADER_CHARS)?,
            if list.rest.is_empty() {
                list.title
            } else {
                &list.rest
            }
            .into(),
        ),
        _ => (
            property(source, "whatsapp_header").words(MAX_HEADER_CHARS)?,
            paragraphs([list.title, &list.rest]),
        ),
    };
    source.count(
        body.chars().count(),
        "characters in its title and description",
        1..=1024,
    )?;
    let (kind, action) = match ids[..] {
        [id] => (
            "product",
            json!({ "catalog_id": catalog, "product_retailer_id": id }),
        ),
        _ => (
            "product_list",
            json!({ "catalog_id": catalog, "sections": sections }),
        ),
    };
    interactive(
        source,
        json!({ "type": kind, "header": text_header(header), "body": { "text": body }, "action": action }),
    )
}
