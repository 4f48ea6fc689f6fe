//! Which addresses a URL from an API caller may lead to.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// IANA's special-purpose blocks that are not globally reachable, multicast, and the reserved rest.
const SPECIAL_V4: [([u8; 4], u32); 14] = [
    ([0, 0, 0, 0], 8),
    ([10, 0, 0, 0], 8),
    ([100, 64, 0, 0], 10),
    ([127, 0, 0, 0], 8),
    ([169, 254, 0, 0], 16),
    ([172, 16, 0, 0], 12),
    ([192, 0, 0, 0], 24),
    ([192, 0, 2, 0], 24),
    ([192, 88, 99, 0], 24),
    ([192, 168, 0, 0], 16),
    ([198, 18, 0, 0], 15),
    ([198, 51, 100, 0], 24),
    ([203, 0, 113, 0], 24),
    ([224, 0, 0, 0], 3),
];

pub fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => is_public_v4(v4),
        IpAddr::V6(v6) => is_public_v6(v6),
    }
}

fn is_public_v4(address: Ipv4Addr) -> bool {
    let differs = |(block, bits): &([u8; 4], u32)| {
        (address.to_bits() ^ u32::from_be_bytes(*block)) >> (32 - bits) != 0
    };
    SPECIAL_V4.iter().all(differs)
}

/// An address that wraps an IPv4 one (mapped, NAT64, 6to4) is judged as that one.
fn is_public_v6(address: Ipv6Addr) -> bool {
    let wrapped =
        |high: u16, low: u16| is_public_v4((u32::from(high) << 16 | u32::from(low)).into());
    match address.segments() {
        [0, 0, 0, 0, 0, 0xffff, high, low]
        | [0x64, 0xff9b, 0, 0, 0, 0, high, low]
        | [0x2002, high, low, ..] => wrapped(high, low),
        [0x2001, ..=0x1ff | 0xdb8, ..] | [0x3fff, ..=0xfff, ..] => false,
        [first, ..] => (0x2000..=0x3fff).contains(&first),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn private_blocks_are_refused_up_to_their_edges() {
        let private = "0.0.0.0 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.2 169.254.169.254 \
            172.16.0.0 172.31.255.255 192.168.0.1 198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 \
            ::127.0.0.1 fe80::1 fd00:ec2::254 ff02::1 2001::1 2001:db8::1 64:ff9b:1::1";
        let public = "9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 \
            223.255.255.255 2606:4700::1 2001:4860::1";
        for (list, expected) in [(private, false), (public, true)] {
            for address in list.split_whitespace() {
                assert_eq!(is_public(address.parse().unwrap()), expected, "{address}");
            }
        }
    }

    proptest! {
        #![proptest_config(crate::domain::seeded())]
        #[test]
        fn wrapping_an_address_changes_nothing(first in prop_oneof![Just(10), Just(127), any::<u8>()], rest: [u8; 3]) {
            let plain = Ipv4Addr::new(first, rest[0], rest[1], rest[2]);
            let bits = u128::from(plain.to_bits());
            for wrapped in [0xffff << 32 | bits, 0x0064_ff9b << 96 | bits, 0x2002 << 112 | bits << 80] {
                prop_assert_eq!(is_public(Ipv6Addr::from(wrapped).into()), is_public(plain.into()));
            }
            prop_assert!(!(plain.is_private() || plain.is_loopback()) || !is_public(plain.into()));
        }
    }
}
