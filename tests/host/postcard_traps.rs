//! Types whose values `Postcard` would read back as other values.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::fmt::Debug;
use std::ops::Not;

use fusion_index::host::{Postcard, Table, Verbatim};
use fusion_index::{CustomKey, ErrorKind};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};

use crate::app::*;
use crate::backends::{Backend, OnRedb};

/// Puts `record` and reads it back.
fn stored<R: Serialize + DeserializeOwned + 'static>(record: R) -> fusion_index::Result<R> {
    let (_dir, app) = fresh::<OnRedb>();
    let table: Table<_, u8, R> = app.db.table("records", Postcard);
    let store = app.bare().open().unwrap();
    let mut txn = store.begin().unwrap();
    let put = txn.put(&table, &1, &record);
    let found = txn.get(&table, &1).unwrap();
    assert_eq!(found.is_some(), put.is_ok());
    put.map(|_| found.unwrap())
}

#[track_caller]
fn assert_kept<R: Serialize + DeserializeOwned + Clone + Debug + PartialEq + 'static>(record: R) {
    assert_eq!(stored(record.clone()).unwrap(), record);
}

#[track_caller]
fn assert_refused<R: Serialize + DeserializeOwned + 'static>(record: R, why: &str) {
    assert_fails(stored(record), ErrorKind::Codec, &["read back", why]);
}

#[test]
fn a_skipped_field_is_refused_even_if_the_bytes_decode() {
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    struct User {
        #[serde(skip_serializing_if = "Not::not")]
        admin: bool,
        group: Option<u8>,
    }
    #[derive(Serialize, Deserialize)]
    struct Unnamed(#[serde(skip_serializing_if = "Not::not")] bool, Option<u8>);
    #[derive(Serialize, Deserialize)]
    #[allow(dead_code, reason = "nothing reads the field, not even serde")]
    struct NeverWritten(#[serde(skip_serializing)] bool, Option<u8>);
    #[derive(Serialize, Deserialize)]
    enum Event {
        Joined {
            #[serde(skip_serializing_if = "Not::not")]
            admin: bool,
            group: Option<u8>,
        },
    }

    assert_kept(User { admin: true, group: Some(0) });
    let user = User { admin: false, group: Some(0) };
    assert_refused(user.clone(), "`admin`");
    assert_refused(vec![BTreeMap::from([(1, Some(user))])], "`admin`");
    assert_refused(Event::Joined { admin: false, group: Some(0) }, "`admin`");
    assert_refused(Unnamed(false, Some(0)), "another value");
    assert_refused(NeverWritten(false, Some(0)), "another value");
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Role {
    Guest,
    #[serde(skip)]
    Internal,
    Member,
    Owner,
}

impl CustomKey for Role {
    const NAME: &'static str = "Role";
    type Repr = u8;

    fn to_repr(&self) -> u8 {
        *self as u8
    }

    fn from_repr(repr: u8) -> Option<Self> {
        [Self::Guest, Self::Internal, Self::Member, Self::Owner].get(repr as usize).copied()
    }
}

#[test]
fn a_variant_whose_index_has_moved_is_refused() {
    #[derive(Serialize, Deserialize)]
    enum Amount {
        #[serde(skip_deserializing)]
        _Unset,
        Debit(u8),
        Credit(u8),
    }
    #[derive(Serialize, Deserialize)]
    enum Open {
        #[serde(skip)]
        _Unset,
        Known,
        #[serde(other)]
        Unknown,
    }

    assert_kept(Role::Guest);
    assert_refused(Role::Member, "another variant");
    assert_refused((7, vec![Role::Guest, Role::Member]), "another variant");
    assert_refused(Amount::Debit(5), "another variant");
    assert_refused(Open::Known, "another variant");
}

#[test]
fn an_id_that_would_be_indexed_as_another_is_refused() {
    let (_dir, app) = fresh::<OnRedb>();
    let roles = Table::<_, Role, String>::new("roles", app.db.handle("roles"), Postcard, Verbatim);
    let store = app.bare().index(&roles.index("name", String::clone)).open().unwrap();
    let mut txn = store.begin().unwrap();
    txn.put(&roles, &Role::Guest, &String::new()).unwrap();
    let refused = txn.put(&roles, &Role::Member, &String::new());
    assert_fails(refused, ErrorKind::Codec, &["an id", "another variant"]);
}

#[test]
fn sets_aliases_and_types_that_tidy_what_they_read_are_taken() {
    #[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
    enum Colour {
        #[serde(alias = "Crimson")]
        Red,
        Green,
        Grey(u8),
    }
    fn without_repeats<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Colour>, D::Error> {
        let mut colours = Vec::deserialize(from)?;
        colours.dedup();
        Ok(colours)
    }
    #[derive(Serialize, Deserialize)]
    struct Palette(#[serde(deserialize_with = "without_repeats")] Vec<Colour>);

    assert_kept((0..50).map(Colour::Grey).chain([Colour::Green]).collect::<HashSet<_>>());
    assert_kept(
        (0..50).map(|n| (n, (n % 2 == 0).then_some(Colour::Red))).collect::<HashMap<_, _>>(),
    );
    assert_eq!(stored(Palette(vec![Colour::Green; 3])).unwrap().0, [Colour::Green]);
}
