//! A disk that tells what is synced from what is merely written, and what a power cut leaves of it.
//!
//! It promises as little as POSIX does: unsynced changes to names survive in any combination, and
//! syncing a file does nothing for its name.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{ErrorKind, Result};
use std::ops::Bound::{Excluded, Unbounded};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;

pub type Inode = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Node {
    Directory,
    File(Inode),
}

type Names = BTreeMap<PathBuf, Node>;

/// An atomic change to one directory: names with what each now stands for.
type Change = Vec<(PathBuf, Option<Node>)>;

#[derive(Clone, Debug, Default)]
struct File {
    written: Arc<Vec<u8>>,
    synced: Arc<Vec<u8>>,
    /// A sync has failed. As on Linux, later ones then succeed without saving anything.
    spoiled: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Disk {
    names: Names,
    synced_names: Names,
    unsynced: Vec<Change>,
    files: BTreeMap<Inode, File>,
    inodes: Inode,
}

impl Disk {
    pub fn create_dir(&mut self, path: &Path) -> Result<()> {
        if self.node(path).is_ok() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        self.add(path, Node::Directory)
    }

    pub fn list(&self, dir: &Path) -> Result<Vec<PathBuf>> {
        self.node(dir)?;
        // Paths sort by their components, so all that is under a folder comes straight after it.
        let after = self.names.range::<Path, _>((Excluded(dir), Unbounded)).map(|(path, _)| path);
        let under = after.take_while(|path| path.starts_with(dir));
        Ok(under.filter(|path| path.parent() == Some(dir)).cloned().collect())
    }

    pub fn sync_dir(&mut self, dir: &Path) -> Result<()> {
        self.node(dir)?;
        for change in self.unsynced.extract_if(.., |change| change[0].0.parent() == Some(dir)) {
            apply(&mut self.synced_names, &change);
        }
        let pending = self.unsynced.iter().flatten().filter_map(|(_, node)| node.as_ref());
        let named = inodes(self.synced_names.values().chain(pending));
        self.files.retain(|inode, _| named.contains(inode));
        Ok(())
    }

    /// Creates a file, or empties it.
    pub fn create(&mut self, path: &Path) -> Result<Inode> {
        let inode = match self.inode(path) {
            Ok(inode) => inode,
            Err(_) => {
                self.inodes += 1;
                self.add(path, Node::File(self.inodes))?;
                self.inodes
            }
        };
        let file = self.files.entry(inode).or_default();
        (file.written, file.spoiled) = Default::default();
        Ok(inode)
    }

    pub fn append(&mut self, inode: Inode, bytes: &[u8]) {
        Arc::make_mut(&mut self.files.entry(inode).or_default().written).extend_from_slice(bytes);
    }

    pub fn sync(&mut self, inode: Inode) {
        if let Some(file) = self.files.get_mut(&inode).filter(|file| !file.spoiled) {
            file.synced = file.written.clone();
        }
    }

    pub fn spoil(&mut self, inode: Inode) {
        self.files.entry(inode).or_default().spoiled = true;
    }

    pub fn read(&self, path: &Path) -> Result<Arc<Vec<u8>>> {
        Ok(self.files[&self.inode(path)?].written.clone())
    }

    /// Replaces a file's contents.
    pub fn put(&mut self, path: &Path, bytes: &[u8]) {
        let inode = self.create(path).unwrap();
        self.append(inode, bytes);
    }

    /// Replaces a file's contents, and syncs them.
    pub fn put_synced(&mut self, path: &Path, bytes: &[u8]) {
        self.put(path, bytes);
        self.sync(self.inode(path).unwrap());
    }

    pub fn rename(&mut self, from: &Path, to: &Path) -> Result<()> {
        self.change(vec![(from.into(), None), (to.into(), Some(self.node(from)?))]);
        Ok(())
    }

    pub fn link(&mut self, from: &Path, to: &Path) -> Result<()> {
        match self.node(to) {
            Ok(_) => Err(ErrorKind::AlreadyExists.into()),
            Err(_) => self.add(to, Node::File(self.inode(from)?)),
        }
    }

