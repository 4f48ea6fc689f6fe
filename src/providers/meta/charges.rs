//! What Meta has charged for a number, from its business account's `pricing_analytics`.

use serde_json::Value;

use super::Meta;
use crate::domain::calendar::Month;
use crate::domain::failure::Failure;
use crate::domain::identity::phone_digits;
use crate::domain::time::Timestamp;
use crate::domain::usage::PriceKind;
use crate::json::{items_of, text_of};
use crate::providers::{ChargeRow, Charges};

pub(super) async fn read(meta: &Meta, month: Month) -> Result<Charges, Failure> {
    let Some(waba) = &meta.waba_id else {
        let message = "Charges belong to the business account, so this number needs `waba_id` in the settings.";
        return Err(Failure::invalid(message));
    };
    let start = month.first_day().start().seconds();
    let end = month.next().first_day().start().seconds();
    let fields = format!(
        "currency,pricing_analytics.start({start}).end({end}).granularity(DAILY)\
         .metric_types(COST,VOLUME).dimensions(PHONE,PRICING_CATEGORY,PRICING_TYPE)"
    );
    let answer = meta
        .client
        .look_up(waba, &[("fields", &fields)], None)
        .await?;

    // The business account may have other numbers, and those may be another tenant's.
    let is_own = |point: &&Value| {
        phone_digits(text_of(&point["phone_number"])).as_ref() == Some(&meta.phone)
    };
    let points = items_of(&answer["pricing_analytics"]["data"])
        .flat_map(|part| items_of(&part["data_points"]));
    let mut rows: Vec<_> = points.filter(is_own).map(read_point).collect();
    rows.sort_by_key(|row| row.start);
    Ok(Charges {
        currency: answer["currency"].as_str().map(str::to_owned),
        rows,
    })
}

/// The names are put in lower case, as statuses have them.
fn read_point(point: &Value) -> ChargeRow {
    ChargeRow {
        start: Timestamp::from_seconds(point["start"].as_i64().unwrap_or(0)),
        price: PriceKind {
            category: text_of(&point["pricing_category"]).to_lowercase(),
            r#type: text_of(&point["pricing_type"]).to_lowercase(),
        },
        messages: point["volume"].as_i64().unwrap_or(0),
        cost: point["cost"].as_f64(),
    }
}
