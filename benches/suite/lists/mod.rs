//! What a list page asks for, beside SQLite with one index for each field and FTS5.

mod ours;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use fusion_index::IndexReader;
use rig::config::Config;
use rig::lists::sqlite::{FORMS, Sqlite};
use rig::lists::{self, Ask, BY_SIZE, Item, PAGE, ROWS, Row, any, random};
use rig::race::{Lane, quantile, race, timed};
use rig::report::{Report, count, duration, times};
use rig::store::checksum;
use rig::who::{OURS, Role};

use ours::{ListId, Ours, digest};

const SQLITE: &str = "SQLite";
const TARGET: f64 = 10.0;
const WATCHERS: usize = 1000;

/// The random queries that are checked read about this many records in all.
const CHECKED_RECORDS: usize = 40_000_000;

pub fn run(config: &Config) -> Result<Report> {
    let mut report = Report::default();
    let Some(data) = &config.data else {
        report.skip("all rows");
        return Ok(report);
    };
    if config.wants_ids("text") {
        measure::<String>(config, "cities", &lists::cities(data)?, &mut report)?;
    }
    if config.wants_ids("UUID") {
        let items = lists::flights(data, (3 * config.entries / 10_000_000).max(1))?;
        measure::<[u8; 16]>(config, "flights", &items, &mut report)?;
    }
    Ok(report)
}

fn measure<P: ListId>(
    config: &Config,
    name: &str,
    items: &[Item],
    report: &mut Report,
) -> Result<()> {
    let title = &format!("{} {name}", count(items.len() as u64));
    let folders = [
        config.loaded(&format!("list of {title}, {OURS}"), |dir| Ours::<P>::load(dir, items))?,
        config.loaded(&format!("list of {title}, {SQLITE}"), |dir| Sqlite::load(dir, items))?,
    ];
    let (ours, sqlite) = (&Ours::<P>::open(folders[0].path())?, &Sqlite::open(folders[1].path())?);
    let mut trial = Trial { config, name, title, items, ours, sqlite, report };
    for row in ROWS.iter().filter(|row| config.wants_row(row.label)) {
        trial.request(row).context(row.label)?;
    }
    type Extra<P> = fn(&mut Trial<'_, P>, &str) -> Result<()>;
    let extras: [(&str, Extra<P>); 4] = [
        ("the thousandth page by token", |trial, label| trial.late_page(label)),
        ("the newest 50 of a mailbox", |trial, label| trial.mailbox(label)),
        ("random filters and sorts", |trial, label| trial.check(label)),
        ("a commit beside 1,000 watchers of other records", |trial, label| trial.watchers(label)),
    ];
    let mut wanted = extras.iter().filter(|(label, _)| config.wants_row(label));
    wanted.try_for_each(|(label, extra)| extra(&mut trial, label).context(*label))
}

struct Trial<'a, P> {
    config: &'a Config,
    name: &'a str,
    title: &'a str,
    items: &'a [Item],
    ours: &'a Ours<P>,
    sqlite: &'a Sqlite,
    report: &'a mut Report,
}

