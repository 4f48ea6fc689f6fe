//! The small files that customers send. A file's bytes follow from its message's number, so none is kept.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use ring::digest;

use crate::account::API_KEY;
use crate::http::Connection;

pub fn content(number: usize) -> Vec<u8> {
    let mut random = StdRng::seed_from_u64(number as u64);
    let length = random.random_range(1000..20_000);
    let words = std::iter::repeat_with(|| random.random::<u64>().to_le_bytes());
    words.flatten().take(length).collect()
}

pub fn sha256(number: usize) -> String {
    hex::encode(digest::digest(&digest::SHA256, &content(number)))
}

/// Asks the relay for a `downloadUrl`. Returns the status, and whether the bytes are this message's file.
pub async fn download(
    connection: &mut Connection,
    path: &str,
    number: usize,
) -> anyhow::Result<(u16, bool)> {
    let request = format!("GET {path} HTTP/1.1\r\nHost: localhost\r\nX-API-Key: {API_KEY}\r\n\r\n");
    let (status, body) = connection.exchange(request.as_bytes()).await?;
    Ok((status, body == content(number)))
}
