//! Which dialect makes the body of each kind of webhook.
