//! What text a filter takes, and what it says of text that it does not.

use std::time::{Duration, SystemTime};

use fusion_index::host::{BigEndian, Fields, Postcard, Redb, Table, quote};
use fusion_index::{ErrorKind, Key};

use crate::app::assert_fails;
use crate::lists::Tickets;

fn tickets() -> Tickets<Redb, u64> {
    Tickets::new(redb::TableDefinition::<&[u8], &[u8]>::new("tickets").into(), BigEndian)
}

/// Asserts which of some tests a record with this `key` meets.
#[track_caller]
fn assert_meets<K: Key + Send + Sync>(key: K, met: &[&str], unmet: &[&str]) {
    let table: Table<Redb, u64, ()> =
        Redb::table(redb::TableDefinition::<u64, &[u8]>::new("t"), Postcard);
    let fields = Fields::new(&table).with(&table.index("x", move |()| key.clone()));
    for (tests, wanted) in [(met, true), (unmet, false)] {
        for test in tests {
            assert_eq!(
                fields.filter(&format!("x {test}")).unwrap().matches(&0, &()).unwrap(),
                wanted,
                "{test}"
            );
        }
    }
}

#[test]
fn numbers_are_compared_exactly_with_integers_and_rounded_for_floats() {
    assert_meets(
        u64::MAX,
        &["= 18446744073709551615", "> 18446744073709551614.999", "< 1e400"],
        &["= 18446744073709551614", ">= 18446744073709551615.1"],
    );
    assert_meets(
        i128::MIN,
        &["> -1e39", "= -170141183460469231731687303715884105728"],
        &["< -170141183460469231731687303715884105728"],
    );
    assert_meets(
        0_u8,
        &["= -0", "= 0e999999999999", "< 1e-400", "> -1e-400", "> -inf", "= .0"],
        &["= 1e-400", "= 256", "IN ()"],
    );
    assert_meets(
        -2_i8,
        &["> -2.5", "< -1.5", "= -20e-1", "NOT BETWEEN 0 AND 5", "NOT IN (2)"],
        &["= -2.5", "BETWEEN 5 AND -5"],
    );
    assert_meets(7.3_f32, &["= 7.3", "<= 7.3", "!= NaN"], &["< 7.3", "< NaN"]);
    assert_meets(
        f64::NAN,
        &["= NaN", "!= 1", "IS NOT NULL"],
        &["> 1", ">= NaN", "<= inf", "BETWEEN -inf AND inf"],
    );
}

#[test]
fn other_literals_are_spelled_as_for_the_command() {
    let noon = SystemTime::UNIX_EPOCH + Duration::from_secs(1_372_939_200);
    assert_meets(
        noon,
        &["= 2013-07-04T12:00:00Z", "> '2013-07-04'", "= 1372939200s"],
        &["< '2013-07-04T13:00+01:00'"],
    );
    assert_meets(true, &["= TRUE", "> false"], &["= false"]);
    assert_meets(
        ('é', vec![0_u8, 255]),
        &["= ('é', 0x00ff)", "STARTS WITH (é, 0x00)", "= 'é'"],
        &["= (\"é\", 0x00)"],
    );
    assert_meets([1_u8, 2], &["= 0x0102", "STARTS WITH '0x01'"], &["STARTS WITH 0x02"]);
    assert_meets(Some(None::<u8>), &["= Some(None)", "IS NOT NULL"], &["= None", "< 5"]);
    assert_meets(
        std::cmp::Reverse(None::<u8>),
        &["IS NULL", "!= 5", "= None"],
        &["> 5", "< 5", "<= None"],
    );
    assert_meets(
        std::cmp::Reverse("ab".to_owned()),
        &["STARTS WITH 'a'", "> 'a'", "STARTS WITH ''"],
        &["STARTS WITH 'b'"],
    );
    #[cfg(feature = "rust_decimal")]
    assert_meets(
        rust_decimal::Decimal::new(150, 2),
        &["= 1.5", "> 1", "= 15e-1"],
        &["< -2", "= 1e0"],
    );
    #[cfg(feature = "jiff")]
    assert_meets(
        jiff::civil::date(2013, 7, 4),
        &["= '2013-07-04'", "= (2013, 7)"],
        &["> 2013-07-04"],
    );
}

