//! Why a message failed, in Meta's codes and in Sinch's.

use serde_json::{Value, json};

use crate::domain::failure::{Code, Failure};
use crate::providers::sinch::generic;

/// Each of Sinch's reasons, with the codes of Meta's that mean it. From Sinch to Meta, the first code is used.
const REASONS: [(&str, &[i64]); 20] = [
    ("OUTSIDE_ALLOWED_SENDING_WINDOW", &[131_047]),
    ("RATE_LIMITED", &[130_429, 4, 80_007, 131_048, 131_056]),
    ("RECIPIENT_NOT_REACHABLE", &[131_026, 130_472, 131_049]),
    ("RECIPIENT_INVALID_CHANNEL_IDENTITY", &[131_021, 131_030]),
    ("RECIPIENT_NOT_OPTED_IN", &[131_050]),
    ("MEDIA_NOT_REACHABLE", &[131_053, 131_052]),
    ("MEDIA_TYPE_UNSUPPORTED", &[131_053]),
    ("MEDIA_TOO_LARGE", &[131_053]),
    ("TEMPLATE_NOT_FOUND", &[132_001]),
    ("TEMPLATE_NON_EXISTING_LANGUAGE_OR_VERSION", &[132_001]),
    ("TEMPLATE_INSUFFICIENT_PARAMETERS", &[132_000, 132_012]),
    (
        "DELIVERY_REJECTED_DUE_TO_POLICY",
        &[368, 130_497, 131_031, 132_007],
    ),
    ("INACTIVE_CREDENTIAL", &[190, 0]),
    ("NO_PERMISSION", &[10, 3, 200, 131_005]),
    (
        "CHANNEL_BAD_CONFIGURATION",
        &[131_042, 131_037, 131_045, 133_010],
    ),
    ("CHANNEL_FAILURE", &[131_016, 1, 2, 131_057, 133_004]),
    ("UNSUPPORTED_OPERATION", &[131_051]),
    ("BAD_REQUEST", &[100, 131_008, 131_009, 132_005, 132_018]),
    (
        "CHANNEL_REJECT",
        &[135_000, 132_015, 132_016, 132_068, 132_069],
    ),
    ("UNKNOWN", &[131_000]),
];

fn reason(code: &str, description: &str) -> Value {
    json!({ "code": code, "description": description, "sub_code": "UNSPECIFIED_SUB_CODE" })
}

fn of_code(code: Option<i64>, description: &str) -> &'static str {
    let says = |words| description.to_lowercase().contains(words);
    match code {
        // Meta has one code for every fault of a file.
        Some(131_053) if says("size") || says("large") => "MEDIA_TOO_LARGE",
        Some(131_053) if says("unsupported") || says("mime") => "MEDIA_TYPE_UNSUPPORTED",
        _ => REASONS
            .iter()
            .find(|(_, codes)| code.is_some_and(|code| codes.contains(&code)))
            .map_or("UNKNOWN", |(name, _)| name),
    }
}

/// For a send that the provider did not accept.
pub fn of_failure(failure: &Failure) -> Value {
    let code = match failure.code {
        _ if *failure == Failure::outlived() => "MESSAGE_EXPIRED",
        Code::ServiceWindowExpired => "OUTSIDE_ALLOWED_SENDING_WINDOW",
        Code::SendOutcomeUnknown => "DELIVERY_REPORT_TIME_OUT",
        Code::MetaUnreachable => "CHANNEL_FAILURE",
        Code::Forbidden => "NO_PERMISSION",
        _ => of_code(failure.provider_code, &failure.message),
    };
    reason(code, &failure.message)
}

/// For the `errors` of a status.
pub fn of_errors(errors: Option<&Value>) -> Value {
    let error = errors.map_or(&Value::Null, |errors| &errors[0]);
    if error["sinch_reason"].is_object() {
        return error["sinch_reason"].clone();
    }
    let code = error["code"]
        .as_i64()
        .or_else(|| error["code"].as_str()?.parse().ok());
    let description = generic::join(
        ": ",
        [&error["title"], &error["error_data"]["details"]]
            .map(|part| part.as_str().unwrap_or_default()),
    );
    reason(of_code(code, &description), &description)
}

/// The `errors` of a status, for a reason that Sinch gave.
pub fn to_errors(reason: &Value) -> Value {
    let code = REASONS
        .iter()
        .find(|(name, _)| reason["code"] == *name)
        .map_or(131_000, |(_, codes)| codes[0]);
    let title = reason["code"].as_str().unwrap_or("UNKNOWN");
    generic::compact(json!([
        {
            "code": code,
            "title": title,
            "error_data": { "details": reason["description"] },
            "sinch_reason": reason,
        },
    ]))
}
