//! A table whose ids are text, so that its indexes share a roster, and the scan that they must equal.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use fusion_index::host::{
    Durability, Index, Postcard, ReadView, Store, StoreBuilder, Table, Verbatim,
};
use fusion_index::{IndexReader, Key, Options, Result, Value};

use crate::backends::Backend;

/// An author, a score and tags.
pub type Post = (u8, i32, Vec<u8>);
pub type Model = BTreeMap<String, Post>;

/// The order of ids has nothing to do with that of their numbers.
pub fn id(number: u32) -> String {
    format!("posts/{:x}", number.wrapping_mul(0x9e37_79b9))
}

pub fn post(number: u32, revision: u32) -> Post {
    let tags = (0..(number + revision) % 3).map(|tag| ((number + tag) % 5) as u8);
    ((number % 7) as u8, (number * 31 + revision) as i32 % 100, tags.collect())
}

pub struct Posts<B: Backend> {
    pub db: B,
    pub index_dir: PathBuf,
    pub table: Table<B::Host, String, Post>,
    pub by_author: Index<B::Host, String, Post, u8, i32>,
    pub by_score: Index<B::Host, String, Post, i32>,
    pub by_tag: Index<B::Host, String, Post, u8>,
}

impl<B: Backend> Posts<B> {
    pub fn new(dir: &Path) -> Self {
        let db = B::open(&dir.join("db"));
        let table = Table::new("posts", db.handle("posts"), Verbatim, Postcard);
        Self {
            by_author: table.index_with_values("author", |post: &Post| [(post.0, post.1)]),
            by_score: table.index("score", |post| post.1),
            by_tag: table.index_many("tag", |post| post.2.clone()),
            index_dir: dir.join("index"),
            table,
            db,
        }
    }

    pub fn bare(&self) -> StoreBuilder<B::Host> {
        Store::builder(self.db.host(), &self.index_dir)
    }

    pub fn builder(&self) -> StoreBuilder<B::Host> {
        self.bare().index(&self.by_author).index(&self.by_score).index(&self.by_tag)
    }

    pub fn open(&self, options: Options) -> Store<B::Host> {
        self.builder().options(options).open().unwrap()
    }

    /// Puts the posts with these numbers, or deletes them if there is no `revision`.
    pub fn write(
        &self,
        store: &Store<B::Host>,
        numbers: impl IntoIterator<Item = u32>,
        revision: Option<u32>,
    ) -> Result<()> {
        let mut txn = store.begin()?;
        for number in numbers {
            match revision {
                Some(revision) => txn.put(&self.table, &id(number), &post(number, revision))?,
                None => txn.delete(&self.table, &id(number))?,
            };
        }
        txn.commit_with(Durability::Deferred)
    }

    /// Compares each index, and a filter on all three, with the records. Returns how many those are.
    pub fn agreed(&self, view: &ReadView<B::Host>) -> Result<usize> {
        let model: Model = view.range(&self.table, ..)?.collect::<Result<_>>()?;
        compare(view, &self.by_author, &model, |post| vec![(post.0, post.1)])?;
        compare(view, &self.by_score, &model, |post| vec![(post.1, ())])?;
        compare(view, &self.by_tag, &model, |post| post.2.iter().map(|&tag| (tag, ())).collect())?;

        let filter = (self.by_author.within(2..) & self.by_score.within(..50)) - self.by_tag.is(1);
        let meets =
            |(author, score, tags): &Post| *author >= 2 && *score < 50 && !tags.contains(&1);
        let wanted =
            Vec::from_iter(model.iter().filter(|(_, post)| meets(post)).map(|(id, _)| id.clone()));
        for way in ["read", "column"] {
            assert_eq!(
                view.select(&filter)?.forcing(way)?.ids()?.collect::<Result<Vec<_>>>()?,
                wanted
            );
        }
        Ok(model.len())
    }

    /// The roster's files in the folder of an index.
    pub fn roster_files(&self, index: &str) -> Vec<PathBuf> {
        let files = std::fs::read_dir(self.index_dir.join(index))
            .unwrap()
            .map(|entry| entry.unwrap().path());
        files.filter(|path| path.extension().is_some_and(|extension| extension == "fids")).collect()
    }
}

fn compare<H: fusion_index::host::Host, K: Key + Ord, V: Value + Ord>(
    view: &ReadView<H>,
    index: &Index<H, String, Post, K, V>,
    model: &Model,
    entries: impl Fn(&Post) -> Vec<(K, V)>,
) -> Result<()> {
    let of_post = |(id, post): (&String, _)| {
        Vec::from_iter(entries(post).into_iter().map(|(key, value)| (key, id.clone(), value)))
    };
    let mut wanted = Vec::from_iter(model.iter().flat_map(of_post));
    wanted.sort();
    let found = view
        .index(index)?
        .range(..)?
        .map(|entry| entry.map(|entry| (entry.key, entry.id, entry.value)));
    assert!(found.collect::<Result<Vec<_>>>()? == wanted, "index {}", index.name());
    Ok(())
}

/// A temporary folder and the table in it.
pub fn fresh<B: Backend>() -> (tempfile::TempDir, Posts<B>) {
    let dir = tempfile::tempdir().unwrap();
    let posts = Posts::new(dir.path());
    (dir, posts)
}
