//! Static search structures over words, to set beside the fusion tree and the min-trees.

pub mod minima;
pub(crate) mod simd;
pub(crate) mod splus;

use std::hint::black_box;

use anyhow::{Result, ensure};
use sux::dict::EliasFanoBuilder;
use sux::traits::Succ;

use self::simd::Simd;
use self::splus::SPlusTree;
use crate::config::Config;
use crate::huge::Huge;
use crate::key::draw;
use crate::race::{Lane, fresh_rng};
use crate::who::{Role, Who};

/// The names of the S+ trees at their best; a comparison takes the faster.
pub const S_PLUS: [&str; 2] = ["S+ 8", "S+ 16"];
/// The name of binary search.
pub const BINARY: &str = "binary search";
/// How many queries a batched call gets.
const BATCH: usize = 1024;

/// How queries are put.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Each waits for the answer to the last: latency.
    Dependent,
    /// Many at once: throughput.
    Batched,
}

/// Ascending keys that can be searched.
pub trait Ranks {
    /// How many keys are less than `query`.
    fn rank(&self, query: u64) -> usize;

    /// Without a batched call, independent queries in a loop still overlap in the CPU.
    fn rank_many(&self, queries: &[u64], ranks: &mut [usize]) {
        ranks.iter_mut().zip(queries).for_each(|(rank, &query)| *rank = self.rank(query));
    }

    /// The checksum of the queries' ranks.
    fn answer(&self, mode: Mode, queries: &[u64]) -> u64 {
        let add = |sum: u64, query: u64, rank: usize| sum.wrapping_add(query ^ rank as u64);
        let mut sum = 0;
        if mode == Mode::Dependent {
            let (zero, mut rank) = (black_box(0), 0);
            for &query in queries {
                rank = self.rank(query | (rank as u64 & zero));
                sum = add(sum, query, rank);
            }
        } else {
            let mut ranks = [0; BATCH];
            for batch in queries.chunks(BATCH) {
                self.rank_many(batch, &mut ranks[..batch.len()]);
                sum = batch
                    .iter()
                    .zip(&ranks)
                    .fold(sum, |sum, (&query, &rank)| add(sum, query, rank));
            }
        }
        sum
    }
}

/// A search structure with its name. Each has its own copy of the keys, so none warms the cache for another.
pub struct Searcher {
    who: Who,
    ranks: Box<dyn Ranks>,
    group: usize,
}

impl Searcher {
    pub fn new(who: Who, ranks: impl Ranks + 'static) -> Self {
        Self { who, ranks: Box::new(ranks), group: 0 }
    }

    pub fn lane(&self, mode: Mode) -> Lane<'_, u64> {
        Lane::new(self.who.clone(), move |queries| Ok(self.ranks.answer(mode, queries)))
            .in_group(self.group)
    }
}

impl<const B: usize> Ranks for SPlusTree<B> {
    fn rank(&self, query: u64) -> usize {
        self.rank(query)
    }

    fn rank_many(&self, queries: &[u64], ranks: &mut [usize]) {
        self.rank_many(queries, ranks);
    }
}

impl<F: Fn(u64) -> usize> Ranks for F {
    #[inline]
    fn rank(&self, query: u64) -> usize {
        self(query)
    }
}

/// The baselines and crates that the options allow, each built over `keys`.
pub fn rivals(config: &Config, keys: &[u64]) -> Result<Vec<Searcher>> {
    let peer = |name: &str| Role::Peer.named(name);
    let copy = || keys.iter().copied();
    let len = keys.len();
    let mut rivals = Vec::new();
    if config.wants_peer("splus") {
        rivals.push(Searcher::new(peer(S_PLUS[0]), SPlusTree::<8>::new(copy(), Simd::detect())?));
        rivals.push(Searcher::new(peer(S_PLUS[1]), SPlusTree::<16>::new(copy(), Simd::detect())?));
    }
    if let Some(avx2) =
        Simd::avx2().filter(|&avx2| avx2 != Simd::detect() && config.wants_peer("splus-avx2"))
    {
        rivals.push(Searcher::new(peer("S+ 8, AVX2"), SPlusTree::<8>::new(copy(), avx2)?));
    }
    if config.wants_peer("binary") {
        let array = Huge::collect(copy())?;
        rivals.push(Searcher::new(peer(BINARY), move |query| {
            array.partition_point(|&key| key < query)
        }));
    }
    if config.wants_peer("ordsearch") {
        rivals.push(ordsearch(keys)?);
    }
    if config.wants_peer("sux") {
        let mut builder = EliasFanoBuilder::new(len, keys[len - 1]);
        copy().for_each(|key| builder.push(key));
        let set = builder.build_with_dict();
        rivals.push(Searcher::new(peer("sux"), move |query: u64| {
            set.succ(query).map_or(len, |(rank, _)| rank)
        }));
    }
    if config.wants_peer("pgm") {
        rivals.push(pgm(keys)?);
    }
    Ok(rivals)
}

/// pgm-extra 1.3 sometimes gives a wrong rank, so each is checked against its two neighbours, which the search has just
/// read, and a wrong one is replaced by a binary search.
fn pgm(keys: &[u64]) -> Result<Searcher> {
    let array = Huge::collect(keys.iter().copied())?;
    let model = pgm_extra::Static::new(&array, 64, 4)?;
    let rank = move |query: u64| {
        let rank = model.lower_bound(&array, &query);
        let is_right = (rank == 0 || array[rank - 1] < query)
            && array.get(rank).is_none_or(|&key| key >= query);
        if is_right { rank } else { array.partition_point(|&key| key < query) }
    };
    Ok(Searcher::new(Role::Peer.named("pgm-extra"), rank))
}

/// ordsearch finds the successor but not its rank. It is not charged for a conversion, so it is checked here instead of
/// in the race.
fn ordsearch(keys: &[u64]) -> Result<Searcher> {
    let set = ordsearch::OrderedCollection::from_sorted_iter(keys.iter().copied());
    let mut rng = fresh_rng();
    for query in (0..20_000).map(|_| draw(&mut rng, keys, |key| key)) {
        let successor = keys.get(keys.partition_point(|&key| key < query));
        ensure!(set.find_gte(query) == successor, "ordsearch gave a wrong successor of {query}");
    }
    let successor = move |query: u64| set.find_gte(query).map_or(0, |&key| key as usize);
    Ok(Searcher { group: 1, ..Searcher::new(Role::Peer.named("ordsearch"), successor) })
}
