//! The relay's smaller parsers. An input's first byte picks one, and the rest is what it reads.

#![no_main]

mod base64_body;
mod contacts;
mod identity;
mod json;
mod outgoing;
mod search;
mod settings;
mod time;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, bytes)) = input.split_first() else {
        return;
    };
    let text = String::from_utf8_lossy(bytes);
    match choice {
        b'a' => contacts::check_any_file(bytes),
        b'b' => base64_body::check(bytes),
        b'c' => contacts::check_written_books(&text),
        b'd' => settings::check(bytes),
        b'g' => outgoing::check_generic(&text),
        b'i' => identity::check(&text),
        b'j' => json::check(&text),
        b'o' => outgoing::check_cloud(&text),
        b's' => search::check(&text),
        b't' => time::check(&text),
        _ => {}
    }
});
