//! An index on a simulated disk that loses power, fails and is tampered with.
#![allow(dead_code, reason = "the tests and the fuzz targets each use a part")]

pub mod disk;
pub mod file_system;
pub mod layout;
pub mod released;
pub mod specimen;
pub mod trial;

/// Where the simulated index is. None of these directories exists at first.
pub const DIR: &str = "/srv/data/index";
