//! Buckets that are slow, may not be listed, keep versions, or take only temporary credentials.

use crate::support::fakes::{SESSION_TOKEN, ScriptedS3};
use crate::support::*;

fn keys() -> String {
    format!("access_key_id = 'id'\nsecret_access_key = 'secret'\nsession_token = '{SESSION_TOKEN}'")
}

async fn relay_on(bucket: &ScriptedS3) -> Relay {
    let settings = format!(
        "[s3]\nbucket = 'relay.files'\nendpoint = '{}'\n{}",
        bucket.url,
        keys()
    );
    Relay::with_tables(settings.leak()).await
}

async fn upload(relay: &Relay, bytes: &[u8]) -> Answer {
    relay
        .post_as(
            KEY,
            "/v1/media/upload",
            json!({ "data": base64(bytes), "mimeType": "application/pdf" }),
        )
        .await
}

#[tokio::test]
async fn a_request_that_gets_503_is_made_again_and_a_failure_quotes_no_secret() {
    let bucket = ScriptedS3::start().await;
    let relay = relay_on(&bucket).await;
    bucket.state.lock().slow_downs = 2;
    let file = upload(&relay, b"%PDF").await.expect(200);
    bucket.state.lock().slow_downs = 2;
    assert_eq!(relay.download(KEY, &file).await.bytes, "%PDF");

    bucket.state.lock().slow_downs = usize::MAX;
    let refusal = upload(&relay, b"%PDF").await.expect(503);
    assert_failure(&refusal, "UNAVAILABLE", "SlowDown");
    assert!(!(refusal.to_string() + &relay.process.stderr()).contains(SESSION_TOKEN));
}

#[tokio::test]
async fn a_file_of_several_parts_comes_back_whole() {
    let bucket = S3::start().await;
    let relay = Relay::with_tables(bucket.settings()).await;
    let bytes: Vec<u8> = (0..6_000_000_u32)
        .map(|place| (place % 251) as u8)
        .collect();
    let file = upload(&relay, &bytes).await.expect(200);
    assert!(relay.download(KEY, &file).await.bytes == bytes);
}

#[tokio::test]
async fn a_missing_file_that_is_reported_as_denied_does_not_end_a_backup() {
    let bucket = ScriptedS3::start().await;
    let relay = relay_on(&bucket).await;
    let missing = string(&upload(&relay, b"%PDF 1").await.expect(200)["mediaId"]);
    upload(&relay, b"%PDF 2").await.expect(200);
    bucket.state.lock().objects.remove(&missing);

    let mut backup = Process::start(&mut relay.command(&["backup", "saved"]));
    backup.exit().await;
    assert_mentions(&backup.stdout(), "Backed up the database and 1 file(s)");
    assert_mentions(&backup.stderr(), &missing);
}

#[tokio::test]
async fn doctor_warns_of_a_bucket_that_keeps_versions() {
    let bucket = ScriptedS3::start().await;
    let relay = relay_on(&bucket).await;
    let mut doctor = Process::start(&mut relay.command(&["doctor"]));
    doctor.exit().await;
    assert_mentions(&doctor.stdout(), "the bucket keeps versions");
}

#[tokio::test]
async fn a_roles_credentials_are_fetched_and_used() {
    let bucket = ScriptedS3::start().await;
    let mut relay = relay_on(&bucket).await;
    relay.stop().await;
    relay.edit_settings(&keys(), "use_role = true");
    std::fs::write(relay.folder.path().join("token"), "pod-token").unwrap();
    let mut serve = relay.command(&["serve"]);
    // No variable of the machine's may lead anywhere else.
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("AWS_")) {
        serve.env_remove(name);
    }
    serve
        .env("AWS_METADATA_ENDPOINT", &bucket.url)
        .env(
            "AWS_CONTAINER_CREDENTIALS_FULL_URI",
            format!("{}/credentials", bucket.url),
        )
        .env("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", "token");
    relay.start_as(serve).await;
    let file = upload(&relay, b"%PDF").await.expect(200);
    assert_eq!(relay.download(KEY, &file).await.bytes, "%PDF");
}