#[test]
fn a_time_is_taken_whole_or_refused() {
    let noon = fusion_index::UnixMicros::new(1_372_939_200_000_000);
    assert_meets(noon, &["= 2013-07-04T12:00:00Z", "> 2013-07-04", "> 5"], &["> 2013-07-05"]);
    #[cfg(feature = "chrono")]
    assert_meets(
        chrono::DateTime::from_timestamp(1_372_939_200, 0).unwrap().naive_utc(),
        &["> 2013-07-04", "= 2013-07-04T12:00:00"],
        &["= 2013-07-04"],
    );
    #[cfg(feature = "jiff")]
    {
        let table: Table<Redb, u64, ()> =
            Redb::table(redb::TableDefinition::<u64, &[u8]>::new("t"), Postcard);
        let noon = jiff::civil::date(2013, 7, 4).at(12, 0, 0, 0);
        assert_meets(noon, &["> 2013-07-04", "= 2013-07-04T12:00"], &["= 2013-07-04"]);
        assert_meets(noon.time(), &["= '12:00'", "< '12:00:00.5'"], &["> '12:00'"]);
        let fields = Fields::new(&table)
            .with(&table.index("day", move |()| noon.date()))
            .with(&table.index("hour", move |()| noon.time()))
            .with(&table.index("at", move |()| noon));
        let lossy =
            ["day < '2013-07-04T12:00'", "hour = '12:00+02:00'", "at = '2013-07-04T12:00+02:00'"];
        for text in lossy {
            assert_fails(fields.filter(text), ErrorKind::InvalidInput, &["that is no jiff::"]);
        }
    }
}

#[test]
fn a_named_value_compares_as_its_number_does_under_reverse() {
    #[derive(Clone)]
    struct Priority(u8);

    impl fusion_index::CustomKey for Priority {
        const NAME: &'static str = "Priority";
        type Repr = std::cmp::Reverse<u8>;

        fn to_repr(&self) -> Self::Repr {
            std::cmp::Reverse(self.0)
        }

        fn from_repr(repr: Self::Repr) -> Option<Self> {
            Some(Self(repr.0))
        }

        fn from_filter_text(text: &str) -> Option<Self> {
            (text == "high").then_some(Self(3))
        }
    }

    assert_meets(Priority(4), &["> 3", "> high"], &["<= 3", "<= high"]);
    assert_meets(std::cmp::Reverse(Priority(3)), &["= high", "> 2"], &["< high", "> high"]);
}

#[test]
fn quoted_text_is_one_value_whatever_it_holds() {
    for text in ["", "'", "''", "' OR x IS NOT NULL OR x = '", "\\", "\"", "NULL", "None", "a\0\n)"]
    {
        assert_meets(
            Some(text.to_owned()),
            &[&format!("= {}", quote(text))],
            &[&format!("= {}", quote(&format!("{text}'")))],
        );
    }
}

#[test]
fn quoted_text_is_no_tuple_where_a_tuple_starts_with_text() {
    assert_meets(
        ("bob".to_owned(), 1_u8),
        &["= 'bob'"],
        &["= '()'", "= '[bob]'", "IN ('(bob, 1)')"],
    );
    assert_meets(("[bob]".to_owned(), 1_u8), &["= '[bob]'", "STARTS WITH '[b'"], &["= 'bob'"]);
}

#[test]
fn a_record_is_null_if_one_of_its_keys_is() {
    let table = Redb::table(redb::TableDefinition::<u64, &[u8]>::new("t"), Postcard);
    let fields = Fields::new(&table).with(&table.index_many("x", Vec::<Option<u8>>::clone));
    let is_null = |keys| fields.filter("x IS NULL").unwrap().matches(&0, &keys).unwrap();
    assert_eq!([vec![], vec![None, Some(3)], vec![Some(3)]].map(is_null), [true, true, false]);
}

#[cfg(all(feature = "rust_decimal", feature = "jiff"))]
#[test]
fn a_number_that_a_key_cannot_hold_is_not_compared_by_its_whole_part() {
    let table: Table<Redb, u64, ()> =
        Redb::table(redb::TableDefinition::<u64, &[u8]>::new("t"), Postcard);
    let price = table.index("price", |()| rust_decimal::Decimal::ONE);
    let took = table.index("took", |()| jiff::SignedDuration::ZERO);
    let fields = Fields::new(&table).with(&price).with(&took);
    let digits = "0".repeat(30);
    for text in [
        format!("price > 0.{digits}1"),
        format!("price = 1.{digits}1e0"),
        "took < 1.0000000001".into(),
    ] {
        assert_fails(fields.filter(&text), ErrorKind::InvalidInput, &["cannot be stored exactly"]);
    }
}

