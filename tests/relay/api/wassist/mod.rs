//! Wassist's dialect.

mod routes;
