//! What a list page takes from its user: the text of a filter or a sort, a token, and words to search for.

use std::sync::LazyLock;

use fastrand::Rng;
use fusion_index::host::{BigEndian, PageToken, Postcard, ReadView, Store, Table, quote};
use fusion_index::{ErrorKind, Result};

use crate::host::store::{Features, Name, SimulatedStore, Tables};
use crate::lists::clauses::clause;
use crate::lists::{Model, Ticket, Tickets, check_pages, ticket};
use crate::rng_for;
use crate::simulation::DIR;
use crate::simulation::file_system::SimulatedFs;

/// One table for all runs, in several segments with deletions.
struct Fixture {
    tickets: Tickets<SimulatedStore, u64>,
    model: Model<u64>,
    view: ReadView<SimulatedStore>,
}

static FIXTURE: LazyLock<Fixture> = LazyLock::new(|| {
    let features = Features { is_ordered: true, clears_tables: true, is_bounded: false };
    let (tickets, host) = (
        Tickets::new(Name::Records, BigEndian),
        SimulatedStore::on(vec![Tables::default()], features),
    );
    let options = SimulatedFs::default().options().buffer_entries(60);
    let store = tickets.declare(Store::builder(host, DIR).options(options)).open().unwrap();
    let (rng, mut model) = (&mut Rng::with_seed(1), Model::new());
    for _ in 0..230 {
        let (mut txn, id, ticket) = (store.begin().unwrap(), rng.u64(..200) << 40, ticket(rng));
        txn.put(&tickets.table, &id, &ticket).and_then(|_| txn.commit()).unwrap();
        model.insert(id, ticket);
    }
    Fixture { tickets, model, view: store.read().unwrap() }
});

/// The first byte chooses what the rest is taken as.
pub fn lists(input: &[u8]) {
    let Some((kind, rest)) = input.split_first() else { return };
    let (text, rng) = (String::from_utf8_lossy(rest), &mut rng_for(input));
    match kind % 4 {
        0 => filter(&text, rng),
        1 => {
            // Text that is nearly right gets further into the parser.
            let mut valid = clause(rng, 0, 2).0;
            valid.insert_str(valid.floor_char_boundary(rng.usize(..=valid.len())), &text);
            filter(&valid, rng);
        }
        2 => token(rest, rng),
        _ => words(&text),
    }
}

fn accepted<T>(outcome: Result<T>) -> Option<T> {
    outcome.map_err(|error| assert_eq!(error.kind(), ErrorKind::InvalidInput, "{error}")).ok()
}

/// Whatever parses selects the records that it matches, in pages of any sort.
fn filter(text: &str, rng: &mut Rng) {
    let (Fixture { tickets, model, view }, fields) = (&*FIXTURE, FIXTURE.tickets.fields());
    let quoted = fields.filter(&format!("owner = {}", quote(text))).unwrap();
    assert!(quoted.matches(&0, &(0, 0, Some(text.to_owned()), vec![], None, vec![])).unwrap());
    if let Some(sort) = accepted(fields.sort(text)) {
        assert_eq!(
            view.select(&tickets.table.all()).unwrap().page(&sort, 5).unwrap().records.len(),
            5
        );
    }
    let Some(filter) = accepted(fields.filter(text)) else { return };
    let (mut wanted, hits) = (model.clone(), view.select(&filter).unwrap());
    wanted.retain(|id, ticket| filter.matches(id, ticket).unwrap());
    let (sort, order) = tickets.sorted(rng, &wanted);
    check_pages(rng, &order, &|size, start| match start {
        Ok(token) => hits.page_from(&sort, size, token),
        Err(skip) => hits.page_at(&sort, size, skip),
    });
}

/// A token that is forged, checksum and all, is refused or leads to some stretch of the order.
fn token(changes: &[u8], rng: &mut Rng) {
    let Fixture { tickets, model, view } = &*FIXTURE;
    let ((sort, order), hits) =
        (tickets.sorted(rng, model), view.select(&tickets.table.all()).unwrap());
    let real = hits.page_at(&sort, 1, rng.u64(..100)).unwrap().next.unwrap().to_string();
    let byte = |at: usize| u8::from_str_radix(&real[at..at + 2], 16).unwrap();
    let mut bytes = Vec::from_iter((0..real.len() - 8).step_by(2).map(byte));
    for &[at, byte] in changes.as_chunks().0.iter().take(3) {
        let len = bytes.len();
        bytes[usize::from(at) % len] = byte;
    }
    let forged = String::from_iter(bytes.iter().map(|byte| format!("{byte:02x}")))
        + &format!("{:08x}", crc32fast::hash(&bytes));
    if let Some(page) =
        accepted(forged.parse::<PageToken>().and_then(|token| hits.page_from(&sort, 7, &token)))
    {
        let ids = Vec::from_iter(page.records.iter().map(|(id, _): &(u64, Ticket)| *id));
        assert!(ids.is_empty() || order.windows(ids.len()).any(|stretch| stretch == ids));
    }
}

/// A text is found by itself, and by each part of it between spaces, unless that has no word.
fn words(text: &str) {
    let table =
        Table::<SimulatedStore, u64, String>::new("texts", Name::Records, BigEndian, Postcard);
    let (index, record) = (table.index_words("words", String::clone), text.to_owned());
    for search in text.split(' ').chain([text]) {
        let has_word = index.all().matches(&0, &search.to_owned()).unwrap();
        assert_eq!(
            index.search(search).matches(&0, &record).unwrap(),
            has_word || search.trim().is_empty(),
            "{search:?}"
        );
    }
}