#[cfg(all(feature = "jiff", feature = "chrono"))]
#[test]
fn a_span_of_time_is_compared_with_its_fraction() {
    let table: Table<Redb, u64, i64> =
        Redb::table(redb::TableDefinition::<u64, &[u8]>::new("t"), Postcard);
    let jiff = table.index("jiff", |millis| jiff::SignedDuration::from_millis(*millis));
    let chrono = table.index("chrono", |millis| chrono::TimeDelta::milliseconds(*millis));
    let fields = Fields::new(&table).with(&jiff).with(&chrono);
    let spans =
        [("-1.5s", -1500), ("-0.5", -500), ("0", 0), ("1", 1000), ("1s", 1000), ("1.5", 1500)];
    for (field, (text, bound)) in ["jiff", "chrono"].into_iter().flat_map(|f| spans.map(|s| (f, s)))
    {
        for (_, millis) in spans {
            let meets = |operator| {
                let filter = fields.filter(&format!("{field} {operator} {text}")).unwrap();
                filter.matches(&0, &millis).unwrap()
            };
            let wanted = [millis < bound, millis == bound, millis > bound];
            assert_eq!(["<", "=", ">"].map(meets), wanted, "{field} {text} {millis}");
        }
    }
}

#[test]
fn an_error_gives_its_cause_and_its_place() {
    let fields = tickets().fields();
    for (text, place, cause) in [
        ("votes >", 8, "expected a value, but found the end"),
        ("votes = 1 2", 11, "expected AND, OR or the end, but found `2`"),
        ("(votes = 1", 11, "expected `)`"),
        (
            "label = 'é' OR titel = 1",
            16,
            "no field is named `titel`; the fields are: status, votes, owner, label, score, filed-in",
        ),
        ("votes = 'many'", 9, "for `votes`, expected a number, but found `'many'`"),
        ("votes IN (1, x)", 14, "expected a number"),
        ("label = 5", 9, "expected text in single quotes"),
        ("label = \"bug\"", 9, "single quotes"),
        ("label = 'bug", 9, "this ' is not closed"),
        ("owner = NULL", 9, "use IS NULL"),
        ("status = 'done'", 10, "no Status{New|Open|Closed}"),
        ("votes STARTS WITH 1", 19, "needs text"),
        ("filed-in = (1, 2, 3)", 19, "at most 2 parts"),
        ("label MATCHES 'a'", 1, "no index of words"),
        ("votes ~ 1", 7, "expected a comparison"),
    ] {
        assert_fails(
            fields.filter(text),
            ErrorKind::InvalidInput,
            &[&format!("at character {place}: "), cause],
        );
    }
    for (text, cause) in
        [("votes,", "at character 7"), ("votes up", "found `up`"), ("title", "the fields are")]
    {
        assert_fails(fields.sort(text), ErrorKind::InvalidInput, &[cause]);
    }
}

#[test]
fn chains_may_be_of_any_length_but_not_of_any_depth() {
    let (fields, ticket) = (tickets().fields(), (0, 99_999, None, vec![], None, vec![]));
    let all =
        |joint: &str, part: fn(u32) -> String| Vec::from_iter((0..100_000).map(part)).join(joint);
    for text in [
        all(" OR ", |n| format!("votes = {n}")),
        all(" AND ", |n| format!("NOT votes < {n}")),
        format!("votes IN ({})", all(",", |n| n.to_string())),
        format!("{}votes > 0{}", "NOT (".repeat(64), ")".repeat(64)),
    ] {
        assert!(fields.filter(&text).unwrap().matches(&0, &ticket).unwrap());
    }
    assert_eq!(
        format!("{:?}", fields.sort(&all(",", |_| "label DESC".to_owned())).unwrap()),
        "Sort(label DESC)"
    );
    for opening in ["(", "NOT ", "filed-in = ("] {
        let text = if opening.len() > 4 {
            opening.to_owned() + &"(".repeat(100_000)
        } else {
            opening.repeat(65) + "votes > 0"
        };
        assert_fails(fields.filter(&text), ErrorKind::InvalidInput, &["deeper than 64"]);
    }
}