impl<P: ListId> Trial<'_, P> {
    fn request(&mut self, row: &Row) -> Result<()> {
        let draw = |rng: &mut Rng| (row.draw)(self.items, rng);
        let samples = Vec::from_iter((0..4).map(|seed| draw(&mut Rng::with_seed(seed))));
        let in_sqlite = |asks: &[Ask], form| checksum(asks, |ask| self.sqlite.answer(ask, form));
        // The first pass warms its cache. An index that is of no use to a request makes an error.
        in_sqlite(&samples, FORMS[0])?;
        let timed_forms =
            FORMS.map(|form| Some((timed(|| in_sqlite(&samples, form)).ok()?.1 as u64, form)));
        let (_, form) = timed_forms.into_iter().flatten().min().context("no form works")?;
        let lanes = [
            Lane::new(Role::Ours.named(OURS), |asks| checksum(asks, |ask| self.ours.answer(ask))),
            Lane::new(Role::Peer.named(SQLITE), |asks| in_sqlite(asks, form)),
        ];
        let (timings, label) =
            (race(self.config, &lanes, &draw)?, format!("{}: {}", self.name, row.label));
        self.report.compare(self.title, &label, &timings, &|_| Some(TARGET));
        Ok(())
    }

    fn late_page(&mut self, label: &str) -> Result<()> {
        let Self { ours, sqlite, .. } = *self;
        let (sort, all, view) = (ours.fields.sort(BY_SIZE)?, ours.table.all(), ours.store.read()?);
        let before = view.select(&all)?.page_at(&sort, PAGE, 998 * PAGE as u64)?;
        let ((id, _), token) =
            before.records.last().zip(before.next.as_ref()).context("too few records")?;
        let last =
            self.items.iter().find(|item| item.id == id.as_ref()).context("an unknown id")?;
        let lanes = [
            Lane::new(Role::Ours.named(OURS), |all_asks| {
                checksum(all_asks, |()| {
                    Ok(digest(&view.select(&all)?.page_from(&sort, PAGE, token)?))
                })
            }),
            Lane::new(Role::Peer.named(SQLITE), |asks| {
                checksum(asks, |()| sqlite.page_after(last))
            }),
            Lane::new(Role::Reference.named("first"), |asks| {
                checksum(asks, |()| Ok(digest(&view.select(&all)?.page(&sort, PAGE)?)))
            })
            .in_group(1),
        ];
        let timings = race(self.config, &lanes, &|_| ())?;
        self.report
            .compare(self.title, &format!("{}: {label}", self.name), &timings[..2], &|_| None);
        self.cost(label, timings[0].nanos, "the first page", timings[2].nanos);
        Ok(())
    }

    /// Ties may fall either way in a slice, so only the keys are compared.
    fn mailbox(&mut self, label: &str) -> Result<()> {
        let (Ours { filed, .. }, view) = (self.ours, self.ours.store.read()?);
        let paged = |owner: &String| {
            let (hits, sort) =
                (view.select(&filed.starts_with((owner,)))?, filed.descending_under((owner,)));
            Ok(hits.page(&sort, 50)?.records.iter().map(|(_, record)| u64::from(record.4)).sum())
        };
        let sliced = |owner: &String| {
            let index = view.index(filed)?;
            let newest =
                index.range((owner.clone(), 0)..=(owner.clone(), u32::MAX))?.rev().take(50);
            newest
                .map(|entry| {
                    Ok(view.get(&self.ours.table, &entry?.id)?.map_or(0, |r| u64::from(r.4)))
                })
                .sum()
        };
        let lanes = [
            Lane::new(Role::Ours.named(OURS), |owners| checksum(owners, paged)),
            Lane::new(Role::Reference.named("slice"), |owners| checksum(owners, sliced)),
        ];
        let timings = race(self.config, &lanes, &|rng| any(self.items, rng).owner.clone())?;
        self.cost(label, timings[0].nanos, "a scan of the index", timings[1].nanos);
        Ok(())
    }

    fn check(&mut self, label: &str) -> Result<()> {
        let (Ours { fields, .. }, view) = (self.ours, self.ours.store.read()?);
        let (queries, rng) = (CHECKED_RECORDS / self.items.len(), &mut Rng::with_seed(7));
        for _ in 0..queries {
            let (filter, sort) = (random::filter(self.items, rng, 3), random::sort(rng));
            let (hits, skip) = (view.select(&fields.filter(&filter.text)?)?, rng.u64(..3).pow(10));
            let found =
                (hits.count()?, digest(&hits.page_at(&fields.sort(&sort.text)?, PAGE, skip)?));
            let expected = self.sqlite.count_and_page(&filter.sql, &sort.sql, skip)?;
            ensure!(
                found == expected,
                "{SQLITE} differs on {}, by {}, from {skip}",
                filter.text,
                sort.text
            );
        }
        self.report.note(format!(
            "On the {}, {queries} {label} gave {SQLITE}'s count and page.",
            self.name
        ));
        Ok(())
    }

    /// Each commit changes the size of one record. The watchers have keys that it has not, and ranges that it may be in.
    fn watchers(&mut self, label: &str) -> Result<()> {
        let (ours, rng, mut samples) =
            (self.ours, &mut Rng::with_seed(8), [Vec::new(), Vec::new()]);
        for turn in 0..2 * self.config.rounds as usize {
            let watch = |n| {
                let filter = ours.owner.is(format!("nobody {n}"))
                    & ours.time.within(any(self.items, rng).time..);
                ours.store.watch(&filter).map(|(_, watch)| watch)
            };
            let watches = (0..turn % 2 * WATCHERS).map(watch).collect::<Result<Vec<_>, _>>()?;
            let changed = |_| Item { size: rng.u32(..5000), ..any(self.items, rng).clone() };
            let items = Vec::from_iter((0..500).map(changed));
            let ((), nanos) = timed(|| items.chunks(1).try_for_each(|item| ours.put(item)))?;
            samples[turn % 2].push(nanos / items.len() as f64);
            for mut watch in watches {
                ensure!(watch.try_recv()?.is_none(), "a watcher was told of another's record");
            }
        }
        let [without, with] = samples.map(|mut samples| quantile(&mut samples, 0.5));
        self.cost(label, with, "one with none", without);
        Ok(())
    }

    /// A row that compares us with ourselves.
    fn cost(&mut self, label: &str, nanos: f64, base: &str, base_nanos: f64) {
        let cells = [
            ("Time", duration(nanos)),
            ("Beside", base.to_owned()),
            ("Times as long", times(nanos / base_nanos)),
        ];
        self.report.table("Costs").row(format!("{}: {label}", self.name), cells);
    }
}
