//! What the test suites and the fuzz targets share.
#![allow(dead_code, reason = "each suite uses a part")]

pub mod compare;
pub mod draw;
pub mod model;
pub mod sets;
