//! The dialect of Meta's Cloud API.

mod routes;
