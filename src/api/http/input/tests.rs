use axum::body::Body;
use axum::extract::{FromRequest, Request};
use proptest::prelude::*;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Map, Value, json};

use super::*;
use crate::api::http::extract::json_body;
use crate::domain::failure::{Code, Failure};
use crate::domain::outgoing::check_words;

const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data; boundary=b";

struct LenientTestRules;

impl BodyRules for LenientTestRules {
    type Rejection = Failure;
    const FORMAT: BodyFormat = BodyFormat::LenientJsonOrForm;
    const MAX_BYTES: usize = 16 * 1024;
}

/// A request with one member, `a`.
#[derive(Deserialize)]
struct OneMember<T> {
    a: T,
}

#[derive(Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum TestColor {
    Red,
    Green,
}

fn receive<R: BodyRules>(
    content_type: &str,
    body: impl Into<Body>,
) -> Result<RequestBody<R>, Failure> {
    let request = Request::builder().header("content-type", content_type);
    let request = request.body(body.into()).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .build();
    runtime.unwrap().block_on(RequestBody::receive(request))
}

fn lenient_body(content_type: &str, body: &str) -> Result<RequestBody<LenientTestRules>, Failure> {
    receive(content_type, body.to_owned())
}

fn member_a<T>(request: Result<OneMember<T>, Failure>) -> Result<T, String> {
    request
        .map(|request| request.a)
        .map_err(|failure| failure.message)
}

fn strict_body<T: DeserializeOwned>(body: &str) -> Result<T, String> {
    let body = receive::<body::DefaultBodyRules>(JSON, body.to_owned());
    member_a(body.unwrap().parse())
}

