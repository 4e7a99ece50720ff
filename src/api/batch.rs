//! Groups of writes.

/// Inserts and removals that [`apply`](crate::SecondaryIndex::apply) makes as one. Where several
/// name the same key and id, the last wins.
///
/// ```
/// use fusion_index::{Batch, FusionIndex, IndexReader, Options, SecondaryIndex};
///
/// let by_colour = FusionIndex::<String, u64>::in_memory(Options::default())?;
/// by_colour.insert("red".to_owned(), 1, ())?;
///
/// let mut repaint = Batch::new();
/// repaint.remove("red".to_owned(), 1);
/// repaint.insert("blue".to_owned(), 1, ());
/// by_colour.apply(repaint)?;
/// assert!(by_colour.snapshot().with_key("red")?.is_empty());
/// # Ok::<(), fusion_index::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Batch<K, P, V = ()> {
    operations: Vec<(K, P, Option<V>)>,
}

impl<K, P, V> Batch<K, P, V> {
    /// An empty batch.
    pub fn new() -> Self {
        Self { operations: Vec::new() }
    }

    /// Adds an entry, or replaces the value of the one with this key and id.
    pub fn insert(&mut self, key: K, id: P, value: V) {
        self.operations.push((key, id, Some(value)));
    }

    /// Removes the entry with this key and id, if there is one.
    pub fn remove(&mut self, key: K, id: P) {
        self.operations.push((key, id, None));
    }

    /// The number of operations.
    pub fn len(&self) -> usize {
        self.operations.len()
    }

    /// Whether there are no operations.
    pub fn is_empty(&self) -> bool {
        self.operations.is_empty()
    }

    /// The operations in order, for your own implementation of the index trait. One without a value
    /// is a removal.
    pub fn into_operations(self) -> impl Iterator<Item = (K, P, Option<V>)> {
        self.operations.into_iter()
    }
}

impl<K, P, V> Default for Batch<K, P, V> {
    fn default() -> Self {
        Self::new()
    }
}
