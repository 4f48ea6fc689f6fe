//! Contact providers.

use reqwest::Method;

use crate::support::*;

async fn import(admin: &User, file: impl AsRef<[u8]>) -> Answer {
    admin
        .call(
            Method::POST,
            "contact_providers",
            json!({ "type": "address_book", "file_encoded": base64(file) }),
        )
        .await
}

#[tokio::test]
async fn google_and_hubspot_are_paged_searched_and_resolved_together() {
    let (relay, admin) = Relay::with_team(QUICK_RETRIES).await;
    let fake = FakeContacts::start().await;
    let wrong = admin
        .call(
            Method::POST,
            "contact_providers",
            with(fake.settings("google"), json!({ "refresh_token": "spent" })),
        )
        .await;
    assert_mentions(
        &string(&wrong.expect(400)["detail"]),
        "no token for its credentials: it answered HTTP 400 (invalid_grant)",
    );
    for kind in ["google", "hubspot"] {
        admin.post("contact_providers", fake.settings(kind)).await;
    }
    let first = admin.get("contacts/?limit=2").await;
    assert_eq!(
        each(list(&first["results"]), "name"),
        ["Alpha", "Beta", "Alpha", "Beta"]
    );
    let second = admin
        .get(string(&first["next"]).split_once("/api/v1/").unwrap().1)
        .await;
    assert_eq!(
        (each(list(&second["results"]), "name"), &second["next"]),
        (vec!["Gamma".into(); 2], &Value::Null)
    );
    assert_eq!(admin.get("contacts/?search=Bet").await["count"], 2);
    assert_eq!(admin.get("contacts/?search=Nobody").await["count"], 0);
    relay.customer_says(CUSTOMER, "Hi").await;
    let resolved = admin.get(&format!("contacts/{CUSTOMER}")).await;
    assert_eq!(
        (
            each(list(&resolved["contact_provider_results"]), "name"),
            &resolved["person"]["wa_id"]
        ),
        (vec!["Alpha".into(); 2], &json!(CUSTOMER))
    );
    assert_eq!(fake.record.lock().tokens_given, 1);
    assert!(
        !admin
            .try_get("contact_providers")
            .await
            .text
            .contains("cret")
    );
}

#[tokio::test]
async fn a_token_is_renewed_a_rate_limit_is_waited_out_and_a_failing_provider_fails_alone() {
    let (_relay, admin) = Relay::with_team(QUICK_RETRIES).await;
    let fake = FakeContacts::start().await;
    admin
        .post("contact_providers", fake.settings("google"))
        .await;
    import(&admin, "Name,Phone\nDelta,+15550000001")
        .await
        .expect(201);
    fake.record.lock().expired = 1;
    fake.record.lock().faults = vec![429];
    assert_eq!(admin.get("contacts").await["count"], 4);
    for (faults, words) in [
        (vec![429, 429], "rate limit"),
        (vec![503], "HTTP 503"),
        (vec![200], "JSON"),
    ] {
        fake.record.lock().faults = faults;
        let page = admin.get("contacts").await;
        assert_eq!(
            (each(list(&page["results"]), "name"), &page["count"]),
            (vec!["Delta".into()], &Value::Null)
        );
        assert_mentions(&string(&page["errors"][0]["error"]), words);
    }
}

