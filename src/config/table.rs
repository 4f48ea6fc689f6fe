//! Reading TOML tables so that each fault has a name, a line and a likely fix.
//!
//! Faults are collected rather than returned, so one run shows all of them. They never quote the
//! file's lines, which may hold secrets.

use std::cell::RefCell;

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::{Secrets, SettingsFault, line_at, parse};
use crate::domain::credential::Secret;

pub struct SettingsDocument<'a> {
    pub text: &'a str,
    pub environment: &'a dyn Fn(&str) -> Option<String>,
    pub secrets: Secrets,
    pub faults: RefCell<Vec<SettingsFault>>,
}

/// Turns a setting's text into its value, or says what it should be.
pub type Convert<'c, T> = &'c dyn Fn(&str) -> Result<T, String>;

/// One table of the file. Its readers return `None` for a value that they have reported as a fault.
pub struct Table<'a> {
    document: &'a SettingsDocument<'a>,
    entries: &'a DeTable<'a>,
    /// Such as `numbers.`; empty at the top.
    prefix: String,
    offset: usize,
    asked_for: Vec<&'static str>,
}

impl<'a> SettingsDocument<'a> {
    pub fn report(&self, offset: usize, text: String) {
        let line = line_at(self.text.as_bytes(), offset);
        self.faults.borrow_mut().push(SettingsFault { line, text });
    }

    /// Reads a table with `read`, then reports the names in it that `read` did not ask for.
    pub fn read<T>(
        &'a self,
        entries: &'a DeTable<'a>,
        prefix: String,
        offset: usize,
        read: impl FnOnce(&mut Table<'a>) -> T,
    ) -> T {
        let mut table = Table {
            document: self,
            entries,
            prefix,
            offset,
            asked_for: Vec::new(),
        };
        let value = read(&mut table);
        table.report_unknown_names();
        value
    }

    /// Replaces each `${NAME}` with that environment variable, and `${file:PATH}` with that file. `$${`
    /// stands for a plain `${`.
    fn expand(&self, mut rest: &str) -> Result<String, String> {
        let mut expanded = String::new();
        while let Some((before, after)) = rest.split_once("${") {
            if let Some(before) = before.strip_suffix('$') {
                expanded.extend([before, "${"]);
                rest = after;
                continue;
            }
            let (name, after) = after
                .split_once('}')
                .filter(|(name, _)| is_placeholder(name))
                .ok_or("has a `${` that is not `${NAME}`; write `$${` for a plain `${`")?;
            let value = (self.environment)(name).ok_or_else(|| missing_value(name))?;
            expanded.extend([before, &value]);
            rest = after;
        }
        Ok(expanded + rest)
    }

    /// A single value as text. Numbers and booleans are taken as written, quoted or not.
    fn scalar(&self, value: &Spanned<DeValue<'_>>) -> Result<String, String> {
        match value.get_ref() {
            DeValue::String(text) => Ok(self.expand(text)?.trim().to_owned()),
            DeValue::Array(_) | DeValue::Table(_) => Err("must be a single value".into()),
            _ => Ok(self.text[value.span()].replace('_', "")),
        }
    }
}

/// Whether this may stand between `${` and `}`.
fn is_placeholder(name: &str) -> bool {
    let is_variable =
        !name.is_empty() && name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_');
    is_variable || name.starts_with("file:")
}

fn missing_value(placeholder: &str) -> String {
    match placeholder.strip_prefix("file:") {
        Some(path) => format!(
            "needs the file {path}, which cannot be read as text; check that it is there, and its permissions"
        ),
        None => {
            format!("needs the environment variable {placeholder}, which is not set; export it")
        }
    }
}

impl<'a> Table<'a> {
    fn find(&mut self, name: &'static str) -> Option<&'a Spanned<DeValue<'a>>> {
        self.asked_for.push(name);
        self.entries.get(name)
    }

    pub fn has(&self, name: &str) -> bool {
        self.entries.contains_key(name)
    }

    /// Reports a fault on the line of this setting, or of the table if it is missing.
    pub fn reject(&mut self, name: &'static str, complaint: &str) {
        let offset = self.find(name).map_or(self.offset, |v| v.span().start);
        self.reject_at(offset, name, complaint);
    }

    fn reject_at(&self, offset: usize, name: &str, complaint: &str) {
        let text = format!("`{}{name}` {complaint}", self.prefix);
        self.document.report(offset, text);
    }

