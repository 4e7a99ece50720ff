//! Facets and sums for tantivy, straight from its columns, without the overhead of its aggregations.

use std::fmt::Debug;
use std::io;

use tantivy::collector::{Collector, SegmentCollector};
use tantivy::columnar::{Column, StrColumn};
use tantivy::{DocId, Result, Score, SegmentReader, TantivyError};

const BLOCK: usize = 64;

/// Reads a column that has a value for every document. tantivy passes on the documents of a segment with
/// deletions one by one, so this gathers them into blocks again.
struct Blocks<T> {
    column: Column<T>,
    docs: Vec<DocId>,
}

impl<T: Copy + Default + PartialOrd + Debug + 'static> Blocks<T> {
    fn new(column: Column<T>) -> Self {
        Self { column, docs: Vec::with_capacity(BLOCK) }
    }

    #[inline]
    fn push(&mut self, doc: DocId, visit: impl FnMut(T)) {
        self.docs.push(doc);
        if self.docs.len() == BLOCK {
            self.flush(visit);
        }
    }

    fn flush(&mut self, visit: impl FnMut(T)) {
        let values = &mut [T::default(); BLOCK][..self.docs.len()];
        self.column.values.get_vals(&self.docs, values);
        values.iter().copied().for_each(visit);
        self.docs.clear();
    }
}

/// Gives each segment's destinations with their counts.
pub struct Destinations;

pub struct Tally {
    names: StrColumn,
    ordinals: Blocks<u64>,
    counts: Vec<u64>,
}

impl Collector for Destinations {
    type Fruit = Vec<(Vec<u8>, u64)>;
    type Child = Tally;

    fn for_segment(&self, _: u32, segment: &SegmentReader) -> Result<Tally> {
        let missing = || TantivyError::FieldNotFound("dest".into());
        let names = segment.fast_fields().str("dest")?.ok_or_else(missing)?;
        Ok(Tally {
            ordinals: Blocks::new(names.ords().clone()),
            counts: vec![0; names.num_terms()],
            names,
        })
    }

    fn requires_scoring(&self) -> bool {
        false
    }

    fn merge_fruits(&self, fruits: Vec<io::Result<Self::Fruit>>) -> Result<Self::Fruit> {
        Ok(fruits.into_iter().collect::<io::Result<Vec<_>>>()?.into_iter().flatten().collect())
    }
}

impl SegmentCollector for Tally {
    type Fruit = io::Result<Vec<(Vec<u8>, u64)>>;

    #[inline]
    fn collect(&mut self, doc: DocId, _: Score) {
        self.ordinals.push(doc, |ordinal| self.counts[ordinal as usize] += 1);
    }

    fn harvest(mut self) -> Self::Fruit {
        self.ordinals.flush(|ordinal| self.counts[ordinal as usize] += 1);
        let (mut names, mut groups) = (self.names.dictionary().stream()?, Vec::new());
        for count in self.counts {
            if names.advance() && count > 0 {
                groups.push((names.key().to_vec(), count));
            }
        }
        Ok(groups)
    }
}

/// Gives the sum of the delays.
pub struct Delay;

pub struct Sum(Blocks<i64>, i64);

impl Collector for Delay {
    type Fruit = i64;
    type Child = Sum;

    fn for_segment(&self, _: u32, segment: &SegmentReader) -> Result<Sum> {
        Ok(Sum(Blocks::new(segment.fast_fields().i64("delay")?), 0))
    }

    fn requires_scoring(&self) -> bool {
        false
    }

    fn merge_fruits(&self, sums: Vec<i64>) -> Result<i64> {
        Ok(sums.into_iter().sum())
    }
}

impl SegmentCollector for Sum {
    type Fruit = i64;

    #[inline]
    fn collect(&mut self, doc: DocId, _: Score) {
        self.0.push(doc, |delay| self.1 += delay);
    }

    fn harvest(mut self) -> i64 {
        self.0.flush(|delay| self.1 += delay);
        self.1
    }
}
