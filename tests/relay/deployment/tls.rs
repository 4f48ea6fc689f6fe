//! `config/nginx.conf` in a real nginx.

use std::net::{Ipv4Addr, TcpListener};

use futures_util::StreamExt;
use tokio::process::Command;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::Role;

use crate::support::payloads::*;
use crate::support::*;

#[tokio::test]
async fn webhooks_sockets_and_files_pass_through_nginx_over_tls() {
    let mut relay = Relay::start().await;
    relay.add_settings("trusted_proxies = ['127.0.0.1']");
    relay.restart().await;
    // The port is below the range from which the system gives ports to the other tests.
    let port = std::iter::repeat_with(|| rand::random_range(12_000..14_000))
        .find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok())
        .unwrap();
    let ca = service("CA");
    let folder = relay.folder.path().display();
    let site = std::fs::read_to_string(in_repository("config/nginx.conf")).unwrap();
    let site = [
        ("listen 443", format!("listen 127.0.0.1:{port}")),
        ("127.0.0.1:8080", relay.address.to_string()),
        (
            "/etc/letsencrypt/live/relay.example.com/fullchain.pem",
            ca.replace("ca.pem", "server.pem"),
        ),
        (
            "/etc/letsencrypt/live/relay.example.com/privkey.pem",
            ca.replace("ca.pem", "server.key"),
        ),
        ("/var/log/nginx", folder.to_string()),
    ]
    .iter()
    .fold(site, |site, (theirs, ours)| {
        assert_mentions(&site, theirs);
        site.replace(theirs, ours)
    });
    let spools = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {folder}/{kind};"))
        .concat();
    let whole = format!(
        "daemon off; master_process off; pid {folder}/nginx.pid; events {{}} http {{ access_log \
         off; {spools}\n{site} }}"
    );
    std::fs::write(relay.folder.path().join("nginx.conf"), whole).unwrap();
    let _nginx = Process::start(Command::new("nginx").args([
        "-e",
        "stderr",
        "-c",
        &format!("{folder}/nginx.conf"),
    ]));

    let root = reqwest::Certificate::from_pem(&std::fs::read(&ca).unwrap()).unwrap();
    let client = reqwest::Client::builder()
        .tls_certs_only([root])
        .no_proxy()
        .http1_only();
    let client = client
        .local_address(Some(Ipv4Addr::new(127, 0, 0, 2).into()))
        .build()
        .unwrap();
    let url = |path: &str| format!("https://127.0.0.1:{port}{path}");
    eventually("nginx", async || {
        client.get(url("/healthz")).send().await.ok()
    })
    .await;

    let handshake = [
        ("connection", "upgrade"),
        ("upgrade", "websocket"),
        ("sec-websocket-version", "13"),
        ("sec-websocket-key", "AAAAAAAAAAAAAAAAAAAAAA=="),
    ];
    let upgrade = handshake.iter().fold(
        client.get(url(&format!("/ws?apiKey={KEY}"))),
        |request, (name, value)| request.header(*name, *value),
    );
    let mut socket = WebSocketStream::from_raw_socket(
        upgrade.send().await.unwrap().upgrade().await.unwrap(),
        Role::Client,
        None,
    )
    .await;
    let hook = |secret| {
        let body = messages(
            MAIN,
            [
                text(CUSTOMER, "through the proxy"),
                text(OTHER_CUSTOMER, "too"),
            ],
        )
        .to_string()
            + &" ".repeat(3_000_000);
        let signed = client
            .post(url("/hooks/meta/acme"))
            .header("X-Hub-Signature-256", signature(secret, body.as_bytes()));
        Answer::to(signed.header("X-Forwarded-For", "192.0.2.7").body(body))
    };
    hook(APP_SECRET).await.expect(200);
    while !in_time("a frame", socket.next())
        .await
        .unwrap()
        .unwrap()
        .to_string()
        .contains("through the proxy")
    {}

    let id = hook("wrong").await.headers["x-request-id"]
        .to_str()
        .unwrap()
        .to_owned();
    relay
        .process
        .logged(&format!("request_id={id} client=127.0.0.2"))
        .await;
    let page = Answer::to(client.get(url("/api/v1/chats/?limit=1")).bearer_auth(KEY))
        .await
        .expect(200);
    assert_mentions(&string(&page["next"]), &url("/api/v1/chats/"));

    let bytes = vec![b'x'; 12_000_000];
    let upload = client
        .post(url("/v1/media/upload"))
        .bearer_auth(KEY)
        .json(&json!({ "data": base64(&bytes), "mimeType": "text/plain" }));
    let file = Answer::to(upload).await.expect(200);
    assert!(
        Answer::to(
            client
                .get(url(&string(&file["downloadUrl"])))
                .bearer_auth(KEY)
        )
        .await
        .bytes
            == bytes
    );
    assert_eq!(
        client.get(url("/metrics")).send().await.unwrap().status(),
        404
    );

    drop(socket);
    let read_log = || std::fs::read_to_string(relay.folder.path().join("replyline.log")).unwrap();
    let log = eventually("the access log", async || {
        Some(read_log()).filter(|log| log.contains("/ws"))
    })
    .await;
    assert!(log.contains(&id) && !log.contains(KEY), "{log}");
}
