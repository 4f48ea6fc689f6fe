//! Rendering generic messages: the limits, the fallbacks and the way back.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::domain::ids::MessageId;

fn render(message: &Value) -> Result<Content, Failure> {
    Renderer::new(true).render("message", message)
}

/// The form that it takes, or the refusal.
fn form(message: &Value) -> String {
    render(message).map_or_else(
        |failure| failure.message,
        |content| {
            content.part()["type"]
                .as_str()
                .unwrap_or(&content.kind)
                .into()
        },
    )
}

fn long(length: usize) -> String {
    "é".repeat(length)
}

fn texts(count: usize) -> Value {
    (0..count)
        .map(|n| json!({ "text_message": { "text": format!("c{n}") } }))
        .collect()
}

fn rows(count: usize) -> Value {
    (0..count)
        .map(|n| json!({ "choice": { "title": format!("r{n}") } }))
        .collect()
}

fn products(count: usize) -> Value {
    (0..count)
        .map(|n| json!({ "product": { "id": format!("p{n}"), "marketplace": "FACEBOOK" } }))
        .collect()
}

/// The message with `value` at a path such as `choices/0/postback_data` within its one kind.
fn with(message: &Value, path: &str, value: Value) -> Value {
    let mut message = message.clone();
    let kind = message
        .as_object_mut()
        .unwrap()
        .values_mut()
        .next()
        .unwrap();
    *path
        .split('/')
        .fold(kind, |holder, step| match step.parse::<usize>() {
            Ok(index) => &mut holder[index],
            Err(_) => &mut holder[step],
        }) = value;
    message
}

