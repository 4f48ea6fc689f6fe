//! What a proxy says of a request. It counts only from the addresses in `trusted_proxies`.

use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderName, Request};
use ipnet::IpNet;

use crate::logging::RequestId;

pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");
const MAX_ID_BYTES: usize = 64;

/// A request has this among its extensions when it reached a trusted proxy over TLS.
#[derive(Clone)]
pub struct OverTls;

/// Returns the request's id and its client's address, and marks the request with [`OverTls`] where that applies.
pub fn identify<B>(
    proxies: &[IpNet],
    peer: IpAddr,
    request: &mut Request<B>,
) -> (RequestId, IpAddr) {
    if !is_trusted(proxies, peer) {
        return (RequestId::Ours(rand::random()), peer);
    }
    let scheme = request.headers().get("x-forwarded-proto");
    if scheme.is_some_and(|scheme| scheme == "https") {
        request.extensions_mut().insert(OverTls);
    }
    let id = match given_id(request.headers()) {
        Some(id) => RequestId::Given(id.into()),
        None => RequestId::Ours(rand::random()),
    };
    (id, client(proxies, peer, request.headers()))
}

fn is_trusted(proxies: &[IpNet], address: IpAddr) -> bool {
    let address = address.to_canonical();
    proxies.iter().any(|range| range.contains(&address))
}

/// The proxy's id for the request, if it is short and plain enough to be logged.
fn given_id(headers: &HeaderMap) -> Option<&str> {
    let id = headers.get(REQUEST_ID)?.to_str().ok()?;
    let is_plain = id.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'-');
    if !is_plain || !(1..=MAX_ID_BYTES).contains(&id.len()) {
        return None;
    }
    Some(id)
}

/// The nearest address that is not a proxy's. The client itself wrote whatever comes before that address.
fn client(proxies: &[IpNet], peer: IpAddr, headers: &HeaderMap) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter();
    let hops = lines.flat_map(|line| line.to_str().unwrap_or_default().split(','));
    let mut nearest = peer;
    for hop in hops.rev().map_while(|hop| hop.trim().parse().ok()) {
        if !is_trusted(proxies, nearest) {
            break;
        }
        nearest = hop;
    }
    nearest
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn a_client_cannot_choose_its_address(claims in "[0-9., a-f:]{0,40}", inner in 0..3_usize) {
            let proxies = ["10.0.0.0/8".parse().unwrap()];
            let real = IpAddr::from([192, 0, 2, 7]);
            let line = format!("{claims}, {real}{}", ", 10.0.0.2".repeat(inner));
            let headers = HeaderMap::from_iter([(HeaderName::from_static("x-forwarded-for"), line.parse().unwrap())]);
            prop_assert_eq!(client(&proxies, [10, 0, 0, 1].into(), &headers), real);
            prop_assert_eq!(client(&proxies, [192, 0, 2, 9].into(), &headers), IpAddr::from([192, 0, 2, 9]));
        }
    }
}
