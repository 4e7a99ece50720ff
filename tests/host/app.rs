//! A small application with one index of each kind, and the full scan that they must equal.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use fusion_index::host::{
    BigEndian, Codec, Durability, Host, Index, Postcard, ReadView, RebuildReason, Store,
    StoreBuilder, Table, Transaction,
};
use fusion_index::{Error, ErrorKind, IndexReader, Key, Options, Result, Value};
use serde::{Deserialize, Serialize};

use crate::backends::{Backend, Handle};
use crate::simulation::file_system::SimulatedFs;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Item {
    pub colour: String,
    pub size: u8,
    pub tags: Vec<String>,
    pub serial: Option<u64>,
    pub price: i32,
}

pub type Items = BTreeMap<u64, Item>;
pub type ItemIndex<B, K, V = ()> = Index<<B as Backend>::Host, u64, Item, K, V>;

pub fn item(colour: &str) -> Item {
    Item { colour: colour.to_owned(), ..Item::default() }
}

pub fn with_serial(serial: u64) -> Item {
    Item { serial: Some(serial), ..item("grey") }
}

/// A record for `id` whose serial no other id can have.
pub fn random_item(id: u64, random: &mut fastrand::Rng) -> Item {
    Item {
        colour: ["red", "green", "blue", ""][random.usize(..4)].to_owned(),
        size: random.u8(..3),
        tags: (0..random.u8(..4)).map(|_| format!("tag{}", random.u8(..5))).collect(),
        serial: random.bool().then(|| id * 10 + random.u64(..10)),
        price: random.i32(-50..50),
    }
}

/// The puts (`Some`) and deletes of transaction number `n`, which are always the same.
pub fn workload(n: u64) -> Vec<(u64, Option<Item>)> {
    let mut random = fastrand::Rng::with_seed(n);
    let step = |_| {
        let id = random.u64(..200);
        (id, (random.u8(..4) > 0).then(|| random_item(id, &mut random)))
    };
    (0..1 + n % 7).map(step).collect()
}

/// The records after transactions `1..=last` of the workload.
pub fn items_after(last: u64) -> Items {
    items_of(1..=last)
}

/// The records that those transactions leave in an empty table.
pub fn items_of(numbers: impl Iterator<Item = u64>) -> Items {
    let latest: BTreeMap<_, _> = numbers.flat_map(workload).collect();
    latest.into_iter().filter_map(|(id, item)| Some((id, item?))).collect()
}

pub struct App<B: Backend> {
    pub db: B,
    pub index_dir: PathBuf,
    pub handle: Handle<B>,
    pub items: Table<B::Host, u64, Item>,
    pub by_colour: ItemIndex<B, String>,
    pub by_tag: ItemIndex<B, String>,
    pub by_serial: ItemIndex<B, u64>,
    pub by_kind: ItemIndex<B, (String, u8), i32>,
}

impl<B: Backend> App<B> {
    pub fn new(dir: &Path) -> Self {
        Self::on(B::open(&dir.join("db")), dir)
    }

    pub fn on(db: B, dir: &Path) -> Self {
        let items: Table<_, u64, Item> = db.table("items", Postcard);
        Self {
            by_colour: items.index("colour", |item| item.colour.clone()),
            by_tag: items.index_many("tag", |item| item.tags.clone()),
            by_serial: items.index_many("serial", |item| item.serial).unique(),
            by_kind: items.index_with_values("kind", |i| [((i.colour.clone(), i.size), i.price)]),
            items,
            handle: db.handle("items"),
            index_dir: dir.join("index"),
            db,
        }
    }

    /// A builder with no index declared.
    pub fn bare(&self) -> StoreBuilder<B::Host> {
        Store::builder(self.db.host(), &self.index_dir)
    }

    pub fn builder(&self) -> StoreBuilder<B::Host> {
        self.declare(self.bare())
    }

    /// A builder whose indexes are on a simulated disk, with a buffer of that many entries.
    pub fn builder_on(&self, fs: &SimulatedFs, entries: usize) -> StoreBuilder<B::Host> {
        let builder = Store::builder(self.db.host(), "/index");
        self.declare(builder.options(fs.options().buffer_entries(entries)))
    }

    pub fn declare(&self, builder: StoreBuilder<B::Host>) -> StoreBuilder<B::Host> {
        builder
            .index(&self.by_colour)
            .index(&self.by_tag)
            .index(&self.by_serial)
            .index(&self.by_kind)
    }

    pub fn open(&self) -> Store<B::Host> {
        self.builder().open().unwrap()
    }

    /// Opens with a buffer small enough for frequent checkpoints.
    pub fn open_small(&self, entries: usize) -> Store<B::Host> {
        self.builder().options(Options::default().buffer_entries(entries)).open().unwrap()
    }

