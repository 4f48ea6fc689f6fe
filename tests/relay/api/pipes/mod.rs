//! The socket frames that a Pipes bot sends.

mod replies;
