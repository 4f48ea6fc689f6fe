//! What calling any provider over HTTP has in common.

use std::time::Duration;

use anyhow::Context;
use reqwest::RequestBuilder;

use super::retry::SendFault;
use crate::json::mend_lone_surrogates;
use crate::outbound;

/// A page of templates is the longest answer. The rest of a longer one is not read.
const MAX_ANSWER_BYTES: usize = 8 * 1024 * 1024;

/// One pool of connections, to be shared by all numbers.
pub fn http_client(timeout: Duration) -> anyhow::Result<reqwest::Client> {
    outbound::client_builder()
        .timeout(timeout)
        // This timeout ends first, so that a connection that was never made is known to have sent nothing.
        .connect_timeout(timeout / 2)
        // A send on a connection that the other side is just closing has an unknown outcome, so
        // idle connections are dropped before common servers would drop them.
        .pool_idle_timeout(Duration::from_secs(4))
        .build()
        .context("cannot set up HTTPS; are the system's CA certificates installed?")
}

/// Makes a request, and returns the answer's status and its body. An empty body is given as `{}`.
pub(super) async fn exchange(request: RequestBuilder) -> Result<(u16, String), SendFault> {
    let response = request.send().await.map_err(transport_fault)?;
    let status = response.status().as_u16();
    let answer = outbound::read_up_to(response, MAX_ANSWER_BYTES)
        .await
        .map_err(transport_fault)?;
    let answer = String::from_utf8_lossy(if answer.is_empty() { b"{}" } else { &answer });
    Ok((status, mend_lone_surrogates(&answer).into_owned()))
}

pub(super) fn transport_fault(error: reqwest::Error) -> SendFault {
    if error.is_connect() {
        return SendFault::Unreachable {
            cause: outbound::cause(error),
        };
    }
    let cause = if error.is_timeout() {
        "the provider did not answer in time"
    } else {
        "the connection to the provider broke before it answered"
    };
    SendFault::Unknown {
        cause: cause.into(),
    }
}
