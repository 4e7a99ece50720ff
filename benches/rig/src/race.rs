//! Times contenders in turns on the same queries, and checks that they answer alike.

use std::hint::black_box;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;

use crate::config::Config;
use crate::who::{Timing, Who};

/// How long a contender runs before the next has its turn.
const TURN: Duration = Duration::from_millis(40);
const FEWEST_QUERIES: usize = 4;
const MOST_QUERIES: usize = 1 << 19;

type Run<'a, Q> = Box<dyn Fn(&[Q]) -> Result<u64> + 'a>;

/// A contender in a race: a function from queries to the checksum of their answers.
pub struct Lane<'a, Q> {
    who: Who,
    group: usize,
    run: Run<'a, Q>,
}

impl<'a, Q> Lane<'a, Q> {
    pub fn new(who: Who, run: impl Fn(&[Q]) -> Result<u64> + 'a) -> Self {
        Self { who, group: 0, run: Box::new(run) }
    }

    /// Compares this lane's answers only with those of the same group, for a race over several data sets.
    pub fn in_group(self, group: usize) -> Self {
        Self { group, ..self }
    }

    fn answer(&self, queries: &[Q]) -> Result<u64> {
        black_box((self.run)(black_box(queries)))
            .with_context(|| format!("{} failed", self.who.name))
    }

    /// How many queries fill a turn.
    fn pace(&self, draw: &mut impl FnMut(usize) -> Vec<Q>) -> Result<usize> {
        let mut len = FEWEST_QUERIES;
        // Twice, because the first pass may meet cold caches.
        for _ in 0..2 {
            loop {
                let queries = draw(len);
                let (_, nanos) = timed(|| self.answer(&queries))?;
                let turns = nanos / TURN.as_nanos() as f64;
                if turns > 0.25 || len == MOST_QUERIES {
                    len = ((len as f64 / turns) as usize).clamp(FEWEST_QUERIES, MOST_QUERIES);
                    break;
                }
                len = (len * 4).min(MOST_QUERIES);
            }
        }
        Ok(len)
    }
}

/// Runs `work`, and also returns the nanoseconds it took.
#[inline]
pub fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let start = Instant::now();
    let result = work()?;
    Ok((result, start.elapsed().as_nanos() as f64))
}

/// The sample that this share of the samples does not exceed; NaN if there are none.
pub fn quantile(samples: &mut [f64], share: f64) -> f64 {
    samples.sort_unstable_by(f64::total_cmp);
    let rank = (samples.len() as f64 * share).ceil() as usize;
    samples.get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

/// Waits for background work to end, so that it does not disturb the next measurement.
pub fn settle(is_busy: impl Fn() -> bool) {
    // One job may queue the next a moment after it ends.
    let mut idle_looks = 0;
    while idle_looks < 3 {
        std::thread::sleep(Duration::from_millis(2));
        idle_looks = if is_busy() { 0 } else { idle_looks + 1 };
    }
}

/// Fails unless all the checksums are equal.
pub fn agree<'a>(sums: impl IntoIterator<Item = (&'a Who, u64)>) -> Result<()> {
    let mut sums = sums.into_iter();
    let Some((first, expected)) = sums.next() else { return Ok(()) };
    for (other, sum) in sums {
        ensure!(sum == expected, "{} and {} gave different answers", first.name, other.name);
    }
    Ok(())
}

/// A generator that no earlier race has used, and the same one in every run of the same command.
pub fn fresh_rng() -> Rng {
    static RACES: AtomicU64 = AtomicU64::new(0);
    Rng::with_seed(RACES.fetch_add(1, Ordering::Relaxed)).fork()
}

