//! How our types are written to columns and read from them.

use crate::domain::calendar::Day;
use crate::domain::ids::{
    AccountId, ActivationId, ConversationId, GroupId, KeyId, MediaId, MessageId, NumberId, UserId,
    WebhookId,
};
use crate::domain::inbound::RepeatKey;
use crate::domain::time::Timestamp;
use crate::domain::window::Window;

/// A parameter or a column.
#[derive(Clone, Copy, Debug)]
pub enum Value<'a> {
    Null,
    Integer(i64),
    Text(&'a str),
    Blob(&'a [u8]),
    /// An array parameter, for PostgreSQL only.
    List(&'a [Value<'a>]),
}

/// A parameter or a column that borrows nothing.
pub enum OwnedValue {
    /// NULL is kept as an integer that is `None`.
    Integer(Option<i64>),
    Text(String),
    Blob(Vec<u8>),
}

impl OwnedValue {
    pub fn new(value: Value<'_>) -> Self {
        match value {
            Value::Text(text) => Self::Text(text.into()),
            Value::Blob(bytes) => Self::Blob(bytes.into()),
            other => Self::Integer(i64::from_value(other)),
        }
    }

    pub fn borrowed(&self) -> Value<'_> {
        match self {
            Self::Integer(integer) => integer.to_value(),
            Self::Text(text) => text.to_value(),
            Self::Blob(bytes) => bytes.to_value(),
        }
    }
}

pub trait ToValue {
    fn to_value(&self) -> Value<'_>;
}

pub trait FromValue: Sized {
    fn from_value(value: Value<'_>) -> Option<Self>;
}

/// One line a type: its kind of column, how it is written, and how it is read.
macro_rules! columns {
    ($($type:ty: $kind:ident, |$this:ident| $write:expr, |$stored:ident| $read:expr;)*) => {$(
        impl ToValue for $type {
            fn to_value(&self) -> Value<'_> {
                let $this = self;
                Value::$kind($write)
            }
        }

        impl FromValue for $type {
            fn from_value(value: Value<'_>) -> Option<Self> {
                match value {
                    Value::$kind($stored) => Some($read),
                    _ => None,
                }
            }
        }
    )*};
}

columns! {
    i64: Integer, |this| *this, |n| n;
    u32: Integer, |this| i64::from(*this), |n| n.try_into().ok()?;
    bool: Integer, |this| i64::from(*this), |n| n != 0;
    Timestamp: Integer, |this| this.millis(), |n| Timestamp::from_millis(n);
    ConversationId: Integer, |this| this.0, |n| ConversationId(n);
    MessageId: Integer, |this| this.0, |n| MessageId(n);
    KeyId: Integer, |this| this.0, |n| KeyId(n);
    UserId: Integer, |this| this.0, |n| UserId(n);
    GroupId: Integer, |this| this.0, |n| GroupId(n);
    WebhookId: Integer, |this| this.0, |n| WebhookId(n);
    ActivationId: Integer, |this| this.0, |n| ActivationId(n);
    Day: Integer, |this| this.0, |n| Day(n);
    String: Text, |this| this, |text| text.into();
    AccountId: Text, |this| this, |text| text.into();
    NumberId: Text, |this| this, |text| text.into();
    MediaId: Text, |this| this, |text| text.into();
    Vec<u8>: Blob, |this| this, |bytes| bytes.into();
    RepeatKey: Blob, |this| &this.0, |bytes| RepeatKey(bytes.try_into().ok()?);
}

impl ToValue for str {
    fn to_value(&self) -> Value<'_> {
        Value::Text(self)
    }
}

impl<T: ToValue + ?Sized> ToValue for &T {
    fn to_value(&self) -> Value<'_> {
        T::to_value(self)
    }
}

impl<T: ToValue> ToValue for Option<T> {
    fn to_value(&self) -> Value<'_> {
        self.as_ref().map_or(Value::Null, T::to_value)
    }
}

impl<T: FromValue> FromValue for Option<T> {
    fn from_value(value: Value<'_>) -> Option<Self> {
        match value {
            Value::Null => Some(None),
            value => T::from_value(value).map(Some),
        }
    }
}

impl ToValue for Window {
    fn to_value(&self) -> Value<'_> {
        self.opened_at.to_value()
    }
}

impl FromValue for Window {
    fn from_value(value: Value<'_>) -> Option<Self> {
        FromValue::from_value(value).map(|opened_at| Self { opened_at })
    }
}