#[test]
fn each_limit_holds_on_both_sides_of_its_edge() {
    let choice =
        json!({ "choice_message": { "text_message": { "text": "Pick" }, "choices": texts(3) } });
    let menu = with(&choice, "choices", texts(4));
    let link = with(
        &choice,
        "choices",
        json!([{ "url_message": { "title": "Open", "url": "https://a.example/" } }]),
    );
    let card = json!({
        "card_message": {
            "title": "T",
            "media_message": { "url": "https://a.example/a.png" },
            "choices": texts(3),
        },
    });
    let picture = with(&card, "choices", Value::Null);
    let carousel = json!({ "carousel_message": { "cards": [{ "title": "T" }] } });
    let list = json!({
        "list_message": {
            "title": "T",
            "sections": [{ "items": rows(2) }],
            "message_properties": { "catalog_id": "7" },
        },
    });
    let [product, shop] = [1, 2].map(|count| with(&list, "sections/0/items", products(count)));
    let place = json!({ "location_message": { "coordinates": { "latitude": 0, "longitude": 0 } } });
    let text = json!({ "text_message": {} });
    let words: fn(usize) -> Value = |length| long(length).into();
    let cards: fn(usize) -> Value = |count| vec![json!({ "title": "T" }); count].into();
    let edges = [
        (
            &text,
            "text",
            words,
            4096,
            "text",
            "`message.text_message.text` has 4097",
        ),
        (&choice, "choices", texts, 3, "button", "list"),
        (
            &choice,
            "choices",
            texts,
            10,
            "list",
            "`message.choice_message.choices` has 11",
        ),
        (&choice, "text_message/text", words, 1024, "button", "text"),
        (
            &choice,
            "text_message/text",
            words,
            4096 - 19,
            "text",
            "`message.choice_message` has 4097",
        ),
        (
            &choice,
            "choices/0/text_message/text",
            words,
            20,
            "button",
            "text",
        ),
        (
            &choice,
            "choices/0/postback_data",
            words,
            229,
            "button",
            "text",
        ),
        (
            &choice,
            "message_properties/whatsapp_footer",
            words,
            60,
            "button",
            "text",
        ),
        (&menu, "text_message/text", words, 1024, "list", "text"),
        (
            &menu,
            "choices/0/text_message/text",
            words,
            20,
            "list",
            "text",
        ),
        (&menu, "choices/0/postback_data", words, 229, "list", "text"),
        (&link, "text_message/text", words, 1024, "cta_url", "text"),
        (
            &link,
            "choices/0/url_message/title",
            words,
            20,
            "cta_url",
            "text",
        ),
        (&card, "choices", texts, 3, "button", "image"),
        (
            &card,
            "choices",
            texts,
            10,
            "image",
            "`message.card_message.choices` has 11",
        ),
        (&card, "title", words, 1024, "button", "text"),
        (&card, "description", words, 60, "button", "image"),
        (
            &card,
            "choices/0/text_message/text",
            words,
            20,
            "button",
            "image",
        ),
        (
            &card,
            "choices/0/postback_data",
            words,
            229,
            "button",
            "image",
        ),
        (&picture, "title", words, 1024, "image", "text"),
        (
            &carousel,
            "cards",
            cards,
            10,
            "text",
            "`message.carousel_message.cards` has 11",
        ),
        (
            &carousel,
            "choices",
            texts,
            3,
            "text",
            "`message.carousel_message.choices` has 4",
        ),
        (&list, "sections/0/items", rows, 10, "list", "text"),
        (&list, "sections/0/title", words, 24, "list", "text"),
        (
            &list,
            "sections/0/items/0/choice/title",
            words,
            24,
            "list",
            "text",
        ),
        (
            &list,
            "sections/0/items/0/choice/description",
            words,
            72,
            "list",
            "text",
        ),
        (&list, "message_properties/menu", words, 20, "list", "text"),
        (
            &list,
            "message_properties/whatsapp_header",
            words,
            60,
            "list",
            "text",
        ),
        (
            &list,
            "title",
            words,
            4096,
            "list",
            "`message.list_message.title` has 4097",
        ),
        (
            &shop,
            "sections/0/items",
            products,
            1,
            "product",
            "product_list",
        ),
        (
            &shop,
            "sections/0/items",
            products,
            30,
            "product_list",
            "`message.list_message.sections` has 31",
        ),
        (
            &shop,
            "title",
            words,
            60,
            "product_list",
            "`message.list_message.title` has 61",
        ),
        (
            &shop,
            "description",
            words,
            1024,
            "product_list",
            "`message.list_message` has 1025",
        ),
        (
            &shop,
            "sections/0/title",
            words,
            24,
            "product_list",
            "`message.list_message.sections[0].title` has 25",
        ),
        (
            &product,
            "title",
            words,
            1024,
            "product",
            "`message.list_message` has 1025",
        ),
        (
            &place,
            "title",
            words,
            1000,
            "location",
            "`message.location_message.title` has 1001",
        ),
        (
            &place,
            "coordinates/latitude",
            Value::from,
            90,
            "location",
            "`message.location_message.coordinates.latitude`",
        ),
    ];
    for (message, path, make, edge, within, past) in edges {
        assert_eq!(
            form(&with(message, path, make(edge))),
            within,
            "{path} at {edge}"
        );
        let beyond = form(&with(message, path, make(edge + 1)));
        assert!(
            beyond == past || past.starts_with('`') && beyond.starts_with(past),
            "{path} past {edge}: {beyond}"
        );
    }
    for (label, expected) in [
        ("*Bold*", "text"),
        ("a _b_ c", "text"),
        ("~x~", "text"),
        ("`x`", "text"),
        ("c1", "text"),
        ("a_b_c", "button"),
        ("2 * 3 * 4", "button"),
    ] {
        assert_eq!(
            form(&with(&choice, "choices/0/text_message/text", label.into())),
            expected,
            "{label}"
        );
    }
    assert_eq!(form(&with(&choice, "text_message", Value::Null)), "text");
    assert_eq!(
        form(&with(
            &list,
            "sections/0/items/0/choice/postback_data",
            words(5000)
        )),
        "list"
    );
}

#[test]
fn a_fallback_reads_well() {
    let choices = json!([
        { "text_message": { "text": "Later" } },
        { "url_message": { "title": "Website", "url": "https://a.example/" } },
        { "call_message": { "title": "Call", "phone_number": "+15550100001" } },
        {
            "location_message": {
                "title": "Visit",
                "label": "Main street",
                "coordinates": { "latitude": 1.5, "longitude": -2 },
            },
        },
    ]);
    let message = json!({
        "choice_message": {
            "text_message": { "text": "How?" },
            "choices": choices,
            "message_properties": [{ "whatsapp_footer": "Thanks" }],
        },
    });
    assert_eq!(
        render(&message).unwrap().text,
        "How?\n\n1. Later\n2. Website: https://a.example/\n3. Call: +15550100001\n4. Visit: Main street \
         https://maps.google.com/?q=1.5,-2\n\nThanks"
    );
}