    pub fn stage<'a>(
        &self,
        store: &'a Store<B::Host>,
        writes: impl IntoIterator<Item = (u64, Option<Item>)>,
    ) -> Result<Transaction<'a, B::Host>> {
        let mut txn = store.begin()?;
        for (id, item) in writes {
            match item {
                Some(item) => txn.put(&self.items, &id, &item)?,
                None => txn.delete(&self.items, &id)?,
            };
        }
        Ok(txn)
    }

    pub fn put(
        &self,
        store: &Store<B::Host>,
        items: impl IntoIterator<Item = (u64, Item)>,
    ) -> Result<()> {
        let writes = items.into_iter().map(|(id, item)| (id, Some(item)));
        self.stage(store, writes)?.commit_with(Durability::Deferred)
    }

    /// Commits those transactions of the workload.
    pub fn work(&self, store: &Store<B::Host>, numbers: impl IntoIterator<Item = u64>) {
        for n in numbers {
            self.stage(store, workload(n)).unwrap().commit_with(Durability::Deferred).unwrap();
        }
    }

    /// Writes to a table behind the plug-in's back.
    pub fn bypass(&self, table: &Handle<B>, key: &[u8], value: Option<&[u8]>) {
        let host = self.db.host();
        let mut txn = host.begin().unwrap();
        host.write(&mut txn, table, key, value).unwrap();
        host.commit(txn, Durability::Deferred).unwrap();
    }

    /// Makes the record with that id one that does not decode.
    pub fn spoil(&self, id: u64) {
        self.bypass(&self.handle, &id.to_be_bytes(), Some(&[0xff]));
    }

    pub fn log_table(&self) -> Handle<B> {
        self.db.handle("fusion-index-log")
    }

    pub fn rows(
        &self,
        snapshot: &<B::Host as Host>::Snapshot,
        table: &Handle<B>,
    ) -> BTreeMap<Vec<u8>, Vec<u8>> {
        let mut rows = BTreeMap::new();
        let scanned = self.db.host().scan(snapshot, table, |key, value| {
            rows.insert(key.to_vec(), value.to_vec());
            ControlFlow::Continue(())
        });
        scanned.map(|()| rows).unwrap()
    }

    pub fn log_rows(&self) -> BTreeMap<Vec<u8>, Vec<u8>> {
        let table = self.log_table();
        self.rows(&self.db.host().snapshot().unwrap(), &table)
    }

    pub fn scan(&self, view: &ReadView<B::Host>) -> Items {
        let decode = |(id, item): (&Vec<u8>, &Vec<u8>)| {
            (BigEndian.decode(id).unwrap(), Postcard.decode(item).unwrap())
        };
        self.rows(view.native(), &self.handle).iter().map(decode).collect()
    }

    /// Asserts that each index of the view equals a full scan of it, and returns the records.
    pub fn agreed_in(&self, view: &ReadView<B::Host>) -> Items {
        let items = self.scan(view);
        let keys = |keys: Vec<String>| keys.into_iter().map(|key| (key, ())).collect();
        assert_index(view, &self.by_colour, &items, |i| keys(vec![i.colour.clone()]));
        assert_index(view, &self.by_tag, &items, |i| keys(i.tags.clone()));
        assert_index(view, &self.by_serial, &items, |i| {
            i.serial.iter().map(|s| (*s, ())).collect()
        });
        assert_index(view, &self.by_kind, &items, |i| vec![((i.colour.clone(), i.size), i.price)]);
        items
    }

    pub fn agreed(&self, store: &Store<B::Host>) -> Items {
        self.agreed_in(&store.read().unwrap())
    }
}

pub fn assert_index<H: Host, K: Key + Ord + Debug, V: Value + PartialEq + Debug>(
    view: &ReadView<H>,
    index: &Index<H, u64, Item, K, V>,
    items: &Items,
    entries: impl Fn(&Item) -> Vec<(K, V)>,
) {
    let of_item = |(&id, item)| entries(item).into_iter().map(move |(k, v)| ((k, id), v));
    let expected: BTreeMap<_, _> = items.iter().flat_map(of_item).collect();
    let found = view.index(index).unwrap().range(..).unwrap().map(Result::unwrap);
    let found: Vec<_> = found.map(|entry| ((entry.key, entry.id), entry.value)).collect();
    assert_eq!(found, Vec::from_iter(expected), "index {}", index.name());
}

/// Asserts the kind of an error and some words of its message.
#[track_caller]
pub fn assert_fails<T>(outcome: Result<T>, kind: ErrorKind, words: &[&str]) {
    let error: Error = outcome.err().expect("the call should have failed");
    assert_eq!(error.kind(), kind, "{error}");
    for word in words {
        assert!(error.to_string().contains(word), "no {word:?} in: {error}");
    }
}

pub fn reasons<H: Host>(store: &Store<H>) -> Vec<RebuildReason> {
    store.rebuilds().iter().map(|rebuild| rebuild.reason()).collect()
}

/// Makes `to` a copy of the folder `from`.
pub fn copy_dir(from: &Path, to: &Path) {
    if to.exists() {
        fs::remove_dir_all(to).unwrap();
    }
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(|entry| entry.unwrap()) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy_dir(&entry.path(), &target);
        } else {
            fs::copy(entry.path(), target).unwrap();
        }
    }
}

/// A temporary folder and an application in it.
pub fn fresh<B: Backend>() -> (tempfile::TempDir, App<B>) {
    let dir = tempfile::tempdir().unwrap();
    let app = App::new(dir.path());
    (dir, app)
}

/// One of the segments in the folder of an index.
pub fn segment(index: &Path) -> PathBuf {
    let mut files = fs::read_dir(index).unwrap().map(|entry| entry.unwrap().path());
    files.find(|path| path.extension().is_some_and(|e| e == "fseg")).unwrap()
}

/// Flips a bit in the middle of such a segment, where opening does not look.
pub fn damage(index: &Path) {
    let path = segment(index);
    let mut bytes = fs::read(&path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(path, bytes).unwrap();
}

/// Gives each of two folders in `dir` the other's name.
pub fn swap_folders(dir: &Path, [a, b]: [&str; 2]) {
    for (from, to) in [(a, "spare"), (b, a), ("spare", b)] {
        fs::rename(dir.join(from), dir.join(to)).unwrap();
    }
}
