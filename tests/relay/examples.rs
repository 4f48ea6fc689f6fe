//! The echo bots in `examples/`, each against the real server. `tests/run` installs their packages, and
//! `tests/sdk/test_echo_bots.py` has their tests under rate limits, slow work and their own crashes.

use std::path::Path;

use tokio::process::Command;

use crate::support::*;

async fn echoes_once_across_a_crash(bot: &mut Command) {
    let mut relay = Relay::start().await;
    let proxy = Proxy::to(relay.address).await;
    bot.env("REPLYLINE_URL", format!("ws://{}/ws", proxy.address))
        .env("NO_PROXY", "127.0.0.1");
    assert_mentions(
        &Process::fail(bot.env("REPLYLINE_KEY", "pk_wrong")).await,
        "check REPLYLINE_KEY",
    );

    let running = Process::start(bot.env("REPLYLINE_KEY", KEY));
    running.printed("connected").await;
    let conversation = relay.conversation_with(CUSTOMER).await;
    relay.meta.until_calls(1).await;
    relay.until_pending(&conversation, 0).await;

    // The crash may lose the `ack`. Then "hello" is delivered again, and must not be answered again.
    proxy.cut();
    relay.process.kill().await;
    relay.start_again().await;
    relay.customer_says(CUSTOMER, &"😀".repeat(4096)).await;
    proxy.point_at(relay.address);
    relay.meta.until_calls(2).await;
    let longest = format!("You said: {}", "😀".repeat(4086));
    assert_eq!(relay.meta.texts(), ["You said: hello", &longest]);
}

#[tokio::test]
async fn the_node_bot_echoes_and_reconnects() {
    echoes_once_across_a_crash(&mut node("examples/node/echo-bot.js")).await;
}

#[tokio::test]
async fn the_python_bot_echoes_and_reconnects() {
    echoes_once_across_a_crash(&mut python("examples/python/echo_bot.py")).await;
}

#[tokio::test]
async fn the_rust_bot_echoes_and_reconnects() {
    let built = Path::new(env!("CARGO_BIN_EXE_replyline")).with_file_name("examples/echo_bot");
    echoes_once_across_a_crash(&mut Command::new(built)).await;
}