#[tokio::test]
async fn address_books_are_read_as_google_outlook_and_excel_save_them() {
    let (_relay, admin) = Relay::with_team("").await;
    let utf16 = |text: &str| {
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>()
    };
    let files: [Vec<u8>; 9] = [
        "Contact Name,Mobile Carrier,Phone\nCafé Nord,E+,\"+15550000000, +1 555 987 6543 x12\""
            .into(),
        "Name;Vorname;Telefon\nNord;Café;5559876543".into(),
        "First Name,Last Name,Phonetic First Name,Notes,Phone 1 - Label,Phone 1 - Value\n\
         Café,Nord,,\"two\nlines\",Mobile,+1 555 000 0000 ::: +1 555-987-6543\n"
            .into(),
        b"\"First Name\",\"Last Name\",\"Business Fax\",\"Mobile Phone\"\r\n\
          \"Caf\xe9\",\"Nord\",\"1\",\"(555) 987-6543\"\r\n"
            .into(),
        "\u{feff}sep=;\r\nName;Telefon\r\nCafé Nord;'0015559876543\r\n;\r\n".into(),
        utf16("\u{feff}Name\tPhone\r\nCafé Nord\t15559876543\r\n"),
        "BEGIN:VCARD\r\nVERSION:3.0\r\nFN:Café\r\n  Nord\r\n\
         item1.TEL;TYPE=CELL:+1 555 987 6543\r\nEND:VCARD\r\n"
            .into(),
        "BEGIN:VCARD\nVERSION:2.1\nN;CHARSET=Windows-1252;ENCODING=QUOTED-PRINTABLE:Nord;Ca=\n\
         f=E9\nTEL;CELL;VOICE:555.987.6543\nEND:VCARD"
            .into(),
        "begin:vcard\nversion:4.0\nfn:Café Nord\n\
         tel;value=uri;type=\"voice,cell\":tel:+1-555-987-6543;ext=1\nend:vcard\n"
            .into(),
    ];
    for file in &files {
        assert_eq!(import(&admin, file).await.expect(201)["count"], 1);
    }
    assert_eq!(
        each(
            list(&admin.get(&format!("contacts/{CUSTOMER}")).await["contact_provider_results"]),
            "name"
        ),
        ["Café Nord"; 9]
    );
    assert_eq!(admin.get("contacts/?search=cafe").await["count"], 9);
    let refused = [
        ("Name,Phone\nA,1.55599E+10", "Row 2"),
        ("Name,Phone\n\"A,1\nB,2", "closing quote"),
        ("Name,Age\nA,1", "no phone column"),
        ("Name,Phone\n", "no contacts"),
        (" ", "no contacts"),
        ("PK\x03\x04", "workbook"),
    ];
    for (file, words) in refused {
        assert_mentions(
            &string(&import(&admin, file).await.expect(400)["detail"]),
            words,
        );
    }
}

#[tokio::test]
async fn verifying_checks_the_form_of_a_number() {
    let (_relay, admin) = Relay::with_team("").await;
    let answer = admin
        .call(
            Method::POST,
            "contacts/verify",
            json!({ "blocking": "wait", "contacts": ["+1 (555) 987-6543", "12"] }),
        )
        .await
        .expect(200);
    assert_eq!(
        answer["contacts"],
        json!([
            { "input": "+1 (555) 987-6543", "wa_id": CUSTOMER, "status": "valid" },
            { "input": "12", "status": "invalid" },
        ])
    );
}

#[tokio::test]
async fn an_import_says_what_it_has_understood_and_takes_a_named_encoding() {
    let (_relay, admin) = Relay::with_team("").await;
    let file = b"Nombre;Apellidos;Tel\x8efono m\x97vil;WhatsApp Opt-in\r\n\
                 Caf\x8e;Nord;(11) 98765-0000;TRUE\r\n;;n/a;\r\n";
    let request = |encoding| json!({ "type": "address_book", "file_encoded": base64(file), "encoding": encoding });
    let refusal = admin
        .call(Method::POST, "contact_providers", request("klingon"))
        .await;
    assert_mentions(&string(&refusal.expect(400)["detail"]), "`encoding`");

    let report = admin.post("contact_providers", request("macintosh")).await["import"].take();
    assert_eq!(
        [&report["format"], &report["encoding"], &report["separator"]],
        ["csv", "macintosh", ";"]
    );
    let uses = Value::from_iter(
        list(&report["columns"])
            .iter()
            .map(|column| column["used_as"].clone()),
    );
    assert_eq!(uses, json!(["name", "last_name", "phone", null]));
    let skipped =
        json!({ "line": 3, "column": "Teléfono móvil", "reason": "The value is no phone number." });
    assert_eq!(report["skipped"][0], skipped);

    let found = admin.get("contacts/551187650000").await;
    assert_eq!(
        each(list(&found["contact_provider_results"]), "name"),
        ["Café Nord"]
    );
    assert_eq!(
        admin.get("contacts/?search=%2B55%2011%208765-0000").await["count"],
        1
    );
}