    /// Stops reporting unknown names, when a fault has made it unclear which are allowed.
    pub fn skip_rest(&mut self) {
        self.asked_for.clear();
    }

    fn convert<T>(&self, name: &str, value: &Spanned<DeValue<'_>>, to: Convert<T>) -> Option<T> {
        let converted = self.document.scalar(value).and_then(|text| to(&text));
        if let Err(complaint) = &converted {
            self.reject_at(value.span().start, name, complaint);
        }
        converted.ok()
    }

    pub fn optional<T>(&mut self, name: &'static str, to: Convert<T>) -> Option<T> {
        let value = self.find(name)?;
        self.convert(name, value, to)
    }

    pub fn required<T>(&mut self, name: &'static str, to: Convert<T>) -> Option<T> {
        if !self.has(name) {
            self.reject(name, &format!("is missing; add `{name} = \"...\"` here"));
        }
        self.optional(name, to)
    }

    pub fn secret(&mut self, name: &'static str, to: Convert<Secret>) -> Option<Secret> {
        let is_needed = match self.document.secrets {
            Secrets::Needed => true,
            Secrets::OnlyStorage => self.prefix == "s3.",
            Secrets::NotNeeded => false,
        };
        if !is_needed {
            return self.find(name).map(|_| Secret::generate(""));
        }
        self.required(name, to)
    }

    pub fn optional_secret(&mut self, name: &'static str, to: Convert<Secret>) -> Option<Secret> {
        self.find(name)?;
        self.secret(name, to)
    }

    pub fn secrets(&mut self, name: &'static str, to: Convert<Secret>) -> Vec<Secret> {
        self.find(name);
        match self.document.secrets {
            Secrets::Needed => self.list(name, to),
            Secrets::NotNeeded | Secrets::OnlyStorage => Vec::new(),
        }
    }

    pub fn list<T>(&mut self, name: &'static str, to: Convert<T>) -> Vec<T> {
        let Some(value) = self.find(name) else {
            return Vec::new();
        };
        let Some(items) = value.get_ref().as_array() else {
            self.reject(name, &format!("must be a list: `{name} = [\"...\"]`"));
            return Vec::new();
        };
        (items.iter().filter_map(|item| self.convert(name, item, to))).collect()
    }

    fn nested<T>(
        &self,
        name: &str,
        value: &'a Spanned<DeValue<'a>>,
        read: impl FnOnce(&mut Table<'a>) -> T,
    ) -> Option<T> {
        let Some(entries) = value.get_ref().as_table() else {
            self.reject_at(value.span().start, name, "must be a table of settings");
            return None;
        };
        let prefix = format!("{}{name}.", self.prefix);
        Some((self.document).read(entries, prefix, value.span().start, read))
    }

    pub fn table<T>(
        &mut self,
        name: &'static str,
        read: impl FnOnce(&mut Table<'a>) -> T,
    ) -> Option<T> {
        let value = self.find(name)?;
        self.nested(name, value, read)
    }

    pub fn each_table(&mut self, name: &'static str, mut read: impl FnMut(&mut Table<'a>)) {
        let Some(value) = self.find(name) else {
            return;
        };
        let Some(items) = value.get_ref().as_array() else {
            return self.reject(
                name,
                &format!("is a list; write `[[{name}]]` above each one"),
            );
        };
        for item in items.iter() {
            self.nested(name, item, &mut read);
        }
    }

    fn report_unknown_names(&self) {
        if self.asked_for.is_empty() {
            return;
        }
        for name in self.entries.keys() {
            let typed: &str = name.get_ref();
            if self.asked_for.contains(&typed) {
                continue;
            }
            let fix = if !self.prefix.is_empty() && parse::TOP_LEVEL.contains(&typed) {
                "move it above the first `[section]`".into()
            } else {
                suggest(typed, &self.asked_for)
            };
            self.reject_at(
                name.span().start,
                typed,
                &format!("is not a setting here; {fix}"),
            );
        }
    }
}

/// The nearest of the `known` words, or all of them when none is near.
pub fn suggest(typed: &str, known: &[&str]) -> String {
    let typed = typed.to_lowercase();
    let scored = known
        .iter()
        .map(|word| (strsim::jaro_winkler(&typed, word), word));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((score, word)) if score > 0.8 => format!("did you mean `{word}`?"),
        Some(_) => {
            let mut known = known.to_vec();
            known.dedup();
            format!("the choices are `{}`", known.join("`, `"))
        }
        None => "there is none yet".into(),
    }
}
