//! The flights in tantivy: no positions, frequencies, norms or stored fields, and a column for what is
//! sorted, grouped or summed.

use std::ops::Bound;
use std::path::Path;

use anyhow::Result;
use tantivy::collector::{Count, TopDocs};
use tantivy::indexer::NoMergePolicy;
use tantivy::query::{
    AllQuery, BooleanQuery, InvertedIndexRangeQuery, Occur, Query, RangeQuery, TermQuery,
};
use tantivy::schema::{
    FAST, Field, INDEXED, IndexRecordOption, NumericOptions, Schema, TextFieldIndexing, TextOptions,
};
use tantivy::{
    Index, IndexReader, IndexWriter, Order, ReloadPolicy, Searcher, TantivyDocument, Term,
};

use super::collectors::{Delay, Destinations};
use super::questions::{Column, Condition, PAGE, Question, Wanted, absorb_group, absorb_id};
use super::{Engine, Flight, Flights, Ids, Write};

/// The two ways to match a range.
const BY_COLUMN: &str = "ranges by column";
const BY_TERMS: &str = "ranges by terms";

/// The fields after those of the [`Column`]s. `ORDER` is the departure above the rank of the id, so a page
/// reads no id.
const ID: Field = Field::from_field_id(6);
const DELAY: Field = Field::from_field_id(7);
const ORDER: Field = Field::from_field_id(8);

pub struct Tantivy {
    index: Index,
    ids: Ids,
    reader: IndexReader,
    writer: Option<IndexWriter>,
    searcher: Searcher,
}

fn field(column: Column) -> Field {
    Field::from_field_id(column as u32)
}

fn document(ids: Ids, row: u64, flight: &Flight) -> TantivyDocument {
    let mut document = TantivyDocument::new();
    document.add_text(field(Column::Carrier), &flight.carrier);
    document.add_text(field(Column::Origin), &flight.origin);
    document.add_text(field(Column::Dest), &flight.dest);
    flight.tails().for_each(|tail| document.add_text(field(Column::Tail), tail));
    document.add_u64(field(Column::Distance), flight.distance.into());
    document.add_u64(field(Column::Departure), flight.departure.into());
    document.add_bytes(ID, &ids.bytes(row));
    document.add_i64(DELAY, flight.delay.into());
    document.add_u64(ORDER, u64::from(flight.departure) << 40 | ids.rank(row));
    document
}

fn writer(index: &Index) -> Result<IndexWriter> {
    Ok(index.writer_with_num_threads(1, 1 << 30)?)
}

impl Tantivy {
    /// Leaves one segment.
    pub fn load(dir: &Path, flights: &Flights) -> Result<()> {
        let raw = TextFieldIndexing::default().set_tokenizer("raw").set_fieldnorms(false);
        let (text, mut schema) =
            (TextOptions::default().set_indexing_options(raw), Schema::builder());
        for column in Column::ALL {
            match column {
                Column::Distance | Column::Departure => schema.add_u64_field(
                    column.name(),
                    NumericOptions::default().set_indexed().set_fast(),
                ),
                Column::Dest => schema.add_text_field(column.name(), text.clone() | FAST),
                _ => schema.add_text_field(column.name(), text.clone()),
            };
        }
        schema.add_bytes_field("id", INDEXED);
        schema.add_i64_field("delay", FAST);
        schema.add_u64_field("order", FAST);

        let index = Index::create_in_dir(dir, schema.build())?;
        let mut writer = writer(&index)?;
        writer.set_merge_policy(Box::new(NoMergePolicy));
        for (row, flight) in flights.iter() {
            writer.add_document(document(flights.ids, row, flight))?;
        }
        writer.commit()?;
        writer.merge(&index.searchable_segment_ids()?).wait()?;
        Ok(writer.wait_merging_threads()?)
    }

    pub fn open(dir: &Path, ids: Ids) -> Result<Self> {
        let index = Index::open_in_dir(dir)?;
        let reader: IndexReader =
            index.reader_builder().reload_policy(ReloadPolicy::Manual).try_into()?;
        Ok(Self { writer: None, searcher: reader.searcher(), reader, index, ids })
    }

