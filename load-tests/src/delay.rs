//! A TCP proxy that makes a server on loopback seem to be across a network.
//!
//! It uses threads, since tokio's timers are only exact to a millisecond.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crate::http::loopback;

#[derive(clap::Args)]
pub struct Options {
    port: u16,
    server_port: u16,
    round_trip_micros: u64,
}

/// Serves until the process is ended.
pub fn run(options: &Options) -> io::Result<()> {
    let round_trip = Duration::from_micros(options.round_trip_micros);
    for client in TcpListener::bind(loopback(options.port))?.incoming() {
        let server = TcpStream::connect(loopback(options.server_port))?;
        forward(client?, server, round_trip)?;
    }
    Ok(())
}

/// The whole delay is on the way to the server. Bytes that follow each other are delayed side by side, as on a
/// real network, so pipelining pays off here as it does there.
fn forward(client: TcpStream, server: TcpStream, round_trip: Duration) -> io::Result<()> {
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let (queue, queued) = mpsc::channel();

    let mut from_client = client.try_clone()?;
    thread::spawn(move || {
        let mut buffer = vec![0; 64 * 1024];
        while let Ok(length @ 1..) = from_client.read(&mut buffer) {
            let _ = queue.send((Instant::now() + round_trip, buffer[..length].to_vec()));
        }
    });

    let mut to_server = server.try_clone()?;
    thread::spawn(move || {
        for (due, bytes) in queued {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            if to_server.write_all(&bytes).is_err() {
                break;
            }
        }
        let _ = to_server.shutdown(Shutdown::Both);
    });

    thread::spawn(move || {
        let _ = io::copy(&mut &server, &mut &client);
        let _ = client.shutdown(Shutdown::Both);
    });
    Ok(())
}
