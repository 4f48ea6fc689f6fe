//! Groups of workers that share an account's conversations.

mod one_node;
