//! PostgreSQL as people host it: behind several names, behind a pooler, and with certificates of its own.

use std::net::SocketAddr;

use tokio::net::{TcpListener, TcpStream};

use super::node_on;
use crate::support::*;

async fn stopped_node() -> Relay {
    let mut relay = Relay::start_with(Setup {
        backend: Some(Backend::Postgres),
        ..Setup::default()
    })
    .await;
    relay.stop().await;
    relay
}

#[tokio::test]
async fn a_host_that_hangs_does_not_hide_the_next() {
    let mut relay = stopped_node().await;
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let silent = silent.local_addr().unwrap();
    let working = relay.shared().postgres.address;
    relay.edit_settings(&format!("@{working}/"), &format!("@{silent},{working}/"));
    relay.start_again().await;
    relay.conversation_with(CUSTOMER).await;
}

#[tokio::test]
async fn a_node_says_that_it_waits_for_the_migration_lock() {
    let relay = stopped_node().await;
    let holder = relay.shared().connect().await;
    let lock =
        "SELECT pg_advisory_lock(hashtext('replyline migrations'), hashtext(current_schema()))";
    holder.batch_execute(lock).await.unwrap();
    let node = Process::start(&mut relay.command(&["serve"]));
    node.logged("waiting for the migration lock").await;
    drop(holder);
    node.listening_address().await;
}

async fn pgbouncer(server: &OwnPostgres, settings: &str) -> (Process, SocketAddr) {
    let address = free_address();
    let folder = server.folder.0.path();
    let file = format!("pooler-{}.ini", address.port());
    let text = format!(
        "[databases]\npostgres = host=127.0.0.1 port={} user=test\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\nauth_type = any\n{settings}\n",
        server.address.port(),
        address.port()
    );
    std::fs::write(folder.join(&file), text).unwrap();
    let process = Process::start(&mut server.folder.command(&format!("pgbouncer {file}")));
    eventually("PgBouncer", async || TcpStream::connect(address).await.ok()).await;
    (process, address)
}

#[tokio::test]
async fn pgbouncer_works_in_session_mode_and_is_refused_by_name_in_the_others() {
    let server = OwnPostgres::primary().await;
    let (_session, mut address) = pgbouncer(&server, "pool_mode = session").await;
    let mut relay = node_on(format!("postgres://test@{address}/postgres")).await;
    relay.conversation_with(CUSTOMER).await;
    relay.stop().await;

    let modes = [
        "pool_mode = transaction",
        "pool_mode = transaction\nserver_round_robin = 1\nmin_pool_size = 5",
        "pool_mode = statement",
    ];
    for mode in modes {
        let (_pooler, next) = pgbouncer(&server, mode).await;
        relay.edit_settings(&address.to_string(), &next.to_string());
        address = next;
        assert_mentions(
            &Process::fail(&mut relay.command(&["serve"])).await,
            "PgBouncer",
        );
        assert_eq!(
            server
                .sql("SELECT pid FROM pg_locks WHERE locktype = 'advisory'")
                .await,
            None
        );
    }
}

/// Makes a self-signed certificate as PostgreSQL's manual does.
async fn self_signed(folder: &ServerFolder, name: &str) -> String {
    let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    folder
        .run(&format!(
            "openssl req -x509 {key} -subj /CN=localhost -keyout {name}.key -out {name}.pem"
        ))
        .await;
    format!("{}/{name}", folder.0.path().display())
}

#[tokio::test]
async fn each_sslmode_checks_what_it_says() {
    let own = OwnPostgres::unstarted().await;
    let certificate = self_signed(&own.folder, "server").await;
    let strangers = self_signed(&own.folder, "stranger").await + ".pem";
    own.start(&format!(
        "ssl = on\nssl_cert_file = '{certificate}.pem'\nssl_key_file = '{certificate}.key'"
    ))
    .await;
    let certificate = certificate + ".pem";
    let shared = SharedServices::create().await;
    let folder = tempfile::TempDir::new().unwrap();

    // The shared server's certificate is from an authority, and names only 127.0.0.1.
    let signed = |host: &str| shared.proxied_url().replace("127.0.0.1", host) + "&";
    let self_signed = |host: &str| own.url().replace("127.0.0.1", host) + "?";
    let authority = service("CA");
    let cases = [
        (
            self_signed("localhost"),
            "verify-full",
            Some(&certificate),
            true,
        ),
        (
            self_signed("localhost"),
            "require",
            Some(&certificate),
            true,
        ),
        (
            self_signed("127.0.0.1"),
            "verify-full",
            Some(&certificate),
            false,
        ),
        (
            self_signed("127.0.0.1"),
            "require",
            Some(&certificate),
            false,
        ),
        (
            self_signed("127.0.0.1"),
            "verify-ca",
            Some(&certificate),
            true,
        ),
        (
            self_signed("localhost"),
            "verify-ca",
            Some(&strangers),
            false,
        ),
        (self_signed("localhost"), "verify-ca", None, false),
        (self_signed("localhost"), "require", None, false),
        (self_signed("127.0.0.1"), "no-verify", None, true),
        (signed("localhost"), "verify-ca", Some(&authority), true),
        (signed("localhost"), "require", Some(&authority), false),
    ];
    for (url, mode, ca_file, is_accepted) in cases {
        let mut settings = format!(
            "listen = '127.0.0.1:0'\n[cluster]\npostgres_url = '{url}sslmode={mode}'\nredis_url = '{}'\n",
            shared.redis_url()
        );
        if let Some(file) = ca_file {
            settings += &format!("ca_file = '{file}'");
        }
        std::fs::write(folder.path().join("relay.toml"), &settings).unwrap();
        let mut list_keys = replyline(folder.path(), &["keys", "list", "--config", "relay.toml"]);
        let mut command = Process::start(&mut list_keys);
        assert_eq!(command.exit().await.success(), is_accepted, "{settings}");
        assert_eq!(
            command.stderr().contains("invalid peer certificate"),
            !is_accepted,
            "{settings}"
        );
    }
}
