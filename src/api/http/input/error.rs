//! How a refusal names a member and what is wrong with it.

use std::fmt::{self, Display};

use serde::de::{self, Expected, Unexpected};

use crate::domain::failure::Failure;

/// The keys of a map are the caller's own, so a path shows only the start of a long one.
const MAX_NAME_CHARS: usize = 64;

/// Refuses a member for a reason that the route has found. `complaint` is the rest of the sentence.
pub fn invalid_member(path: &str, complaint: impl Display) -> Failure {
    Failure::invalid(format!("`{path}` {complaint}."))
}

/// Refuses a request for lacking a member that its struct has to declare as optional.
pub fn missing_member(path: &str) -> Failure {
    invalid_member(path, "is missing")
}

/// Where a value is in a request. It costs no allocation until it is shown.
#[derive(Clone, Copy)]
pub(super) enum MemberPath<'a> {
    Root,
    Member(&'a MemberPath<'a>, &'a str),
    Item(&'a MemberPath<'a>, usize),
}

impl MemberPath<'_> {
    pub fn depth(&self) -> usize {
        match self {
            Self::Root => 0,
            Self::Member(parent, _) | Self::Item(parent, _) => parent.depth() + 1,
        }
    }
}

impl Display for MemberPath<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Root => Ok(()),
            Self::Member(Self::Root, name) => write!(f, "{name:.MAX_NAME_CHARS$}"),
            Self::Member(parent, name) => write!(f, "{parent}.{name:.MAX_NAME_CHARS$}"),
            Self::Item(parent, index) => write!(f, "{parent}[{index}]"),
        }
    }
}

/// serde makes an error without knowing where it is, so the path is added afterwards, by `at`.
#[derive(Debug, thiserror::Error)]
pub(super) enum InputError {
    /// What is wrong with the value that is being read, such as "must be a string".
    #[error("A value {0}.")]
    Complaint(String),
    /// The object that is being read lacks this member.
    #[error("`{0}` is missing.")]
    MissingMember(&'static str),
    /// A whole sentence, which has its path already.
    #[error("{0}")]
    Sentence(String),
}

impl InputError {
    pub fn complaint(complaint: impl Into<String>) -> Self {
        Self::Complaint(complaint.into())
    }

    pub fn not_one_of(choices: &[&str]) -> Self {
        Self::Complaint(format!("must be one of: {}", choices.join(", ")))
    }

    pub fn not_storable() -> Self {
        Self::complaint(
            "is nested too deeply, has too many values, or has a lone surrogate escape or a number out of range",
        )
    }

    /// Names the value at `path`, unless the error names a value inside that one already.
    pub fn at(self, path: &MemberPath<'_>) -> Self {
        Self::Sentence(match (self, path) {
            (Self::Sentence(sentence), _) => sentence,
            (Self::MissingMember(name), _) => {
                format!("`{}` is missing.", MemberPath::Member(path, name))
            }
            (Self::Complaint(complaint), MemberPath::Root) => format!("The body {complaint}."),
            (Self::Complaint(complaint), _) => format!("`{path}` {complaint}."),
        })
    }
}

/// serde's own wording quotes the value, which may be a password or a message. None of these does.
impl de::Error for InputError {
    fn custom<T: Display>(complaint: T) -> Self {
        Self::Complaint(complaint.to_string())
    }

    fn invalid_type(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let expected = expected.to_string();
        match expected.as_str() {
            // serde describes an integer by the name of its Rust type.
            "i8" | "i16" | "i32" | "i64" | "isize" | "u8" | "u16" | "u32" | "u64" | "usize" => {
                Self::complaint("must be a whole number")
            }
            _ => Self::Complaint(format!("must be {expected}")),
        }
    }

    fn invalid_value(unexpected: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::invalid_type(unexpected, expected)
    }

    fn unknown_variant(_: &str, choices: &'static [&'static str]) -> Self {
        Self::not_one_of(choices)
    }

    fn missing_field(name: &'static str) -> Self {
        Self::MissingMember(name)
    }

    fn duplicate_field(name: &'static str) -> Self {
        Self::Complaint(format!("has `{name}` under two names"))
    }
}

impl From<InputError> for Failure {
    fn from(error: InputError) -> Self {
        Self::invalid(error.to_string())
    }
}