    fn reload(&mut self) -> Result<()> {
        self.reader.reload()?;
        self.searcher = self.reader.searcher();
        Ok(())
    }

    fn answer_one(&self, question: &Question, form: &str) -> Result<u64> {
        let (searcher, query) = (&self.searcher, &*query(question, form));
        Ok(match question.wanted {
            Wanted::Count => searcher.search(query, &Count)? as u64,
            Wanted::Latest => {
                let top =
                    TopDocs::with_limit(PAGE).order_by_fast_field::<u64>("order", Order::Desc);
                let ids = searcher.search(query, &top)?.into_iter().filter_map(|(order, _)| order);
                ids.fold(0, |digest, order| absorb_id(digest, order % (1 << 40)))
            }
            Wanted::Destinations => {
                let mut groups = searcher.search(query, &Destinations)?;
                groups.sort_unstable();
                groups.chunk_by(|a, b| a.0 == b.0).fold(0, |digest, same| {
                    absorb_group(digest, &same[0].0, same.iter().map(|group| group.1).sum())
                })
            }
            Wanted::Delay => searcher.search(query, &Delay)? as u64,
        })
    }
}

fn joined(mut parts: Vec<(Occur, Box<dyn Query>)>) -> Box<dyn Query> {
    match parts.len() {
        0 => Box::new(AllQuery),
        1 => parts.remove(0).1,
        _ => Box::new(BooleanQuery::new(parts)),
    }
}

fn query(question: &Question, form: &str) -> Box<dyn Query> {
    let part = |condition: &Condition| -> Box<dyn Query> {
        match condition {
            Condition::OneOf(column, keys) => {
                let term = |key: &String| -> Box<dyn Query> {
                    Box::new(TermQuery::new(
                        Term::from_field_text(field(*column), key),
                        IndexRecordOption::Basic,
                    ))
                };
                joined(keys.iter().map(|key| (Occur::Should, term(key))).collect())
            }
            Condition::Within(column, range) => {
                let term = |end: u32| Term::from_field_u64(field(*column), end.into());
                let (start, end) =
                    (Bound::Included(term(range.start)), Bound::Excluded(term(range.end)));
                match form {
                    BY_TERMS => Box::new(InvertedIndexRangeQuery::new(start, end)),
                    _ => Box::new(RangeQuery::new(start, end)),
                }
            }
        }
    };
    let Question { any, all, none, .. } = question;
    let mut parts = Vec::new();
    if !any.is_empty() {
        parts.push((Occur::Must, joined(any.iter().map(|c| (Occur::Should, part(c))).collect())));
    }
    parts.extend(all.iter().map(|condition| (Occur::Must, part(condition))));
    parts.extend(none.iter().map(|condition| (Occur::MustNot, part(condition))));
    joined(parts)
}

impl Engine for Tantivy {
    fn write(&mut self, writes: &[Write<'_>]) -> Result<()> {
        let mut writer = self.writer.take().map_or_else(|| writer(&self.index), Ok)?;
        for &(row, flight) in writes {
            writer.delete_term(Term::from_field_bytes(ID, &self.ids.bytes(row)));
            flight
                .map(|flight| writer.add_document(document(self.ids, row, flight)))
                .transpose()?;
        }
        writer.commit()?;
        self.writer = Some(writer);
        self.reload()
    }

    fn settle(&mut self) -> Result<()> {
        self.writer.take().map(IndexWriter::wait_merging_threads).transpose()?;
        self.reload()
    }

    fn forms(&self, question: &Question) -> Vec<String> {
        let has_range = question.conditions().any(|c| matches!(c, Condition::Within(..)));
        if has_range { vec![BY_COLUMN.into(), BY_TERMS.into()] } else { vec![String::new()] }
    }

    fn answer(&self, questions: &[Question], form: &str) -> Result<u64> {
        crate::store::checksum(questions, |question| self.answer_one(question, form))
    }
}