#[test]
fn template_parameters_find_their_components_and_come_back_flat() {
    let of = |parameters: &Value| {
        json!({
            "template_message": {
                "channel_template": {
                    "WHATSAPP": { "template_id": "t", "language_code": "de", "parameters": parameters },
                },
            },
        })
    };
    let parameters = json!({
        "body[2]text": "b", "body[1]text": "a", "button[1]url[1]text": "u", "button[0]quick_reply[1]payload": "p",
        "header[1]document.link": "https://a.example/a.pdf", "header[1]document.filename": "a.pdf",
    });
    let content = render(&of(&parameters)).unwrap();
    assert_eq!(
        content.part()["components"],
        json!([
            {
                "type": "header",
                "parameters": [
                    {
                        "type": "document",
                        "document": { "link": "https://a.example/a.pdf", "filename": "a.pdf" },
                    },
                ],
            },
            { "type": "body", "parameters": [{ "type": "text", "text": "a" }, { "type": "text", "text": "b" }] },
            {
                "type": "button",
                "sub_type": "quick_reply",
                "index": "0",
                "parameters": [{ "type": "payload", "payload": "p" }],
            },
            { "type": "button", "sub_type": "url", "index": "1", "parameters": [{ "type": "text", "text": "u" }] },
        ])
    );
    assert_eq!(
        app_message(&Content {
            notes: None,
            ..content
        }),
        of(&parameters)
    );
    let unset = of(&json!({ "button[0]quick_reply[1]payload": "" }));
    assert_eq!(app_message(&render(&unset).unwrap()), unset);

    let carousel = render(&of(
        &json!({ "carousel[1]body[name]text": "n", "button[0]quick_reply[1]payload": "" }),
    ))
    .unwrap();
    let body = json!({ "type": "body", "parameters": [{ "type": "text", "text": "n", "parameter_name": "name" }] });
    assert_eq!(
        carousel.part()["components"],
        json!([{ "type": "carousel", "cards": [{ "card_index": 1, "components": [body] }] }])
    );
    for (parameters, words) in [
        (json!({ "body[2]text": "b" }), "skips"),
        (json!({ "name": "x" }), "parameters.name`"),
        (
            json!({ "body[1]text": "a", "body[1]text.x": "b" }),
            "another",
        ),
    ] {
        assert!(form(&of(&parameters)).contains(words), "{parameters}");
    }
}

/// Words that are unlike any others, of lengths around the limits.
fn words() -> impl Strategy<Value = Value> + Clone {
    let length = prop_oneof![8 => 5..22_usize, 3 => 22..75_usize, 1 => 1000..1030_usize];
    (
        "[a-z]{4}",
        length,
        prop::sample::select(vec!["", "", "", "*"]),
    )
        .prop_map(|(start, length, mark)| format!("{mark}{start}{}{mark}", long(length - 4)).into())
}

fn maybe(value: impl Strategy<Value = Value>) -> impl Strategy<Value = Value> {
    prop::option::of(value).prop_map(Value::from)
}

fn file() -> impl Strategy<Value = Value> + Clone {
    "[a-z]{4}\\.(png|mp4|ogg|webp|pdf|bin)"
        .prop_map(|name| json!({ "url": format!("https://a.example/{name}") }))
}

fn choices(count: std::ops::RangeInclusive<usize>) -> impl Strategy<Value = Value> {
    let choice = (0..12, words(), file(), 0..260_usize).prop_map(|(kind, title, file, postback)| {
        let mut choice = match kind {
            0 => json!({ "url_message": { "title": title, "url": file["url"] } }),
            1 => json!({ "call_message": { "title": title, "phone_number": "+15550100001" } }),
            2 => json!({ "share_location_message": { "title": title, "fallback_url": file["url"] } }),
            _ => json!({ "text_message": { "text": title } }),
        };
        choice["postback_data"] = long(postback).into();
        choice
    });
    prop::collection::vec(choice, count).prop_map(Value::from)
}

fn card() -> impl Strategy<Value = Value> {
    (
        maybe(words()),
        maybe(words()),
        maybe(words()),
        maybe(file()),
        choices(0..=4),
    )
        .prop_map(|(title, description, header, file, choices)| {
            json!({
                "title": title,
                "description": description,
                "media_message": file,
                "choices": choices,
                "message_properties": { "whatsapp_header": header },
            })
        })
}

