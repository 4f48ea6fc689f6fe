//! What a table's heading says its column holds, in the words of Google, Outlook and people's own spreadsheets.
//!
//! In each list the entries are separated by `|`. They are compared without case, accents or punctuation.

use std::sync::LazyLock;

use super::names::NamePart;
use crate::contacts::contact::ContactDetail;
use crate::text_search::fold;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ContactColumn {
    Name(NamePart),
    Detail(ContactDetail),
}

pub(super) const PHONE_COLUMN: ContactColumn = ContactColumn::Detail(ContactDetail::Phone);

/// Each of these is a whole heading.
const NAME_HEADINGS: [(NamePart, &str); 8] = [
    (
        NamePart::Whole,
        "full name|display name|contact name|customer name|client name|nombre completo|nombre y apellido|\
         nombre y apellidos|nombres y apellidos|nombre para mostrar|nome completo|nome e sobrenome|nome e cognome|\
         nom complet|nom et prénom|nom prénom|vollständiger name|anzeigename|volledige naam|ad soyad|adı soyadı|\
         nama lengkap|nama penuh|фио|полное имя|піб|imię i nazwisko|الاسم الكامل|نام و نام خانوادگی|पूरा नाम|שם מלא|\
         姓名|氏名|họ và tên|họ tên|jina kamili",
    ),
    (
        NamePart::WholeOrPart,
        "name|names|nombre|nombres|nombre del cliente|nome|nome do cliente|\
         naam|ad|adı|isim|nama|имя|ім'я|الاسم|اسم|نام|नाम|নাম|שם|名前|名字|이름|tên|\
         ชื่อ|jina",
    ),
    (
        NamePart::First,
        "first name|first|given name|forename|primer nombre|nombre de pila|primeiro nome|nome próprio|prénom|vorname|\
         voornaam|nama depan|nama pertama|imię|الاسم الأول|पहला नाम|שם פרטי|名",
    ),
    (
        NamePart::Middle,
        "middle name|additional name|segundo nombre|segundo nome|nome do meio|secondo nome|deuxième prénom|\
         weitere vornamen|zweiter vorname|tussenvoegsel|middelste naam|ikinci ad|nama tengah|отчество|الاسم الأوسط",
    ),
    (
        NamePart::Last,
        "last name|last|family name|surname|apellido|apellidos|primer apellido|apellido paterno|apellido 1|sobrenome|\
         apelido|último nome|cognome|nom|nom de famille|nachname|familienname|achternaam|soyad|soyadı|soyisim|\
         nama belakang|nama keluarga|фамилия|прізвище|nazwisko|اسم العائلة|الاسم الأخير|اللقب|نام خانوادگی|उपनाम|\
         שם משפחה|姓|họ|นามสกุล",
    ),
    (
        NamePart::SecondLast,
        "segundo apellido|apellido materno|apellido 2",
    ),
    (
        NamePart::Company,
        "company|company name|organization|organisation|organization name|organization 1 name|empresa|compañía|\
         organización|société|entreprise|firma|azienda|società|bedrijf|şirket|perusahaan|организация|компания|الشركة",
    ),
    (
        NamePart::Other,
        "contact|customer|client|person|nickname|contacto|contato|contatto|cliente|kontakt|kunde|kontak|pelanggan|\
         müşteri|клиент|контакт|العميل",
    ),
];

/// A heading with one of these anywhere in it names a phone.
const PHONE_STEMS: &str = "phone|mobil|móvil|telefon|telefoon|telepon|telemóvel|whatsapp|celular|cellulare|portable|\
     ponsel|msisdn|телефон|мобильн|мобільн|сотовый|هاتف|جوال|موبايل|محمول|واتس|تلفن|फ़ोन|मोबाइल|ফোন|মোবাইল|טלפון|\
     נייד|电话|手机|電話|手機|携帯|전화|điện thoại|โทร|komórk";

/// A heading with one of these as a word names a phone.
const PHONE_WORDS: &str =
    "tel|tlf|telf|telp|fone|cel|cell|mob|ph|gsm|handy|hp|wa|zap|sđt|simu|тел|همراه";

/// A heading with one of these as a word may name a phone, or another number. Its column's values decide.
const NUMBER_WORDS: &str =
    "number|número|nummer|numara|nomor|номер|رقم|شماره|contact|contacto|contato|kontakt|kontak";

/// A heading with one of these as a word is about a phone or a name, but its column holds neither.
const IGNORED_WORDS: &str = "type|label|phonetic|yomi|fax|telefax|факс|telex|carrier|opt|optin|optout|consent|\
     date|extension|ext|tipo|typ|тип|fecha|ramal";

const EMAIL_STEMS: &str = "mail|correo|courriel|e-posta|surel|почт|пошт|بريد|ईमेल|邮箱|メール";
const URL_STEMS: &str =
    "website|web page|webseite|página web|sitio web|página da web|site web|page web|веб";

/// A longer heading with one of these in it, such as "Billing First Name", is that part of a name.
const FIRST_NAME_STEMS: &str = "first name|firstname|given name|vorname|prénom|primeiro nome";
const LAST_NAME_STEMS: &str =
    "last name|lastname|family name|surname|apellido|sobrenome|nachname|cognome";

