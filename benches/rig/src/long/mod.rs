//! Indexes of long keys with no value: their data, the forms of their entries, and their peers.

pub mod field;
mod layout;
mod peers;
pub mod sets;
pub mod shape;