/// Gives each lane's median time for a query.
///
/// Each round draws new queries and starts with another lane. A lane answers as many of them as fill its turn, after an
/// untimed lead-in on other queries that brings back what its rivals pushed out of the CPU's caches. Any query that two
/// lanes both reached is checked.
pub fn race<Q>(
    config: &Config,
    lanes: &[Lane<Q>],
    query: &dyn Fn(&mut Rng) -> Q,
) -> Result<Vec<Timing>> {
    let mut rng = fresh_rng();
    let mut draw = |len: usize| -> Vec<Q> { (0..len).map(|_| query(&mut rng)).collect() };
    let paces = lanes.iter().map(|lane| lane.pace(&mut draw)).collect::<Result<Vec<_>>>()?;
    let mut stops = [&[0], &paces[..]].concat();
    stops.sort_unstable();
    stops.dedup();
    let longest = stops[stops.len() - 1];

    let mut samples = vec![Vec::new(); lanes.len()];
    for round in 0..config.rounds as usize {
        let (lead_in, queries) = (draw(longest / 4), draw(longest));
        let mut sums = vec![Vec::new(); lanes.len()];
        for at in (0..lanes.len()).map(|turn| (turn + round) % lanes.len()) {
            lanes[at].answer(&lead_in[..paces[at] / 4])?;
            let legs = stops.windows(2).take_while(|leg| leg[1] <= paces[at]);
            let (answers, nanos) =
                timed(|| legs.map(|leg| lanes[at].answer(&queries[leg[0]..leg[1]])).collect())?;
            sums[at] = answers;
            samples[at].push(nanos / paces[at] as f64);
        }
        for (group, leg) in
            lanes.iter().flat_map(|lane| (0..stops.len()).map(|leg| (lane.group, leg)))
        {
            let rivals = lanes.iter().zip(&sums).filter(|(lane, _)| lane.group == group);
            agree(rivals.filter_map(|(lane, sums)| Some((&lane.who, *sums.get(leg)?))))?;
        }
    }
    let median = |(lane, mut samples): (&Lane<Q>, Vec<f64>)| Timing {
        who: lane.who.clone(),
        nanos: quantile(&mut samples, 0.5),
    };
    Ok(lanes.iter().zip(samples).map(median).collect())
}

/// Has all contenders take the same steps, a share in each round, for work that changes them. Gives the mean time of a
/// step, because a median would hide the flushes that a few steps pay for.
///
/// `take` gets a contender's position and some steps, and returns the checksum of whatever they read.
pub fn in_step(
    config: &Config,
    contenders: &[Who],
    steps: usize,
    take: &dyn Fn(usize, Range<usize>) -> Result<u64>,
    is_busy: &dyn Fn(usize) -> bool,
) -> Result<Vec<Timing>> {
    let rounds = config.rounds as usize;
    let mut timings: Vec<_> =
        contenders.iter().map(|who| Timing { who: who.clone(), nanos: 0.0 }).collect();
    for round in 0..rounds {
        let mut sums = Vec::new();
        for at in (0..contenders.len()).map(|turn| (turn + round) % contenders.len()) {
            let (sum, nanos) =
                timed(|| take(at, steps * round / rounds..steps * (round + 1) / rounds))
                    .with_context(|| format!("{} failed", contenders[at].name))?;
            settle(|| is_busy(at));
            timings[at].nanos += nanos / steps as f64;
            sums.push((&contenders[at], sum));
        }
        agree(sums)?;
    }
    Ok(timings)
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;
    use crate::who::Role;

    #[test]
    fn a_rare_wrong_answer_stops_the_race() -> Result<()> {
        let config = Config::from_arg_matches(
            &Config::augment_args(Command::new("")).get_matches_from([""]),
        )?;
        let lane = |name, answer: fn(u64) -> u64| {
            Lane::new(Role::Peer.named(name), move |queries: &[u64]| {
                Ok(queries.iter().copied().map(answer).sum())
            })
        };
        let query = |rng: &mut Rng| rng.u64(..10_000);
        race(&config, &[lane("right", |n| n), lane("also right", |n| n)], &query)?;
        let outcome = race(&config, &[lane("right", |n| n), lane("wrong", |n| n.max(1))], &query);
        assert_eq!(outcome.unwrap_err().to_string(), "right and wrong gave different answers");
        Ok(())
    }
}