/// A name under a heading with one of these words is not the contact's own.
const OTHER_PEOPLE_WORDS: &str =
    "assistant|manager|spouse|owner|agent|emergency|father|mother|parent";

/// Another heading that begins or ends with one of these as a word is some name.
const NAME_WORDS: &str = "name|nombre|nome|nom|nama";

/// The lists above, in the form in which they are compared.
struct KnownHeadings {
    names: Vec<(String, NamePart)>,
    phone_stems: Vec<String>,
    phone_words: Vec<String>,
    number_words: Vec<String>,
    ignored_words: Vec<String>,
    email_stems: Vec<String>,
    url_stems: Vec<String>,
    first_name_stems: Vec<String>,
    last_name_stems: Vec<String>,
    other_people_words: Vec<String>,
    name_words: Vec<String>,
}

static KNOWN: LazyLock<KnownHeadings> = LazyLock::new(|| {
    let entries = |list: &str| list.split('|').map(comparable).collect::<Vec<_>>();
    let mut names = Vec::new();
    for (part, list) in NAME_HEADINGS {
        names.extend(
            entries(list)
                .into_iter()
                .map(|heading| (heading.replace(' ', ""), part)),
        );
    }
    KnownHeadings {
        names,
        phone_stems: entries(PHONE_STEMS),
        phone_words: entries(PHONE_WORDS),
        number_words: entries(NUMBER_WORDS),
        ignored_words: entries(IGNORED_WORDS),
        email_stems: entries(EMAIL_STEMS),
        url_stems: entries(URL_STEMS),
        first_name_stems: entries(FIRST_NAME_STEMS),
        last_name_stems: entries(LAST_NAME_STEMS),
        other_people_words: entries(OTHER_PEOPLE_WORDS),
        name_words: entries(NAME_WORDS),
    }
});

/// Returns a heading's words, folded, with one space between them.
fn comparable(heading: &str) -> String {
    let folded = fold(heading);
    let words: Vec<_> = folded
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty())
        .collect();
    words.join(" ")
}

/// How surely a heading names a phone.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum PhoneHint {
    Phone,
    SomeNumber,
    Nothing,
    NoPhone,
}

pub(super) struct Heading {
    /// This is `None` for a column that a contact has no use for, as far as its heading tells.
    pub column: Option<ContactColumn>,
    pub phone_hint: PhoneHint,
}

impl Heading {
    pub fn read(text: &str) -> Self {
        let heading = comparable(text);
        let words: Vec<_> = heading.split(' ').collect();
        let is_among = |word: &str, list: &[String]| list.iter().any(|known| known == word);
        let has_word = |list: &[String]| words.iter().any(|word| is_among(word, list));
        let has_stem = |list: &[String]| list.iter().any(|stem| heading.contains(stem));
        let joined = words.concat();
        let is_own = !has_word(&KNOWN.other_people_words);

        let mut phone_hint = PhoneHint::Nothing;
        if has_word(&KNOWN.number_words) {
            phone_hint = PhoneHint::SomeNumber;
        }
        let mut column = None;
        if let Some((_, part)) = KNOWN.names.iter().find(|(known, _)| *known == joined) {
            column = Some(ContactColumn::Name(*part));
        } else if has_word(&KNOWN.ignored_words) || heading.contains("display name") {
            phone_hint = PhoneHint::NoPhone;
        } else if has_stem(&KNOWN.email_stems) {
            column = Some(ContactColumn::Detail(ContactDetail::Email));
        } else if has_stem(&KNOWN.url_stems) {
            column = Some(ContactColumn::Detail(ContactDetail::Url));
        } else if has_stem(&KNOWN.first_name_stems) && is_own {
            column = Some(ContactColumn::Name(NamePart::First));
        } else if has_stem(&KNOWN.last_name_stems) && is_own {
            column = Some(ContactColumn::Name(NamePart::Last));
        } else if is_among(words[0], &KNOWN.name_words)
            || is_among(words[words.len() - 1], &KNOWN.name_words)
        {
            column = Some(ContactColumn::Name(NamePart::Other));
        } else if has_stem(&KNOWN.phone_stems) || has_word(&KNOWN.phone_words) {
            column = Some(PHONE_COLUMN);
            phone_hint = PhoneHint::Phone;
        }
        Self { column, phone_hint }
    }

    pub fn is_known(&self) -> bool {
        self.column.is_some() || self.phone_hint == PhoneHint::SomeNumber
    }
}

impl ContactColumn {
    /// Returns the name by which an import's report calls the column.
    pub fn name(self) -> &'static str {
        match self {
            Self::Name(NamePart::Whole | NamePart::WholeOrPart) => "name",
            Self::Name(NamePart::First) => "first_name",
            Self::Name(NamePart::Middle) => "middle_name",
            Self::Name(NamePart::Last | NamePart::SecondLast) => "last_name",
            Self::Name(NamePart::Company) => "company",
            Self::Name(NamePart::Other) => "other_name",
            Self::Detail(ContactDetail::Phone) => "phone",
            Self::Detail(ContactDetail::Email) => "email",
            Self::Detail(ContactDetail::Url) => "url",
        }
    }
}