fn strict<T: DeserializeOwned>(value: &str) -> Result<T, String> {
    strict_body(&format!(r#"{{"a":{value}}}"#))
}

fn lenient<T: DeserializeOwned>(value: &str) -> Result<T, String> {
    member_a(lenient_body(JSON, &format!(r#"{{"a":{value}}}"#)).and_then(|body| body.parse()))
}

fn form<T: DeserializeOwned>(body: &str) -> Result<T, String> {
    member_a(lenient_body(FORM, body).and_then(|body| body.parse()))
}

fn query<T: DeserializeOwned>(query: &str) -> Result<T, String> {
    member_a(QueryString::from_encoded(query.as_bytes()).parse())
}

#[track_caller]
fn assert_refused<T>(result: Result<T, String>, sentence: &str) {
    assert_eq!(result.err().as_deref(), Some(sentence));
}

#[test]
fn an_error_names_its_member_by_the_whole_path() {
    type Nested = Vec<OneMember<String>>;
    assert_refused(
        strict::<Nested>(r#"[{"a":"x"},{"a":1}]"#),
        "`a[1].a` must be a string.",
    );
    assert_refused(strict::<Nested>("[{}]"), "`a[0].a` is missing.");
    assert_refused(
        strict::<Nested>(r#"[["x"]]"#),
        "`a[0]` must be a JSON object.",
    );
    assert_refused(strict::<Nested>("{}"), "`a` must be a list.");
    assert_refused(
        strict_body::<String>("[]"),
        "The body must be a JSON object.",
    );
}

#[test]
fn null_and_an_empty_body_count_as_missing() {
    for body in ["", "\u{feff} ", "{}", r#"{"a":null}"#] {
        assert_refused(strict_body::<String>(body), "`a` is missing.");
        assert_refused(strict_body::<Bounded<1, 5>>(body), "`a` is missing.");
        assert_eq!(strict_body::<Option<Vec<bool>>>(body), Ok(None));
        assert_eq!(
            strict_body::<EmptyAsNone<bool>>(body),
            Ok(EmptyAsNone(None))
        );
        assert!(strict_body::<Option<IgnoredAny>>(body).unwrap().is_none());
    }
}

#[test]
fn a_patch_tells_null_from_missing() {
    assert_eq!(strict_body("{}"), Ok(Patch::<i64>::Missing));
    assert_eq!(strict("null"), Ok(Patch::<i64>::Null));
    assert_eq!(lenient("null"), Ok(Patch::<i64>::Null));
    assert_eq!(
        strict::<Patch<i64>>("3").unwrap().into_change(),
        Some(Some(3))
    );
    assert_eq!(
        form("a="),
        Ok(Patch::Value(EmptyAsNone::<WholeNumber>(None)))
    );
}

#[test]
fn undeclared_members_are_not_looked_at() {
    let deep = "[".repeat(5000) + &"]".repeat(5000);
    let body = format!(r#"{{"b":"\ud83d","\ud83d":1e999,"$c":{deep},"a":true}}"#);
    assert_eq!(strict_body(&body), Ok(true));
}

#[test]
fn a_repeated_name_is_no_error() {
    assert_eq!(strict(r#"null,"a":1,"a":2"#), Ok(1));
    assert_eq!(lenient(r#"1,"a":2,"a":null"#), Ok(2));
    assert_eq!(query("a=1&a=2"), Ok(2));
    assert_eq!(query("a=1&b=3&a=2"), Ok(vec![1, 2]));
}

#[test]
fn only_the_lenient_format_takes_loose_spellings() {
    assert_refused(strict::<bool>(r#""true""#), "`a` must be true or false.");
    assert_refused(query::<bool>("a=1"), "`a` must be true or false.");
    assert_eq!(query("a=true"), Ok(true));
    assert_eq!(lenient(r#""On""#), Ok(true));
    assert_refused(lenient::<bool>("1"), "`a` must be true or false.");

    assert_refused(
        strict::<TestColor>(r#""RED""#),
        "`a` must be one of: red, green.",
    );
    assert_eq!(query("a=green"), Ok(TestColor::Green));
    assert_eq!(lenient(r#""RED""#), Ok(TestColor::Red));

    assert_refused(strict::<u32>(r#"" 5""#), "`a` must be a whole number.");
    assert_eq!(lenient(r#"" 5""#), Ok(WholeNumber(5)));
    assert_refused(lenient::<WholeNumber>("-5"), "`a` must be a whole number.");

    let form_as_json = strict_body::<String>("a=x").unwrap_err();
    assert!(form_as_json.starts_with("The body is not valid JSON"));
}

#[test]
fn a_bounded_number_names_its_range() {
    let sentence = "`a` must be a whole number from 1 to 5.";
    assert_eq!(strict(r#""5""#), Ok(Bounded::<1, 5>(5)));
    for value in [
        "0",
        "6",
        "-1",
        "1.0",
        "true",
        r#""""#,
        "[1]",
        "99999999999999999999",
    ] {
        assert_refused(strict::<Bounded<1, 5>>(value), sentence);
    }
    assert_eq!(check_range("a", 6, 1..=5).unwrap_err().message, sentence);
}

#[test]
fn short_text_takes_numbers_as_written_and_empty_as_missing() {
    let digits = "12345678901234567890123";
    assert_eq!(strict::<ShortText>(digits).unwrap().0, digits);
    assert_eq!(strict::<ShortText>(r#""a\u0000""#).unwrap().0, "a\0");
    assert_eq!(strict::<OptionalShortText>(r#""""#).unwrap().0, None);
    assert_refused(strict::<ShortText>(r#""""#), "`a` is missing.");
    assert_refused(strict::<ShortText>("1.5"), "`a` must be a string.");
    let long = json!("é".repeat(256)).to_string();
    assert_refused(
        strict::<OptionalShortText>(&long),
        "`a` is longer than 255 characters.",
    );
    let cut = strict::<String>(r#""\ud83d""#).unwrap_err();
    assert!(cut.starts_with("`a` has a lone surrogate escape"));
}

#[test]
fn words_follow_the_rule_for_messages() {
    for text in ["", " \n", "a\0", "éééé", "ééé", " a "] {
        let read = strict::<Words<3>>(&json!(text).to_string());
        let expected = check_words("a", text, 3).err();
        assert_eq!(read.err(), expected.map(|failure| failure.message));
    }
    assert_eq!(strict::<OptionalWords<3>>(r#""     ""#).unwrap().0, None);
    assert_eq!(lenient::<WordsOrNumber>("15550123").unwrap().0, "15550123");
}

#[test]
fn an_unchecked_member_refuses_only_when_it_is_checked() {
    let nested = strict::<OneMember<Unchecked<Words<3>>>>(r#"{"a":" "}"#).unwrap();
    assert_eq!(nested.a.check().err().unwrap().message, "`a.a` is empty.");
    for body in ["{}", r#"{"a":null}"#] {
        let required = strict_body::<Unchecked<String>>(body).unwrap();
        assert_eq!(required.check(), Err(missing_member("a")));
        let optional = strict_body::<Unchecked<OptionalShortText>>(body).unwrap();
        assert_eq!(optional.check().unwrap().0, None);
    }
}

#[test]
fn untyped_values_must_be_storable() {
    let object = r#"{"b":null,"c":{"d":null}}"#;
    let without_nulls = strict::<Map<String, Value>>(object).unwrap();
    assert_eq!(json!(without_nulls), json!({ "c": { "d": null } }));
    let with_nulls = strict::<ObjectWithNulls>(object).unwrap();
    assert_eq!(json!(with_nulls.0).to_string(), object);

    let deep = "[".repeat(125) + &"]".repeat(125);
    assert!(
        strict::<Value>(&deep)
            .unwrap_err()
            .starts_with("`a` is nested too deeply")
    );
    assert!(strict::<Map<String, Value>>(r#"{"$b":1}"#).is_err());

    let texts = strict::<Vec<AnyAsText>>(r#"["x",1.50,null]"#).unwrap();
    assert!(texts.iter().map(|text| &text.0).eq(["x", "1.50", "null"]));
}

#[test]
fn a_recursive_type_cannot_overflow_the_stack() {
    #[derive(Deserialize)]
    struct NestedLists(#[expect(dead_code)] Vec<NestedLists>);

    let deep = "[".repeat(50_000) + &"]".repeat(50_000);
    let refusal = strict::<NestedLists>(&deep).err().unwrap();
    assert!(refusal.ends_with("is nested too deeply."));
}

#[test]
fn a_form_writes_lists_and_objects_in_several_ways() {
    assert_eq!(form("a=1&a=2"), Ok(vec![1, 2]));
    assert_eq!(form("a=1"), Ok(vec![1]));
    assert_eq!(form("a="), Ok(Vec::<i64>::new()));
    assert_eq!(
        form(r#"a=[1,{"id":"2"}]"#),
        Ok(vec![IdOrObject(1), IdOrObject(2)])
    );
    assert_eq!(form("a=[1]"), Ok("[1]".to_owned()));
    assert!(form::<OneMember<bool>>("a.a=on").unwrap().a);
    assert!(form::<OneMember<bool>>(r#"a={"a":true}"#).unwrap().a);
    assert_eq!(form(r#" {"a":"from curl"}"#), Ok("from curl".to_owned()));

    assert_refused(form::<Vec<IdOrObject>>("a=[{}]"), "`a[0].id` is missing.");
    assert_refused(
        form::<BoundedList<i64, 1>>("a=1&a=2"),
        "`a` has 2 items; the limit is 1.",
    );
    assert_refused(lenient::<Vec<i64>>(r#""[1]""#), "`a` must be a list.");
    assert_refused(
        form::<String>("a=1&a.b=2"),
        "The form has a name both with a value and with members.",
    );
    assert_refused(
        form::<String>(&"a=&".repeat(2001)),
        "The form has more than 2,000 fields.",
    );
}

#[test]
fn untyped_members_expand_only_the_named_fields_of_a_form() {
    let body = lenient_body(FORM, r#"a={"x":1}&b=one&c=[1]&d="#).unwrap();
    let members = body.untyped_members(&["a"], &["b", "d"]).unwrap();
    assert_eq!(
        json!(members),
        json!({ "a": { "x": 1 }, "b": ["one"], "c": "[1]", "d": [] })
    );

    let body = lenient_body(JSON, r#"{"a":null,"b":"one"}"#).unwrap();
    let members = body.untyped_members(&["a"], &["b"]).unwrap();
    assert_eq!(json!(members), json!({ "a": null, "b": "one" }));
}

#[test]
fn a_file_is_a_part_or_base64() {
    let parts = "--b\r\nContent-Disposition: form-data; name=\"a\"\r\n\r\n7\r\n\
                 --b\r\nContent-Disposition: form-data; name=\"f\"; filename=\"f\"\r\n\r\nhi\r\n--b--\r\n";
    let body = lenient_body(MULTIPART, parts).unwrap();
    assert_eq!(member_a(body.parse()), Ok(7));
    assert_eq!(body.file("f").unwrap(), "hi");
    assert_eq!(body.file("g"), Err(missing_member("g")));

    let body = lenient_body(JSON, r#"{"f":"aGk=","g":"?"}"#).unwrap();
    assert_eq!(body.file("f").unwrap(), "hi");
    assert_eq!(
        body.file("g"),
        Err(invalid_member("g", "must be a file, or base64"))
    );
}

#[tokio::test]
async fn the_extractor_keeps_to_its_size_limit() {
    let request = Request::new(Body::from(" ".repeat(LenientTestRules::MAX_BYTES + 1)));
    let refusal = RequestBody::<LenientTestRules>::from_request(request, &()).await;
    assert_eq!(refusal.err().unwrap().code, Code::PayloadTooLarge);
}

#[test]
fn a_query_has_flags_times_and_pages() {
    assert_eq!(query(""), Ok(LenientFlag(false)));
    assert_eq!(query("a=ON"), Ok(LenientFlag(true)));
    assert_eq!(query("a=1&a="), Ok(EmptyAsNone::<i64>(None)));
    assert_eq!(
        query::<IsoTime>("a=1970-01-02").unwrap().0.seconds(),
        86_400
    );
    assert_refused(
        query::<IsoTime>("a=soon"),
        "`a` must be a time in ISO 8601.",
    );
    assert_eq!(query::<AliasFilter>("a=%2B15550123").unwrap().0, "15550123");
    assert_eq!(query::<AliasFilter>("a=").unwrap().0, "nobody");

    let page = QueryString::from_encoded(b"cursor=9").page().unwrap();
    assert_eq!(page.cursor, Some(9));
    assert_eq!(page.limit, 50);
    let refusal = QueryString::from_encoded(b"limit=0").page().err().unwrap();
    assert_eq!(
        refusal.message,
        "`limit` must be a whole number from 1 to 1000."
    );
}

#[test]
fn paths_start_inside_an_envelope() {
    let document = json_body(br#"{"data":{"a":1.50}}"#).unwrap();
    let frame = JsonObject::root(&document);
    let data = frame.object("data").unwrap();
    assert_refused(member_a::<String>(data.parse()), "`a` must be a string.");
    assert_refused(
        member_a::<String>(frame.parse_member("data")),
        "`data.a` must be a string.",
    );
    assert_eq!(data.raw_member("a"), Some("1.50"));
    assert!(!data.has("b"));
    assert_eq!(
        data.object("b").err(),
        Some(invalid_member("b", "must be a JSON object"))
    );
}

/// Reads the member `a` of `$source` as each kind of type, and gives the refusals.
macro_rules! refusals_as_every_type {
    ($source:expr) => {
        [
            member_a::<bool>($source.parse()).err(),
            member_a::<u8>($source.parse()).err(),
            member_a::<f64>($source.parse()).err(),
            member_a::<char>($source.parse()).err(),
            member_a::<(bool, bool)>($source.parse()).err(),
            member_a::<TestColor>($source.parse()).err(),
            member_a::<Patch<Bounded<1, 5>>>($source.parse()).err(),
            member_a::<OptionalShortText>($source.parse()).err(),
            member_a::<OptionalWords<3>>($source.parse()).err(),
            member_a::<IsoTime>($source.parse()).err(),
            member_a::<AliasFilter>($source.parse()).err(),
            member_a::<BoundedList<IdOrObject, 2>>($source.parse()).err(),
            member_a::<Vec<Unchecked<AnyAsText>>>($source.parse()).err(),
            member_a::<OneMember<LenientFlag>>($source.parse()).err(),
            member_a::<Map<String, Value>>($source.parse()).err(),
            member_a::<ObjectWithNulls>($source.parse()).err(),
        ]
        .into_iter()
        .flatten()
    };
}

/// JSON text, with values that serde_json cannot convert and strings that must not be repeated.
fn any_json_text() -> impl Strategy<Value = String> {
    let leaf =
        r#"null|true|-?[1-9][0-9]{0,21}|1e999|0\.5|"(SECRET|é|\\ud83d|\\u0000| |1|\[\]){0,4}""#;
    leaf.prop_recursive(3, 12, 3, |inner| {
        let member =
            (r"a|id|\$", inner.clone()).prop_map(|(name, value)| format!(r#""{name}":{value}"#));
        prop_oneof![
            prop::collection::vec(inner, 0..3).prop_map(|items| format!("[{}]", items.join(","))),
            prop::collection::vec(member, 0..3)
                .prop_map(|members| format!("{{{}}}", members.join(","))),
        ]
    })
}

fn any_body() -> impl Strategy<Value = String> {
    prop_oneof![
        any_json_text().prop_map(|value| format!(r#"{{"a":{value}}}"#)),
        any_json_text().prop_map(|value| format!("a={value}")),
        r#"(a|a=|\.|&|=|%ff|%00|=SECRET|\{|"|--b|\r\n){0,12}"#,
    ]
}

proptest! {
    #![proptest_config(crate::domain::seeded())]
    #[test]
    fn no_input_panics_and_no_refusal_repeats_a_value(text in any_body()) {
        let query = QueryString::from_encoded(text.as_bytes());
        let mut refusals: Vec<_> = refusals_as_every_type!(query).collect();
        let strict = receive::<body::DefaultBodyRules>(JSON, text.clone()).unwrap();
        refusals.extend(refusals_as_every_type!(strict));
        for content_type in [JSON, FORM, MULTIPART] {
            match lenient_body(content_type, &text) {
                Ok(body) => refusals.extend(refusals_as_every_type!(body)),
                Err(failure) => refusals.push(failure.message),
            }
        }
        for refusal in refusals {
            prop_assert!(!refusal.contains("SECRET"), "{refusal}");
        }
    }
}
