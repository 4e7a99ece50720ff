//! The indexes that a store maintains.
//!
//! Indexes come and go while transactions and views are open. So the list of them, the *catalog*, is
//! replaced and never changed, and each transaction or view keeps the one that it began with.

use std::fmt;
use std::sync::Arc;

use crate::host::declare::{Definition, RawTable, check_name, check_table_name};
use crate::host::step::log::Listing;
use crate::{Error, ErrorKind, Result};

/// A declared index and the way that the log refers to it.
pub(crate) struct Declared {
    pub(crate) definition: Arc<Definition>,
    pub(in crate::host::step) listing: Listing,
}

/// The indexes that a transaction maintains. It is replaced, never changed.
pub(crate) type Catalog = Arc<[Arc<Declared>]>;

impl Declared {
    /// An index that is yet to be matched with the log.
    pub(crate) fn unlisted(definition: &Arc<Definition>) -> Arc<Self> {
        let listing = Listing::none(&definition.name);
        Arc::new(Self { definition: Arc::clone(definition), listing })
    }
}

/// A catalog of these indexes, unless one cannot stand beside the others.
pub(crate) fn declare_all(indexes: &[Arc<Definition>]) -> Result<Catalog> {
    let mut catalog = Vec::new();
    for definition in indexes {
        check_addition(&catalog, definition)?;
        catalog.push(Declared::unlisted(definition));
    }
    Ok(catalog.into())
}

/// Refuses an index that cannot stand beside the `others`.
pub(crate) fn check_addition(others: &[Arc<Declared>], new: &Definition) -> Result<()> {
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
pub(crate) fn place_of(catalog: &Catalog, index: &Arc<Definition>) -> Result<usize> {
    catalog.iter().position(|known| Arc::ptr_eq(&known.definition, index)).ok_or_else(|| {
        let message = format!(
            "index \"{}\" is not declared; give this `Index`, or a clone of it, to \
             `StoreBuilder::index` or `Store::add_index`",
            index.name
        );
        Error::new(ErrorKind::InvalidInput, message)
    })
}

/// The first index of `table` in `catalog`. A filter needs one, even if it names none.
pub(crate) fn any_index_of<'a>(
    catalog: &'a Catalog,
    table: &dyn RawTable,
) -> Result<&'a Arc<Definition>> {
    for index in catalog.iter() {
        if index.definition.covers(table)? {
            return Ok(&index.definition);
        }
    }
    let message =
        format!("table \"{}\" has no declared index, and a filter needs one", table.name());
    Err(Error::new(ErrorKind::InvalidInput, message))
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

pub(crate) fn is_still_building(error: &Error) -> bool {
    std::error::Error::source(error).is_some_and(|cause| cause.is::<StillBuilding>())
}
