//! Address books: what is read is tidy and can be found, and what is written is read back.

use replyline::internals::{ContactQuery, Needle, read_book, search_book};

pub fn check_any_file(file: &[u8]) {
    let Ok((contacts, _)) = read_book(file, None) else {
        return;
    };
    let mut paged = Vec::new();
    let mut cursor = None::<String>;
    loop {
        let found = search_book(
            &contacts,
            ContactQuery::Page {
                search: "",
                limit: 7,
                cursor: cursor.as_deref(),
            },
        );
        assert_eq!(found.count, Some(contacts.len() as u64));
        paged.extend(found.contacts);
        cursor = found.next;
        if cursor.is_none() {
            break;
        }
    }
    assert_eq!(paged, contacts, "the pages add up to the book");
    for contact in &contacts {
        assert_eq!(contact.name, contact.name.trim());
        assert!(Needle::new(&contact.name).is_none_or(|name| contact.mentions(&name)));
        for phone in &contact.phone_numbers {
            assert!(!phone.phone_number.trim().is_empty());
            let digits = phone.digits();
            let wanted = ContactQuery::Phone(digits.trim_start_matches('0'));
            assert_eq!(
                search_book(std::slice::from_ref(contact), wanted)
                    .contacts
                    .len(),
                1
            );
        }
    }
}

/// Writes a contact of this name in each form, and in UTF-8 and UTF-16.
pub fn check_written_books(name: &str) {
    const PHONE: &str = "+1 555 012 3456";
    let name = name.replace(char::is_control, "");
    let escaped = name
        .replace('\\', r"\\")
        .replace(';', r"\;")
        .replace(',', r"\,");
    let folded: String = escaped.chars().map(|c| format!("\r\n {c}")).collect();
    let quoted: String = escaped
        .bytes()
        .map(|byte| format!("=\r\n={byte:02X}"))
        .collect();
    let card = |line: String| format!("BEGIN:VCARD\r\n{line}\r\nTEL:{PHONE}\r\nEND:VCARD\r\n");
    let cell = name.replace('"', "\"\"");
    let table = |separator| format!("Name{separator}Phone\r\n\"{cell}\"{separator}{PHONE}\r\n");
    let books = [
        card(format!("FN:{escaped}")),
        card(format!("FN:{folded}")),
        // The space keeps a leading U+FEFF from being a byte-order mark.
        card(format!(
            "FN;CHARSET=UTF-8;ENCODING=QUOTED-PRINTABLE:=20{quoted}"
        )),
        table(','),
        table(';'),
        table('\t'),
    ];
    for text in books {
        let wide = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for file in [text.clone().into_bytes(), wide] {
            let (contacts, _) = read_book(&file, None).expect("it is a book");
            let read: Vec<_> = contacts
                .iter()
                .map(|contact| (&*contact.name, &*contact.phone_numbers[0].phone_number))
                .collect();
            assert_eq!(read, [(name.trim(), PHONE)], "{text}");
        }
    }
}
