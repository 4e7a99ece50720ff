//! The indexes that a store maintains.

use std::fmt;
use std::sync::Arc;

use smallvec::SmallVec;

use super::log::Listing;
use crate::host::adapter::Host;
use crate::host::declare::{Definition, check_name, check_table_name};
use crate::index::View;
use crate::{Error, ErrorKind, Result};

/// A declared index and the way that the log refers to it.
pub(crate) struct Declared<H: Host> {
    pub(crate) definition: Arc<Definition<H>>,
    pub(crate) listing: Listing,
}

/// The indexes that a transaction maintains. It is replaced, never changed.
pub(crate) type Catalog<H> = Arc<[Arc<Declared<H>>]>;

/// For each index of a catalog, its contents or why they cannot be had.
pub(crate) type Views = SmallVec<[Result<View>; 2]>;

impl<H: Host> Declared<H> {
    /// An index that is yet to be matched with the log.
    pub(crate) fn unlisted(definition: &Arc<Definition<H>>) -> Arc<Self> {
        let listing = Listing::none(&definition.name);
        Arc::new(Self { definition: Arc::clone(definition), listing })
    }
}

/// Refuses an index that cannot stand beside the `others`.
pub(crate) fn check_addition<H: Host>(
    others: &[Arc<Declared<H>>],
    new: &Definition<H>,
) -> Result<()> {
    check_name(&new.name)?;
    check_table_name(new.table.name())?;
    if others.iter().any(|other| other.definition.name == new.name) {
        let message = format!("there is already an index named \"{}\"", new.name);
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    others.iter().try_for_each(|other| other.definition.covers(&*new.table).map(drop))
}

/// The place of an index in `catalog`.
#[inline]
pub(crate) fn place_of<H: Host>(catalog: &Catalog<H>, index: &Arc<Definition<H>>) -> Result<usize> {
    catalog.iter().position(|known| Arc::ptr_eq(&known.definition, index)).ok_or_else(|| {
        let message = format!(
            "index \"{}\" is not declared; give this `Index`, or a clone of it, to \
             `StoreBuilder::index` or `Store::add_index`",
            index.name
        );
        Error::new(ErrorKind::InvalidInput, message)
    })
}

/// The cause of the error for an index that cannot be used yet.
#[derive(Debug)]
struct StillBuilding(String);

impl fmt::Display for StillBuilding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "index \"{}\" is still being built", self.0)
    }
}

impl std::error::Error for StillBuilding {}

pub(crate) fn still_building(name: &str) -> Error {
    Error::caused(ErrorKind::InvalidInput, "", StillBuilding(name.to_owned()))
}

pub(super) fn is_still_building(error: &Error) -> bool {
    std::error::Error::source(error).is_some_and(|cause| cause.is::<StillBuilding>())
}
