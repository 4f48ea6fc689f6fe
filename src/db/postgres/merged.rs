//! Sending a query that a read has queued many times as one statement.
//!
//! A statement costs both sides several times what one more row in it does. The queries of a read all see one
//! snapshot, so their order does not matter.

use std::fmt::Write;
use std::sync::Arc;

use tokio_postgres::types::{Kind, Type};

use super::session::{QueuedStatement, StatementAnswer};
use super::values::EncodedParameter;
use crate::db::error::{DbError, Result};

/// The uses of one query in a round trip.
struct QueryUses {
    sql: Arc<str>,
    /// Each use's place among the queued statements.
    places: Vec<usize>,
    params: Vec<Vec<EncodedParameter>>,
}

/// For each statement that is sent, the places of the queued statements that it stands for.
pub struct MergedPlaces(Vec<Vec<usize>>);

/// Returns the statements to send in place of `queued`. `types_of` gives the types of a query's parameters.
pub fn merge(
    queued: Vec<QueuedStatement>,
    types_of: impl Fn(&str) -> Result<Vec<Type>>,
) -> Result<(Vec<QueuedStatement>, MergedPlaces)> {
    let mut statements = Vec::new();
    let mut places = Vec::new();
    for uses in group_by_query(queued) {
        if uses.places.len() > 1 {
            let types = types_of(&uses.sql)?;
            if can_merge(&types) {
                statements.push(merged_statement(&uses, &types)?);
                places.push(uses.places);
                continue;
            }
        }
        for (place, params) in uses.places.into_iter().zip(uses.params) {
            let sql = uses.sql.clone();
            statements.push(QueuedStatement { sql, params });
            places.push(vec![place]);
        }
    }
    Ok((statements, MergedPlaces(places)))
}

impl MergedPlaces {
    /// Returns an answer for each statement that was queued, in the order of the queue.
    pub fn split(self, answers: Vec<StatementAnswer>) -> Result<Vec<StatementAnswer>> {
        let mut split = Vec::new();
        split.resize_with(self.0.iter().map(Vec::len).sum(), StatementAnswer::default);
        for (places, answer) in self.0.into_iter().zip(answers) {
            if let [only] = places[..] {
                split[only] = answer;
                continue;
            }
            for row in answer.rows {
                let number: i64 = row.try_get(row.len() - 1).map_err(DbError::new)?;
                split[places[number as usize - 1]].rows.push(row);
            }
        }
        Ok(split)
    }
}

fn group_by_query(queued: Vec<QueuedStatement>) -> Vec<QueryUses> {
    let mut groups: Vec<QueryUses> = Vec::new();
    for (place, QueuedStatement { sql, params }) in queued.into_iter().enumerate() {
        match groups.iter_mut().find(|uses| uses.sql == sql) {
            Some(uses) => {
                uses.places.push(place);
                uses.params.push(params);
            }
            None => groups.push(QueryUses {
                sql,
                places: vec![place],
                params: vec![params],
            }),
        }
    }
    groups
}

/// Each parameter becomes an array, and PostgreSQL has no arrays of arrays.
fn can_merge(types: &[Type]) -> bool {
    !types.is_empty() && types.iter().all(|kind| *kind.kind() == Kind::Simple)
}

fn merged_statement(uses: &QueryUses, types: &[Type]) -> Result<QueuedStatement> {
    let mut params = Vec::new();
    for (index, kind) in types.iter().enumerate() {
        let values: Vec<_> = uses.params.iter().map(|params| &params[index]).collect();
        params.push(EncodedParameter::array_of(&values, kind)?);
    }
    Ok(QueuedStatement {
        sql: merged_sql(&uses.sql, types).into(),
        params,
    })
}

/// Wraps a query so that it runs once for each use. Each row gains a last column with the number of its use.
///
/// `OFFSET 0` makes PostgreSQL plan the query by itself, which also keeps the order of each use's rows.
fn merged_sql(sql: &str, types: &[Type]) -> String {
    let mut arrays = Vec::new();
    let mut columns = String::new();
    for (number, kind) in (1..).zip(types) {
        arrays.push(format!("?{number}::{kind}[]"));
        let _ = write!(columns, "p{number}, ");
    }
    let arrays = arrays.join(", ");
    let query = sql.replace('?', "uses.p");
    format!(
        "SELECT found.*, uses.use_number
         FROM unnest({arrays}) WITH ORDINALITY AS uses ({columns}use_number),
              LATERAL (SELECT * FROM ({query}) AS one_use OFFSET 0) AS found"
    )
}