    pub fn remove(&mut self, path: &Path) -> Result<()> {
        if self.node(path)? == Node::Directory && !self.list(path)?.is_empty() {
            return Err(ErrorKind::DirectoryNotEmpty.into());
        }
        self.change(vec![(path.into(), None)]);
        Ok(())
    }

    /// Every file, with its contents.
    pub fn contents(&self) -> BTreeMap<PathBuf, Arc<Vec<u8>>> {
        self.names.keys().filter_map(|path| Some((path.clone(), self.read(path).ok()?))).collect()
    }

    /// The size of all files.
    pub fn used(&self) -> usize {
        inodes(self.names.values()).iter().map(|inode| self.files[inode].written.len()).sum()
    }

    /// What a power cut leaves if it keeps the unsynced changes to names that have a bit in `kept`.
    /// Each file's unsynced data is lost, kept, cut short, or kept with a hole of zeros or noise.
    pub fn after_power_cut(&self, kept: u64, rng: &mut Rng) -> Self {
        let mut names = self.synced_names.clone();
        for (index, change) in self.unsynced.iter().enumerate() {
            if kept >> (index % 64) & 1 == 1 {
                apply(&mut names, change);
            }
        }
        let present: BTreeSet<PathBuf> = names.keys().cloned().collect();
        names.retain(|path, _| path.ancestors().all(|up| is_root(up) || present.contains(up)));
        let files = self.files.iter().map(|(&inode, file)| {
            let written = file.after_power_cut(rng);
            (inode, File { synced: written.clone(), written, spoiled: false })
        });
        let (files, synced_names) = (files.collect(), names.clone());
        Self { names, synced_names, unsynced: Vec::new(), files, inodes: self.inodes }
    }

    /// What power cuts can leave: with few unsynced changes to names, every combination of them; with
    /// more, none, all, each alone and all but each.
    pub fn after_power_cuts(&self, rng: &mut Rng) -> Vec<Self> {
        let kept: Vec<u64> = match self.unsynced.len() {
            few @ ..=4 => (0..1 << few).collect(),
            many => (0..=many.min(63)).flat_map(|bit| [1 << bit, !(1 << bit)]).collect(),
        };
        kept.into_iter().map(|kept| self.after_power_cut(kept, rng)).collect()
    }

    fn node(&self, path: &Path) -> Result<Node> {
        let root = || is_root(path).then_some(Node::Directory);
        self.names.get(path).copied().or_else(root).ok_or_else(|| ErrorKind::NotFound.into())
    }

    fn inode(&self, path: &Path) -> Result<Inode> {
        match self.node(path)? {
            Node::File(inode) => Ok(inode),
            Node::Directory => Err(ErrorKind::IsADirectory.into()),
        }
    }

    fn add(&mut self, path: &Path, node: Node) -> Result<()> {
        self.node(path.parent().ok_or(ErrorKind::AlreadyExists)?)?;
        self.change(vec![(path.into(), Some(node))]);
        Ok(())
    }

    fn change(&mut self, change: Change) {
        apply(&mut self.names, &change);
        self.unsynced.push(change);
    }
}

impl File {
    fn after_power_cut(&self, rng: &mut Rng) -> Arc<Vec<u8>> {
        if Arc::ptr_eq(&self.written, &self.synced) {
            return self.synced.clone();
        }
        let mut bytes = self.written.to_vec();
        let safe = if bytes.starts_with(&self.synced) { self.synced.len() } else { 0 };
        let start = rng.usize(safe..=bytes.len());
        let hole = start..rng.usize(start..=bytes.len());
        match rng.u8(..5) {
            0 => return self.synced.clone(),
            1 => bytes.truncate(start),
            2 => bytes[hole].fill(0),
            3 => rng.fill(&mut bytes[hole]),
            _ => {}
        }
        Arc::new(bytes)
    }
}

fn inodes<'a>(nodes: impl Iterator<Item = &'a Node>) -> BTreeSet<Inode> {
    nodes
        .filter_map(|node| if let Node::File(inode) = node { Some(*inode) } else { None })
        .collect()
}

fn is_root(path: &Path) -> bool {
    path.parent().is_none()
}

fn apply(names: &mut Names, change: &Change) {
    for (path, node) in change {
        match node {
            Some(node) => names.insert(path.clone(), *node),
            None => names.remove(path),
        };
    }
}
