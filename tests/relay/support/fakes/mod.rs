//! Local stand-ins for the services that the relay calls.

mod contacts;
mod meta;
mod meta_blocks;
mod meta_business;
mod meta_charges;
mod meta_files;
mod meta_setup;
mod receiver;
mod s3;
pub mod sinch;
mod transcription;

pub use contacts::FakeContacts;
pub use meta::{Act, FakeMeta};
pub use meta_files::{File, PNG, base64};
pub use receiver::{Delivery, NO_RETRIES, QUICK_RETRIES, Reaction, Receiver};
pub use s3::S3;
pub use sinch::FakeSinch;
pub use transcription::{FakeTranscription, TRANSCRIPTION_KEY, spoken};
mod scripted_s3;
pub use scripted_s3::{SESSION_TOKEN, ScriptedS3};
