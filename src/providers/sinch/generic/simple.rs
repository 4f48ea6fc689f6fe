//! Locations and contact cards, which only need their members renamed.

use serde_json::{Value, json};

use super::{cloud, compact};
use crate::domain::failure::Checked;
use crate::domain::message::Content;
use crate::domain::outgoing::Field;

const MAX_CHARS: usize = 1000;

pub fn coordinates(location: &Field<'_>) -> Checked<(f64, f64)> {
    let point = location.get("coordinates");
    Ok((
        point.object()?.get("latitude").number(90.0)?,
        point.get("longitude").number(180.0)?,
    ))
}

pub fn location(source: &Field<'_>) -> Checked<Content> {
    let (latitude, longitude) = coordinates(source)?;
    let name = source.get("title").optional_words(MAX_CHARS)?;
    let address = source.get("label").optional_words(MAX_CHARS)?;
    let location =
        json!({ "latitude": latitude, "longitude": longitude, "name": name, "address": address });
    cloud(
        source,
        compact(json!({ "type": "location", "location": location })),
    )
}

/// `names` has each member, or `generic=cloud` where the two differ. With a star, it is required.
fn renamed(source: &Field<'_>, names: &str) -> Checked<Value> {
    source.object()?;
    let member = |name: &str| {
        let bare = name.trim_start_matches('*');
        let (generic, cloud) = bare.split_once('=').unwrap_or((bare, bare));
        let field = source.get(generic);
        Ok((
            cloud.to_owned(),
            if bare == name {
                field.optional_words(MAX_CHARS)
            } else {
                field.words(MAX_CHARS)
            }?,
        ))
    };
    names.split(' ').map(member).collect()
}

pub fn contact(source: &Field<'_>) -> Checked<Content> {
    let each = |list: &str, names| {
        let items = source
            .get(list)
            .optional_list(20)?
            .iter()
            .map(|item| renamed(item, names))
            .collect::<Checked<Vec<_>>>()?;
        Checked::Ok(Some(items).filter(|items| !items.is_empty()))
    };
    let mut name = compact(renamed(
        &source.get("name"),
        "*full_name=formatted_name first_name last_name middle_name prefix suffix",
    )?);
    // WhatsApp wants a part of the name beside the whole.
    if name.as_object().is_some_and(|parts| parts.len() == 1) {
        name["first_name"] = name["formatted_name"].clone();
    }
    let organization = Some(source.get("organization")).filter(Field::is_present);
    let card = json!({
        "name": name,
        "phones": each("phone_numbers", "*phone_number=phone type")?,
        "emails": each("email_addresses", "*email_address=email type")?,
        "addresses": each("addresses", "street city state zip country country_code type")?,
        "urls": each("urls", "*url type")?,
        "org": organization.map(|organization| renamed(&organization, "company department title")).transpose()?,
        "birthday": source.get("birthday").optional_words(10)?,
    });
    cloud(
        source,
        json!({ "type": "contacts", "contacts": [compact(card)] }),
    )
}
