//! Just enough HTTP/1.1 for the generator, which shares its cores with the server and so must be cheap.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, ensure};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

pub fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

/// Makes an ordinary client, for the few requests whose cost is not measured.
pub fn client() -> reqwest::Result<reqwest::Client> {
    #[allow(deprecated, reason = "the same cryptography as the relay's")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .build()
}

pub fn listen(port: u16) -> std::io::Result<TcpListener> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind(loopback(port))?;
    socket.listen(4096)
}

/// A keep-alive connection that carries one HTTP message at a time. Every message except a `GET`
/// must have a `Content-Length`.
pub struct Connection {
    stream: TcpStream,
    buffer: Vec<u8>,
}

impl Connection {
    pub fn over(stream: TcpStream) -> anyhow::Result<Self> {
        stream.set_nodelay(true)?;
        Ok(Self {
            stream,
            buffer: Vec::with_capacity(2048),
        })
    }

    pub async fn to(address: SocketAddr) -> anyhow::Result<Self> {
        Self::over(TcpStream::connect(address).await?)
    }

    pub async fn write(&mut self, message: &[u8]) -> anyhow::Result<()> {
        Ok(self.stream.write_all(message).await?)
    }

    /// Reads the next request or response, and returns its first line and its body.
    pub async fn read(&mut self) -> anyhow::Result<(&[u8], &[u8])> {
        self.buffer.clear();
        loop {
            self.buffer.reserve(1024);
            ensure!(
                self.stream.read_buf(&mut self.buffer).await? > 0,
                "the connection was closed"
            );
            if let Some((line_end, body_start)) = parts(&self.buffer)? {
                return Ok((&self.buffer[..line_end], &self.buffer[body_start..]));
            }
        }
    }

    /// Sends a request, and returns the answer's status and body.
    pub async fn exchange(&mut self, request: &[u8]) -> anyhow::Result<(u16, &[u8])> {
        self.write(request).await?;
        let (line, body) = self.read().await?;
        let status = line.get(9..12).context("no HTTP status")?;
        Ok((str::from_utf8(status)?.parse()?, body))
    }

    /// Makes a request with the account's key, and fails unless the relay accepts it.
    pub async fn api(&mut self, method: &str, path: &str) -> anyhow::Result<serde_json::Value> {
        self.call(crate::account::API_KEY, method, path, "").await
    }

    pub async fn call(
        &mut self,
        key: &str,
        method: &str,
        path: &str,
        json: &str,
    ) -> anyhow::Result<serde_json::Value> {
        let request = format!(
            "{method} {path} HTTP/1.1\r\nHost: localhost\r\nX-API-Key: {key}\r\n\
             Content-Type: application/json\r\nContent-Length: {}\r\n\r\n{json}",
            json.len()
        );
        let (status, body) = self.exchange(request.as_bytes()).await?;
        ensure!(
            status < 300,
            "{path}: {status} {}",
            String::from_utf8_lossy(body)
        );
        Ok(serde_json::from_slice(body)?)
    }
}

/// Returns the offsets at which the first line ends and the body starts, or `None` until the buffer
/// holds the whole message.
fn parts(buffer: &[u8]) -> anyhow::Result<Option<(usize, usize)>> {
    let Some(line_end) = memchr::memchr(b'\n', buffer) else {
        return Ok(None);
    };
    let mut headers = [httparse::EMPTY_HEADER; 24];
    let httparse::Status::Complete((length, headers)) =
        httparse::parse_headers(&buffer[line_end + 1..], &mut headers)?
    else {
        return Ok(None);
    };
    let declared = headers
        .iter()
        .find(|header| header.name.eq_ignore_ascii_case("content-length"));
    let body_length: usize = match declared {
        None if buffer.starts_with(b"GET ") => 0,
        _ => str::from_utf8(declared.context("no Content-Length")?.value)?.parse()?,
    };
    let body_start = line_end + 1 + length;
    Ok((buffer.len() >= body_start + body_length).then_some((line_end, body_start)))
}
