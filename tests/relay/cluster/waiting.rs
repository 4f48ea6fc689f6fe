//! Replies that wait for their provider, seen from another node.

use super::pair;
use crate::support::*;

#[tokio::test]
async fn an_outage_is_reported_once_and_its_replies_are_pending_and_cancelled_on_any_node() {
    let (a, b) = pair().await;
    let conversation = a.conversation_with(CUSTOMER).await;
    let elsewhere = a.conversation_with(OTHER_CUSTOMER).await;
    a.meta.refuse_sends(Some(190));
    let first = a.send_patiently(&conversation, "cancelled").await;
    b.send_patiently(&elsewhere, "elsewhere").await;

    let repeat = b
        .send_once(&conversation, "cancelled", "cancelled")
        .await
        .expect(202);
    assert_eq!(repeat["sendId"], first);
    b.send(&conversation, "behind").await.expect(202);
    b.cancel(&first).await;
    // With the send before it gone, a reply that may not wait meets the fault.
    a.until_pending(&conversation, 0).await;

    a.meta.refuse_sends(None);
    a.until_pending(&elsewhere, 0).await;
    assert_eq!(a.meta.accepted_texts(), ["elsewhere"]);
    a.until_sending_events(&["SENDING_FAILING", "SENDING_RESUMED"])
        .await;
}
