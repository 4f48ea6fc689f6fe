//! Parameters and columns in PostgreSQL's terms.

use std::error::Error;

use bytes::BytesMut;
use tokio_postgres::Row;
use tokio_postgres::types::{IsNull, Kind, ToSql, Type, to_sql_checked};

use crate::db::error::{DbError, Result};
use crate::db::values::Value;

type Written = std::result::Result<IsNull, Box<dyn Error + Sync + Send>>;

impl ToSql for Value<'_> {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Written {
        match *self {
            Self::Null => Ok(IsNull::Yes),
            Self::Integer(n) if *kind == Type::INT4 => i32::try_from(n)?.to_sql(kind, out),
            Self::Integer(n) => n.to_sql_checked(kind, out),
            // PostgreSQL's text cannot hold a NUL, and one must not cost its message.
            Self::Text(text) if text.contains('\0') => {
                text.replace('\0', "\u{fffd}").to_sql_checked(kind, out)
            }
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Blob(bytes) => bytes.to_sql_checked(kind, out),
            Self::List(items) => items.to_sql_checked(kind, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

/// A parameter that borrows nothing, so that its statement can be left in the queue.
#[derive(Debug)]
pub struct EncodedParameter(Option<BytesMut>);

impl EncodedParameter {
    pub fn array_of(members: &[&Self], member_type: &Type) -> Result<Self> {
        // The encoding of an array names only the type of its members.
        let kind = Kind::Array(member_type.clone());
        Self::new(&members, &Type::new(String::new(), 0, kind, String::new()))
    }

    pub fn new(value: &impl ToSql, kind: &Type) -> Result<Self> {
        let mut bytes = BytesMut::new();
        Ok(
            match value.to_sql(kind, &mut bytes).map_err(DbError::new)? {
                IsNull::Yes => Self(None),
                IsNull::No => Self(Some(bytes)),
            },
        )
    }
}

impl ToSql for EncodedParameter {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Written {
        let Some(bytes) = &self.0 else {
            return Ok(IsNull::Yes);
        };
        out.extend_from_slice(bytes);
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

pub fn column(row: &Row, index: usize) -> Option<Value<'_>> {
    let value = match *row.columns().get(index)?.type_() {
        Type::INT8 => row
            .try_get::<_, Option<i64>>(index)
            .ok()?
            .map(Value::Integer),
        Type::INT4 => row
            .try_get::<_, Option<i32>>(index)
            .ok()?
            .map(|n| Value::Integer(n.into())),
        Type::BYTEA => row
            .try_get::<_, Option<&[u8]>>(index)
            .ok()?
            .map(Value::Blob),
        _ => row.try_get::<_, Option<&str>>(index).ok()?.map(Value::Text),
    };
    Some(value.unwrap_or(Value::Null))
}