fn message() -> impl Strategy<Value = Value> {
    let row = (
        words(),
        maybe(words()),
        prop::option::weighted(0.05, file()),
    )
        .prop_map(|(title, description, media)| {
            json!({
                "choice": { "title": title, "description": description, "media": media },
            })
        });
    let section = (maybe(words()), prop::collection::vec(row, 1..5))
        .prop_map(|(title, items)| json!({ "title": title, "items": items }));
    prop_oneof![
        (maybe(words()), choices(1..=6), maybe(words())).prop_map(|(text, choices, footer)| {
            json!({
                "choice_message": {
                    "text_message": { "text": text },
                    "choices": choices,
                    "message_properties": { "whatsapp_footer": footer },
                },
            })
        }),
        card().prop_map(|card| json!({ "card_message": card })),
        (prop::collection::vec(card(), 1..4), choices(0..=3)).prop_map(|(cards, choices)| json!({
            "carousel_message": { "cards": cards, "choices": choices },
        })),
        (
            words(),
            maybe(words()),
            maybe(file()),
            maybe(words()),
            prop::collection::vec(section, 1..4)
        )
            .prop_map(|(title, description, media, menu, sections)| {
                json!({
                    "list_message": {
                        "title": title,
                        "description": description,
                        "media": media,
                        "sections": sections,
                        "message_properties": { "menu": menu },
                    },
                })
            }),
        (words(), maybe(words()), 1..33_usize).prop_map(|(title, description, count)| {
            json!({
                "list_message": {
                    "title": title,
                    "description": description,
                    "sections": [{ "title": "Goods", "items": products(count) }],
                    "message_properties": { "catalog_id": "7" },
                },
            })
        }),
        file().prop_map(|file| json!({ "media_message": file })),
        words().prop_map(|text| json!({ "text_message": { "text": text } })),
    ]
}

/// Each string's path, as a JSON pointer.
fn strings(value: &Value, path: String, found: &mut Vec<String>) {
    match value {
        Value::String(_) => found.push(path),
        Value::Array(items) => items
            .iter()
            .enumerate()
            .for_each(|(index, item)| strings(item, format!("{path}/{index}"), found)),
        Value::Object(members) => members
            .iter()
            .for_each(|(name, member)| strings(member, format!("{path}/{name}"), found)),
        _ => {}
    }
}

proptest! {
    #![proptest_config(proptest::test_runner::Config { cases: 1000, ..crate::domain::seeded() })]
    #[test]
    fn a_message_keeps_every_word_within_whatsapps_limits_or_is_refused_by_name(message in message()) {
        let content = match render(&message) {
            Ok(content) => content,
            Err(failure) => {
                let kind = message.as_object().unwrap().keys().next().unwrap();
                prop_assert!(failure.message.starts_with(&format!("`message.{kind}")), "{}", failure.message);
                return Ok(());
            }
        };
        let sent = content.stamped(MessageId(i64::MAX)).unwrap_or(content).to_cloud();
        prop_assert!(outgoing::read(sent.as_object().unwrap().clone()).is_ok());
        let mut paths = Vec::new();
        let sent = sent.to_string();
        strings(&message, String::new(), &mut paths);
        for path in paths.iter().filter(|path| !path.ends_with("postback_data") && !path.ends_with("marketplace")) {
            prop_assert!(sent.contains(message.pointer(path).unwrap().as_str().unwrap()), "{path} is not in {sent}");
        }
    }

    #[test]
    fn a_member_of_the_wrong_type_is_never_a_panic(
        mut message in message(), which: prop::sample::Index, depth in 0..3_usize, kind in 0..5_usize,
    ) {
        let mut paths = Vec::new();
        strings(&message, String::new(), &mut paths);
        prop_assume!(!paths.is_empty());
        let path = which.get(&paths).rsplitn(depth + 1, '/').last().unwrap();
        let odd_values = [json!(7), json!([]), json!({}), json!("\0"), json!([null])];
        *message.pointer_mut(path).unwrap() = odd_values[kind].clone();
        prop_assert!(render(&message).err().is_none_or(|failure| failure.message.starts_with("`message")));
    }
}
