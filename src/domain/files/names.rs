//! The names of files.

use super::{Attachment, SendableType, essence, type_by_name};

const MAX_NAME_CHARS: usize = 240;
const MAX_EXTENSION_CHARS: usize = 8;

/// A URL with one of these endings names the program that serves the file.
const SCRIPT_EXTENSIONS: [&str; 9] = [
    "php", "asp", "aspx", "ashx", "jsp", "cgi", "cfm", "do", "action",
];

impl Attachment {
    /// Returns the file's name, or else makes one from its id and its type.
    pub fn name_or_default(&self) -> String {
        if let Some(name) = &self.file_name {
            return name.clone();
        }
        let known = SendableType::find(&self.mime_type);
        let extension = known.map_or("bin", |known| known.extension);
        format!("{}.{extension}", self.id)
    }

    /// Returns the name that a customer sees. An ending that says the file is something else is put right, since
    /// phones open a document by it.
    pub fn name_for_document(&self) -> String {
        let name = self.name_or_default();
        let Some(own) = SendableType::find(&self.mime_type) else {
            return name;
        };
        let Some((stem, extension)) = name.rsplit_once('.') else {
            return name;
        };
        let is_script = SCRIPT_EXTENSIONS.contains(&&*extension.to_ascii_lowercase());
        let is_wrong = type_by_name(&name).is_some_and(|named| named != own.mime_type);
        // A script's source is plain text.
        if is_wrong || (is_script && own.mime_type != "text/plain") {
            return format!("{stem}.{}", own.extension);
        }
        name
    }

    /// Returns the name for an upload. Meta fails one whose ending does not match its type.
    pub fn name_for_upload(&self) -> String {
        let name = self.name_for_document();
        match SendableType::find(&self.mime_type) {
            Some(own) if type_by_name(&name) != Some(&essence(&self.mime_type)) => {
                format!("{name}.{}", own.extension)
            }
            _ => name,
        }
    }
}

/// Returns a name that is safe in a header, on a screen and on a disk. Of a path, that is its last part.
pub fn clean_name(name: &str) -> Option<String> {
    let mut name = name;
    if is_path(name) {
        name = name.rsplit(['/', '\\']).next()?;
    }
    let plain: String = name.chars().filter(|c| !could_mislead(*c)).collect();
    // A name such as "Invoice 7/2026.pdf" keeps all its words.
    let clean = shortened(&plain.replace(['/', '\\'], "-"));
    let clean = clean.trim();
    if clean.trim_matches('.').is_empty() {
        return None;
    }
    Some(clean.to_owned())
}

fn is_path(name: &str) -> bool {
    let path_marks = [":/", ":\\", "../", "..\\"];
    name.starts_with(['/', '\\', '.', '~']) || path_marks.iter().any(|mark| name.contains(mark))
}

/// Cuts a name that is too long before its ending.
fn shortened(name: &str) -> String {
    if name.chars().count() <= MAX_NAME_CHARS {
        return name.to_owned();
    }
    let from_last_dot = name.rfind('.').map_or("", |dot| &name[dot..]);
    let mut ending = "";
    if from_last_dot.len() <= MAX_EXTENSION_CHARS {
        ending = from_last_dot;
    }
    let start: String = name.chars().take(MAX_NAME_CHARS - ending.len()).collect();
    start + ending
}

/// Whether a character is a control, or changes the direction of the text around it.
fn could_mislead(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_loses_its_folders_and_a_name_keeps_its_words_and_its_ending() {
        let cleaned = |name: &str| clean_name(name).unwrap();
        assert_eq!(cleaned("/tmp/a/b.pdf"), "b.pdf");
        assert_eq!(cleaned(r"C:\Users\a\b.pdf"), "b.pdf");
        assert_eq!(cleaned("Invoice 7/2026.pdf"), "Invoice 7-2026.pdf");
        assert_eq!(
            cleaned(&format!("{}.pdf", "é".repeat(300))),
            format!("{}.pdf", "é".repeat(236))
        );
    }
}
