//! Address books in the encodings and layouts that people save them in.

use encoding_rs::{Encoding, WINDOWS_1252};
use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

/// Returns each contact as its name and its phone numbers.
fn read(file: impl AsRef<[u8]>) -> Vec<String> {
    let (contacts, _) = read_book(file.as_ref(), None).unwrap();
    let summary = |contact: &Contact| {
        let phones: Vec<_> = contact
            .phone_numbers
            .iter()
            .map(|phone| phone.digits())
            .collect();
        format!("{}: {}", contact.name, phones.join(" "))
    };
    contacts.iter().map(summary).collect()
}

fn report_of(file: impl AsRef<[u8]>) -> Value {
    json!(read_book(file.as_ref(), None).unwrap().1)
}

fn refusal(file: impl AsRef<[u8]>) -> String {
    read_book(file.as_ref(), None).unwrap_err().message
}

fn card(lines: &str) -> String {
    format!("BEGIN:VCARD\r\nVERSION:2.1\r\n{lines}\r\nEND:VCARD\r\n")
}

fn encoded(label: &str, text: &str) -> Vec<u8> {
    Encoding::for_label(label.as_bytes())
        .unwrap()
        .encode(text)
        .0
        .into()
}

#[test]
fn a_soft_break_takes_no_other_property_into_a_value() {
    let name = "FN;CHARSET=UTF-8;ENCODING=QUOTED-PRINTABLE:=5A=6F";
    for rest in [
        "=C3=AB=\r\n\r\n",
        "=C3=AB=\r\n",
        "=C3=\r\n=AB\r\n",
        "=\r\r\n=C3=AB\r\r\n",
    ] {
        assert_eq!(
            read(card(&format!("{name}{rest}TEL;CELL:+15550100001"))),
            ["Zoë: 15550100001"]
        );
    }
    let note = "FN:A\r\nNOTE;QUOTED-PRINTABLE:Office=\r\nTEL:15550100009\r\nTEL:15550100001";
    assert_eq!(read(card(note)), ["A: 15550100001"]);
}

#[test]
fn joined_files_keep_their_people_apart() {
    let [first, second] = ["FN:A\r\nTEL:15550100001", "FN:B\r\nTEL:15550100002"].map(card);
    let expected = ["A: 15550100001", "B: 15550100002"];
    for first in [
        &first,
        first.trim_end(),
        first.trim_end_matches("END:VCARD\r\n"),
    ] {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}{first}{mark}{second}");
            assert_eq!(read(&text), expected);
            assert_eq!(
                read(Vec::from_iter(
                    text.encode_utf16().flat_map(u16::to_le_bytes)
                )),
                expected
            );
        }
    }
    assert_eq!(
        read("\u{feff}Name,Phone\nA,15550100001\n\u{feff}Name,Phone\nB,15550100002"),
        expected
    );

    let wide = second.encode_utf16().flat_map(u16::to_le_bytes);
    assert!(refusal(Vec::from_iter(first.bytes().chain(wide))).contains("mixes UTF-16"));
}

#[test]
fn a_card_is_read_whatever_its_order_and_layout() {
    let cases = [
        "ORG:Shop\r\nN:Nord;Café\r\nTEL:15550100001",
        "FN:Café Nord\r\nAGENT:\r\nBEGIN:VCARD\r\nFN:Helper\r\nTEL:15550100009\r\nEND:VCARD\r\nTEL:15550100001",
        "FN;ENCODING=b:Q2Fmw6kgTm9yZA==\r\nTEL;LABEL=\"a:b\":15550100001",
        "FN;CHARSET=windows-1251:Café Nord\r\nTEL:15550100001",
    ];
    for lines in cases {
        assert_eq!(read(card(lines)), ["Café Nord: 15550100001"], "{lines}");
    }
    let indented = "  BEGIN:VCARD\n  FN:Café\n    Nord\n  TEL:15550100001\n  END:VCARD\n";
    assert_eq!(read(indented), ["Café Nord: 15550100001"]);
}

