//! Messages that are WhatsApp's own: the Cloud API's JSON in a string, Flows, and payments.

use serde_json::{Value, json};

use super::{cloud, compact};
use crate::domain::failure::Checked;
use crate::domain::message::Content;
use crate::domain::outgoing::Field;
use crate::json::Document;

/// Reads the Cloud API's JSON. Any recipient in it is left out, so that it goes only to the one that was checked.
pub fn explicit(source: &Field<'_>) -> Checked<Content> {
    let document = Document::parse(source.string()?)
        .map_err(|error| source.fault(&format!("is not valid JSON: {error}")))?;
    cloud(
        source,
        document
            .root()
            .storable()
            .ok_or_else(|| source.fault("is nested too deeply, or has half of a character"))?,
    )
}

pub fn specific(source: &Field<'_>) -> Checked<Content> {
    let kind =
        source
            .object()?
            .get("message_type")
            .one_of(&["FLOWS", "ORDER_DETAILS", "ORDER_STATUS"])?;
    let message = source.get("message");
    let (kind, name, parameters) = match (kind, message.object()?.get("payment")) {
        ("FLOWS", _) => ("flow", "flow", flow(&message)?),
        ("ORDER_DETAILS", payment) => ("order_details", "review_and_pay", order_details(&payment)?),
        (_, payment) => {
            let reference = payment.object()?.get("reference_id").words(60)?;
            let order = payment.get("order");
            let status = order.object()?.get("status").words(32)?.replace('-', "_");
            let order = json!({ "status": status, "description": order.get("description").optional_words(120)? });
            (
                "order_status",
                "review_order",
                compact(json!({ "reference_id": reference, "order": order })),
            )
        }
    };
    let [header, body, footer] = ["header", "body", "footer"].map(|name| message.get(name).value());
    let mut interactive =
        compact(json!({ "type": kind, "header": header, "body": body, "footer": footer }));
    interactive["action"] = json!({ "name": name, "parameters": parameters });
    cloud(
        &message,
        json!({ "type": "interactive", "interactive": interactive }),
    )
}

fn flow(flow: &Field<'_>) -> Checked<Value> {
    flow.get("flow_id").id()?;
    let mut parameters = compact(json!({
        "flow_message_version": "3",
        "flow_id": flow.get("flow_id").value(),
        "flow_cta": flow.get("flow_cta").words(30)?,
        "flow_token": flow.get("flow_token").value(),
        "mode": flow.get("flow_mode").value(),
        "flow_action": flow.get("flow_action").value(),
    }));
    // The screen's data is the caller's own, empty members included.
    if let Some(payload) = flow.get("flow_action_payload").value() {
        parameters["flow_action_payload"] = payload.clone();
    }
    Ok(parameters)
}

/// The members `<name>_value`, in hundredths, and `<name>_description`.
fn amount(holder: &Field<'_>, name: &str, is_required: bool) -> Checked<Value> {
    let value = holder.get(&format!("{name}_value"));
    let member = |part| holder.get(&format!("{name}_{part}")).value();
    if !is_required && !value.is_present() {
        return Ok(Value::Null);
    }
    Ok(json!({
        "value": value.number(1e15)? as i64,
        "offset": 100,
        "description": member("description"),
        "discount_program_name": member("program_name"),
    }))
}

fn order_details(payment: &Field<'_>) -> Checked<Value> {
    let country = payment.object()?.get("type").one_of(&["br", "sg"])?;
    let order = payment.get("order");
    let item = |item: &Field<'_>| {
        Ok(json!({
            "retailer_id": item.object()?.get("retailer_id").words(255)?,
            "name": item.get("name").words(60)?,
            "quantity": item.get("quantity").number(1e9)? as i64,
            "amount": amount(item, "amount", true)?,
            "sale_amount": amount(item, "sale_amount", false)?,
        }))
    };
    let way_to_pay = |button: &Field<'_>| {
        let mut details = button.object()?.value().cloned().unwrap_or_default();
        details["type"] = Value::Null;
        let kind = Some(button.get("type").optional_words(64)?)
            .filter(|kind| !kind.is_empty())
            .unwrap_or("pix_dynamic_code");
        Ok(json!({ "type": kind, kind: details }))
    };
    let mut ways = payment.get("payment_buttons").optional_list(3)?;
    ways.extend(Some(payment.get("payment_settings").get("dynamic_pix")).filter(Field::is_present));
    let ways = ways.iter().map(way_to_pay).collect::<Checked<Vec<_>>>()?;
    Ok(compact(json!({
        "reference_id": payment.get("reference_id").words(60)?,
        "type": payment.get("type_of_goods").words(32)?,
        "payment_type": (country == "br").then_some(country),
        "payment_settings": Some(ways).filter(|ways| !ways.is_empty()),
        "currency": if country == "br" { "BRL" } else { "SGD" },
        "total_amount": amount(payment, "total_amount", true)?,
        "order": {
            "status": "pending",
            "catalog_id": order.object()?.get("catalog_id").value(),
            "expiration": {
                "timestamp": order.get("expiration_time").value(),
                "description": order.get("expiration_description").value(),
            },
            "items": order.get("items").list(1..=999)?.iter().map(item).collect::<Checked<Value>>()?,
            "subtotal": amount(&order, "subtotal", true)?,
            "tax": amount(&order, "tax", true)?,
            "shipping": amount(&order, "shipping", false)?,
            "discount": amount(&order, "discount", false)?,
        },
    })))
}
