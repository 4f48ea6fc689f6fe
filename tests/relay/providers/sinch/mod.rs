//! A number whose provider is Sinch.

mod callbacks;
mod sends;

use crate::support::*;

fn about_customer(members: Value) -> Value {
    with(
        json!({
            "channel_identity": {
                "channel": "WHATSAPP",
                "identity": format!("+{CUSTOMER}"),
                "app_id": "",
            },
            "conversation_id": "01C",
        }),
        members,
    )
}

fn inbound(said: Value) -> Value {
    json!({
        "message": about_customer(json!({
            "id": payloads::fresh_id(),
            "direction": "TO_APP",
            "contact_message": said,
            "metadata": "",
        })),
    })
}

/// Starts a fake Sinch and a relay. Also returns a bot, and the id of a conversation whose window
/// is open.
async fn start() -> (FakeSinch, Socket, String) {
    let sinch = FakeSinch::start().await;
    let mut bot = sinch
        .relay
        .connect("&events=messages,statuses,account")
        .await;
    bot.replay().await;
    sinch
        .callback(inbound(json!({ "text_message": { "text": "Hej" } })))
        .await;
    let heard = bot.message().await;
    assert_eq!(
        [&heard["text"], &heard["fromNumber"], &heard["poolNumberId"]],
        ["Hej", "+15559876543", "nordic"]
    );
    (sinch, bot, string(&heard["conversationId"]))
}