#[test]
fn a_declared_encoding_is_honoured_and_another_is_detected() {
    let names = [
        ("windows-1251", "Цветочный магазин"),
        ("windows-1252", "Padaria São João"),
        ("windows-1254", "Şehir Çiçekçiliği"),
        ("windows-1256", "مكتبة المدينة الجديدة"),
        ("shift_jis", "さくら商店の受付"),
        ("gbk", "北京市中心花店"),
    ];
    for (label, name) in names {
        let expected = [format!("{name}: 15550100001")];
        for lines in [format!("FN;CHARSET={label}:{name}"), format!("FN:{name}")] {
            assert_eq!(
                read(encoded(
                    label,
                    &card(&format!("{lines}\r\nTEL:15550100001"))
                )),
                expected
            );
        }
        let table = encoded(label, &format!("Name;Phone\r\n{name};15550100001\r\n"));
        assert_eq!(read(&table), expected);
        assert_eq!(report_of(&table)["is_encoding_guessed"], true);
    }

    let mut mixed = card("FN:Café Nord").into_bytes();
    mixed.extend(encoded("windows-1251", &card("FN;CHARSET=windows-1251:Юг")));
    assert_eq!(read(&mixed), ["Café Nord: ", "Юг: "]);
    assert_eq!(report_of(&mixed)["encoding"], "UTF-8, windows-1251");
    assert!(refusal(encoded("windows-1251", &card("FN;CHARSET=mine:Юг"))).contains("Line 3"));
}

#[test]
fn headings_are_known_in_many_languages() {
    let tables = [
        "Nombre,Apellidos,Teléfono móvil\nCafé,Nord,N",
        "Nombre,Apellido paterno,Apellido materno,Celular\nCafé,Nord,,N",
        "Nome;Sobrenome;CEP;Telefone Celular\nCafé;Nord;01310-100;N",
        "Prénom;Nom;Tél. mobile\nCafé;Nord;N",
        "Name;Vorname;Handy\nNord;Café;N",
        "Ad;Soyad;Cep Telefonu\nCafé;Nord;N",
        "Nama Lengkap,No. HP\nCafé Nord,N",
        "Фамилия;Имя;Мобильный телефон\nNord;Café;N",
        "الاسم الأول,اسم العائلة,رقم الجوال\nCafé,Nord,N",
        "नाम,मोबाइल नंबर\nCafé Nord,N",
        "firstName,last_name,phoneNumber\nCafé,Nord,N",
        "Name,Last Name,Contact\nCafé Nord,Nord,N",
        "Name,Order number,Mobile\nCafé Nord,1234567890,N",
        "Name,Phone (with country code),Country code\nCafé Nord,N,+44",
        "Billing First Name,Billing Last Name,Billing Phone\nCafé,Nord,N",
        "Nombre del cliente,Apellido del cliente,Celular\nCafé,Nord,N",
        "Name,Ligne\nCafé Nord,N",
        "Phone list,,\n\nName,Phone,\nCafé Nord,N,",
    ];
    for table in tables {
        let (start, end) = table.rsplit_once('N').unwrap();
        assert_eq!(
            read(format!("{start}+15550100001{end}")),
            ["Café Nord: 15550100001"],
            "{table}"
        );
    }
}

#[test]
fn a_column_is_one_of_phones_only_if_its_values_are() {
    for value in ["TRUE", "yes", "1", "2026-03-01", "01/03/2026 10:00"] {
        for heading in ["WhatsApp Opt-in", "WhatsApp"] {
            let table = format!("Name,Phone,{heading}\nA,15550100001,{value}");
            assert_eq!(read(&table), ["A: 15550100001"]);
            assert_eq!(
                report_of(&table)["columns"][2],
                json!({ "heading": heading, "used_as": null })
            );
        }
    }
    for table in [
        "Name,Order\nA,15550100001",
        "Name,WhatsApp\nA,TRUE",
        "A,+15550100001\nB,+15550100002",
    ] {
        assert!(refusal(table).contains("no phone column"), "{table}");
    }
}

