//! The stores that the index is compared with, each holding a covering table of `(key, id) -> value`.

pub(crate) mod fjall;
pub mod lmdb;
mod memory;
pub(crate) mod redb;
pub mod sqlite;

use anyhow::{Context, Result};

pub use self::fjall::Fjall;
pub use self::memory::array;
use crate::config::Config;
use crate::data::Row;
use crate::key::BenchKey;
use crate::store::{Contender, Store};
use crate::who::Role;

/// A store that can hold any key type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    Lmdb,
    Redb,
    Fjall,
    Sqlite,
    BTreeMap,
}

impl Peer {
    pub const ALL: [Self; 5] = [Self::Lmdb, Self::Redb, Self::Fjall, Self::Sqlite, Self::BTreeMap];
    pub const ON_DISK: [Self; 4] = [Self::Lmdb, Self::Redb, Self::Fjall, Self::Sqlite];

    pub fn name(self) -> &'static str {
        match self {
            Self::Lmdb => "LMDB",
            Self::Redb => "redb",
            Self::Fjall => "fjall",
            Self::Sqlite => "SQLite",
            Self::BTreeMap => "BTreeMap",
        }
    }

    /// Whether `--peers` lets it run.
    pub fn is_wanted(self, config: &Config) -> bool {
        config.wants_peer(&self.name().to_lowercase())
    }
}

/// A key type whose peers are compiled in this crate, so that a change to the index does not compile them again.
pub trait PeerKey: BenchKey {
    /// Creates a peer that holds `sorted`.
    fn peer(peer: Peer, config: &Config, sorted: &[Row<Self>]) -> Result<Contender<Self>>;
}

macro_rules! peer_keys {
    ($($key:ty),*) => {$(
        impl PeerKey for $key {
            fn peer(peer: Peer, config: &Config, sorted: &[Row<Self>]) -> Result<Contender<Self>> {
                create(peer, config, sorted)
            }
        }
    )*};
}

peer_keys!(u64, u128, String);

/// Those of `peers` that the options allow, each loaded with `sorted`.
pub fn load<K: PeerKey>(
    peers: &[Peer],
    config: &Config,
    sorted: &[Row<K>],
) -> Result<Vec<Contender<K>>> {
    let create = |&peer: &Peer| {
        K::peer(peer, config, sorted).with_context(|| format!("cannot load {}", peer.name()))
    };
    peers.iter().filter(|peer| peer.is_wanted(config)).map(create).collect()
}

fn create<K: BenchKey>(peer: Peer, config: &Config, sorted: &[Row<K>]) -> Result<Contender<K>> {
    let folder = config.folder()?;
    let store: Box<dyn Store<K>> = match peer {
        Peer::Lmdb => Box::new(lmdb::Lmdb::load(folder.path(), sorted)?),
        Peer::Redb => Box::new(redb::Redb::load(folder.path(), sorted)?),
        Peer::Fjall => Box::new(fjall::Fjall::load(folder.path(), sorted)?),
        Peer::Sqlite => Box::new(sqlite::Sqlite::load(folder.path(), sorted)?),
        Peer::BTreeMap => {
            let store = Box::new(memory::Map::load(sorted));
            return Ok(Contender { who: Role::Reference.named(peer.name()), store, folder: None });
        }
    };
    // Otherwise the kernel would write it out while something is being timed.
    store.sync()?;
    Ok(Contender { who: Role::Peer.named(peer.name()), store, folder: Some(folder) })
}