#[test]
fn a_phone_matches_its_person_however_the_cell_has_it() {
    let cases = [
        ("15550100003.0", "15550100003"),
        ("15550100003,0", "15550100003"),
        ("15,550,100,003", "15550100003"),
        ("1.5550100003E+10", "15550100003"),
        ("555 010 0009 / 555 010 0003", "15550100003"),
        ("+1 555 010 0009 or 555 010 0003", "15550100003"),
        ("+15550100009 +15550100003", "15550100003"),
        ("(11) 98765-0000", "551187650000"),
        ("(11) 8765-0000", "5511987650000"),
        ("011 15 2345-6789", "5491123456789"),
        ("030/1234567", "49301234567"),
        ("8 (912) 000-00-00", "79120000000"),
        ("٠٥٠ ٠٠٠ ٠٠٠١", "971500000001"),
        ("\u{202a}+44 (0)7700 900123\u{202c}", "447700900123"),
    ];
    for (cell, person) in cases {
        let (contacts, _) =
            read_book(format!("Name,Phone\nA,\"{cell}\"").as_bytes(), None).unwrap();
        assert!(contacts[0].has_phone(person), "{cell}");
        assert!(!contacts[0].has_phone("15550100001"), "{cell}");
    }
}

#[test]
fn rows_that_would_be_misread_are_refused_or_reported() {
    assert!(refusal("Name,Phone\n\"A,15550100001\n\"B,15550100002").contains("closing quote"));
    let joined = "Name,Surname,Phone\nA,B,15550100001\nName,Phone\nC,15550100002";
    assert!(refusal(joined).contains("Row 3"));

    let with_table = card("FN:A\r\nTEL:none\r\nTEL:4.47701E+11") + "Name,Phone\nB,15550100002";
    assert_eq!(read(&with_table), ["A: "]);
    assert_eq!(report_of(&with_table)["skipped_count"], 4);
}

#[test]
fn the_report_names_each_line_that_was_skipped() {
    let table = "Customers\nName,Phone\nA,15550100001\n\n\nB,n/a\nNord, Café,15550100003\n,\n,-\n";
    assert_eq!(read(table), ["A: 15550100001", "B: "]);
    let report = report_of(table);
    let skipped = report["skipped"].as_array().unwrap().iter();
    let places: Vec<_> = skipped
        .map(|part| json!([part["line"], part["column"]]))
        .collect();
    assert_eq!(
        json!(places),
        json!([[1, null], [6, "Phone"], [7, null], [9, "Phone"], [9, null]])
    );
    assert_eq!(
        report["warnings"],
        json!(["Contacts without a phone number: 1."])
    );
}

proptest! {
    #![proptest_config(crate::domain::seeded())]
    #[test]
    fn any_file_gives_contacts_or_a_reason(
        start in "(BEGIN:VCARD\n|Name,Phone\n|sep=;\n|)",
        rest in "([:;=,\"\\\\\n /1]|QUOTED-PRINTABLE|END:VCARD|TEL|FN|N|é|E|=C3){0,40}",
    ) {
        match read_book(format!("{start}{rest}").as_bytes(), None) {
            Ok((contacts, _)) => prop_assert!(!contacts.is_empty()),
            Err(failure) => prop_assert!(failure.message.contains("address book")),
        }
    }

    #[test]
    fn a_name_comes_back_from_a_table_in_any_encoding(
        name in "[a-zé,;\"]{1,12}",
        separator in "[,;\t]",
        encoding in 0..4,
    ) {
        let cell = name.replace('"', "\"\"");
        let text = format!("Name{separator}Phone\r\n\"{cell}\"{separator}+1 555 010 0199\r\n");
        let file: Vec<u8> = match encoding {
            0 => text.into(),
            1 => format!("\u{feff}{text}").into(),
            2 => WINDOWS_1252.encode(&text).0.into(),
            _ => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        };
        let (contacts, _) = read_book(&file, None).unwrap();
        prop_assert_eq!(&contacts[0].name, &name);
        prop_assert!(contacts[0].has_phone("15550100199"));
    }
}
