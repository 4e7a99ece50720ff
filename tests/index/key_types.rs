//! Types of other crates, times as values, and the user's types through `custom_key!`.

use std::num::NonZero;
use std::time::{Duration, SystemTime};

use fusion_index::{
    CustomKey, Entry, ErrorKind, FusionIndex, IndexReader, Options, SecondaryIndex, UnixMicros,
    Value, custom_key,
};

use crate::index_of;
use crate::keys::check;
use crate::support::compare::Testable;

/// As [`check`], and as the value of an entry too.
fn check_small<V: Testable + Value, const N: usize>(values: [V; N]) {
    check(values.clone());
    let snapshot =
        index_of((0u8..).zip(values.clone()).map(|(key, value)| (key, (), value))).snapshot();
    assert_eq!(
        snapshot.min_value(..).unwrap().map(|entry| entry.value).as_ref(),
        values.iter().min()
    );
    assert_eq!(
        snapshot.max_value(..).unwrap().map(|entry| entry.value).as_ref(),
        values.iter().max()
    );
}

/// Nanoseconds on both sides of zero and of whole seconds.
#[cfg(any(feature = "jiff", feature = "chrono"))]
fn nanos() -> impl Iterator<Item = i64> {
    let sizes = [0, 1, 999, 1000, 999_999_999, 1_000_000_000, 1_000_000_001, i64::MAX];
    sizes.into_iter().flat_map(|nanos| [nanos, -nanos])
}

#[test]
fn non_zero_numbers_sort_as_numbers() {
    check_small([i64::MAX, -1, 1, i64::MIN].map(|n| NonZero::new(n).unwrap()));
    check([u128::MAX, 1, 256].map(|n| NonZero::new(n).unwrap()));
}

#[test]
#[cfg(feature = "jiff")]
fn the_times_of_jiff_come_back_whole_and_in_order() {
    use jiff::civil::{Date, DateTime, Time, date, time};
    use jiff::{SignedDuration, Timestamp};

    let instants = nanos().map(|nanos| Timestamp::from_nanosecond(nanos.into()).unwrap());
    let instants: Vec<_> = instants.chain([Timestamp::MIN, Timestamp::MAX]).collect();
    for &instant in &instants {
        let back = Timestamp::try_from(UnixMicros::from(instant)).unwrap();
        assert!((0..1000).contains(&(instant.as_nanosecond() - back.as_nanosecond())));
    }
    assert_eq!(Timestamp::try_from(UnixMicros::MAX).unwrap_err().kind(), ErrorKind::InvalidInput);
    check(instants);
    check(
        nanos().map(SignedDuration::from_nanos).chain([SignedDuration::MIN, SignedDuration::MAX]),
    );
    let dates = [Date::MAX, date(2024, 2, 29), date(2023, 12, 31), date(-1, 1, 1), Date::MIN];
    let times = [Time::MAX, time(9, 59, 0, 0), time(10, 0, 0, 1), Time::MIN];
    check_small(dates);
    check_small(times);
    check(dates.into_iter().flat_map(|date| times.map(|time| DateTime::from_parts(date, time))));
}

#[test]
#[cfg(feature = "chrono")]
fn the_times_of_chrono_come_back_whole_and_in_order_with_leap_seconds() {
    use chrono::{DateTime, NaiveDate, NaiveTime, TimeDelta, Utc};

    let around_leap = [(59, 999_999_999), (59, 1_500_000_000), (60, 0)]
        .map(|(seconds, nanos)| DateTime::from_timestamp(seconds, nanos).unwrap());
    assert!(around_leap.map(UnixMicros::from).is_sorted());
    let ends = [DateTime::<Utc>::MIN_UTC, DateTime::<Utc>::MAX_UTC];
    let instants: Vec<_> = nanos().map(DateTime::from_timestamp_nanos).chain(ends).collect();
    for &instant in &instants {
        let back = DateTime::<Utc>::try_from(UnixMicros::from(instant)).unwrap();
        assert!((0..1000).contains(&(instant - back).num_nanoseconds().unwrap()));
    }
    assert!(DateTime::<Utc>::try_from(UnixMicros::MIN).is_err());
    check(instants.iter().chain(&around_leap).map(DateTime::naive_utc));
    check(instants.into_iter().chain(around_leap));
    check(nanos().map(TimeDelta::nanoseconds).chain([TimeDelta::MIN, TimeDelta::MAX]));
    check_small([NaiveDate::MAX, around_leap[0].date_naive(), NaiveDate::MIN]);
    check_small([around_leap[2].time(), around_leap[1].time(), NaiveTime::MIN]);
}

#[test]
#[cfg(feature = "rust_decimal")]
fn decimals_sort_as_numbers_and_equal_ones_are_one_key() {
    use rust_decimal::Decimal;

    let rng = &mut fastrand::Rng::with_seed(1);
    let random = (0..3000).map(|_| {
        let mantissa = rng.i128(1 - (1 << 96)..1 << 96) >> rng.u32(..96);
        let zeros = 10_i128.pow(rng.u32(..12));
        Decimal::from_i128_with_scale(mantissa / zeros * zeros, rng.u32(..=28))
    });
    let written =
        ["1.5", "1.50", "-1.5", "-0.5", "0", "0.00", "100", "0.0000000000000000000000000001"];
    let written = written.map(|text| text.parse::<Decimal>().unwrap());
    check(random.chain(written).chain([Decimal::MIN, Decimal::MAX, -Decimal::ZERO]));
    let index = index_of([(written[1], (), ())]);
    assert_eq!(index.snapshot().nth(0).unwrap().unwrap().key.to_string(), "1.5");
}

#[test]
#[cfg(feature = "rust_decimal")]
fn a_decimal_is_one_key_at_every_scale_that_it_can_be_given() {
    use rust_decimal::Decimal;

    for text in ["0.05", "-0.05", "0", "1", "0.0000000000000000000000000007", "79228162514"] {
        let number: Decimal = text.parse().unwrap();
        let rescaled = (number.scale()..70).map(|scale| {
            let mut same = number;
            same.rescale(scale);
            (same, scale, ())
        });
        let snapshot = index_of(rescaled).snapshot();
        assert_eq!(snapshot.count(number..=number).unwrap(), snapshot.len(), "{text}");
    }
}

#[test]
#[cfg(feature = "chrono")]
fn a_span_beyond_the_range_of_its_type_is_refused_since_it_could_not_be_read_back() {
    use chrono::TimeDelta;

    let index = index_of([((1, Some(TimeDelta::MAX)), (), ())]);
    let beyond = (0_u8, TimeDelta::MAX.checked_mul(2));
    assert!(beyond.1.is_some());
    assert_eq!(index.insert(beyond, (), ()).unwrap_err().kind(), ErrorKind::InvalidInput);
    assert_eq!(index.bulk_load([(beyond, (), ())]).unwrap_err().kind(), ErrorKind::InvalidInput);
    assert_eq!(index.snapshot().range(beyond..).unwrap().map(Result::unwrap).count(), 1);
}

#[test]
fn a_time_as_a_value_rounds_down_to_the_microsecond_and_stops_at_the_ends() {
    let (epoch, nanos) = (SystemTime::UNIX_EPOCH, Duration::from_nanos);
    let times = [epoch - nanos(1100), epoch - nanos(100), epoch + nanos(900), epoch + nanos(1000)];
    assert_eq!(times.map(|time| UnixMicros::from(time).get()), [-2, -1, 0, 1]);
    assert_eq!(SystemTime::try_from(UnixMicros::new(-2)).unwrap(), epoch - nanos(2000));
    check_small([UnixMicros::MAX, UnixMicros::new(-1), UnixMicros::new(1), UnixMicros::MIN]);
    let far = Duration::from_secs(1 << 50);
    assert!(epoch.checked_add(far).is_none_or(|time| UnixMicros::from(time) == UnixMicros::MAX));
    assert!(epoch.checked_sub(far).is_none_or(|time| UnixMicros::from(time) == UnixMicros::MIN));
}

/// An enum called `Status` in a module of its own, made a key by this list.
macro_rules! status {
    ($module:ident, $($variant:ident $(= $number:literal)?),+) => {
        mod $module {
            #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
            pub enum Status {
                $($variant),+
            }
            fusion_index::custom_key!(Status { $($variant $(= $number)?),+ });
        }
    };
}

status!(listed, Open, Shipped);
status!(listed_later, Open, Paid, Shipped);
status!(numbered, Open = 10, Shipped = 30);
status!(numbered_later, Open = 10, Paid = 20, Shipped = 30);

#[test]
fn a_newtype_or_a_plain_enum_is_a_key_in_one_line() {
    #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
    struct Cents(i32);
    custom_key!(Cents(i32));

    check_small([Cents(5), Cents(-5)]);
    check_small([
        listed_later::Status::Shipped,
        listed_later::Status::Open,
        listed_later::Status::Paid,
    ]);
    assert_eq!(numbered::Status::from_repr(20), None);
}

#[test]
fn a_new_variant_is_refused_by_an_index_unless_the_variants_are_numbered() {
    fn open<K: CustomKey>(dir: &tempfile::TempDir) -> fusion_index::Result<FusionIndex<K, u8>> {
        FusionIndex::open(dir, Options::default())
    }
    let [one, other] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    open(&one).unwrap().insert(listed::Status::Shipped, 1, ()).unwrap();
    assert_eq!(open::<listed_later::Status>(&one).unwrap_err().kind(), ErrorKind::TypeMismatch);
    open(&other).unwrap().insert(numbered::Status::Shipped, 1, ()).unwrap();
    let found = open::<numbered_later::Status>(&other).unwrap().snapshot().nth(0).unwrap();
    assert_eq!(found.unwrap().key, numbered_later::Status::Shipped);
}

#[test]
fn an_entry_serializes_by_the_names_of_its_fields() {
    let entry = Entry { key: "a".to_owned(), id: 7u8, value: UnixMicros::new(5) };
    let text = ron::to_string(&entry).unwrap();
    assert_eq!(text, r#"(key:"a",id:7,value:5)"#);
    assert_eq!(ron::from_str(&text), Ok(entry));
}

#[test]
#[cfg(all(feature = "redb", feature = "uuid"))]
fn redb_tables_of_uuids_arrays_non_zero_numbers_and_legacy_options_are_indexed_in_place() {
    use fusion_index::host::{Redb, Store};
    use redb::{Legacy, ReadableDatabase, ReadableTable, TableDefinition};

    type Row =
        ([f32; 2], [&'static str; 2], Option<Legacy<&'static str>>, Option<NonZero<u8>>, (u8,));
    const ROWS: TableDefinition<(uuid::Uuid, NonZero<u32>), Row> = TableDefinition::new("rows");
    let dir = tempfile::tempdir().unwrap();
    let db = std::sync::Arc::new(redb::Database::create(dir.path().join("db")).unwrap());
    let id = |n: u32| (uuid::Uuid::from_u128(n.into()), NonZero::new(n).unwrap());
    let native = ([0.5, -1.0], ["a", "bc"], Some("old"), NonZero::new(3), (9,));
    let txn = db.begin_write().unwrap();
    txn.open_table(ROWS).unwrap().insert(id(1), native).unwrap();
    txn.commit().unwrap();

    let rows = Redb::typed_table(ROWS);
    let by_name = rows.index("name", |row| row.2.clone());
    let store = Store::builder(Redb::new(db.clone()), dir.path().join("index")).index(&by_name);
    let store = store.open().unwrap();
    let found = store.read().unwrap().find_one(&by_name, &Some("old".to_owned())).unwrap();
    let (found, row) = found.unwrap();
    assert_eq!(found, id(1));
    let mut txn = store.begin().unwrap();
    txn.put(&rows, &id(2), &row).unwrap();
    txn.commit().unwrap();
    let table = db.begin_read().unwrap().open_table(ROWS).unwrap();
    assert_eq!(table.get(id(2)).unwrap().unwrap().value(), native);
}

/// An index that was made with one of these must go on opening.
#[test]
#[cfg(all(feature = "jiff", feature = "chrono", feature = "rust_decimal"))]
fn the_stored_description_of_each_type_never_changes() {
    fn check_stored_as<K: fusion_index::Key>(description: &str) {
        let bytes = fusion_index::SegmentBuilder::<K, (), (), _>::new(Vec::new()).finish().unwrap();
        let error = fusion_index::Segment::<(), ()>::from_bytes(bytes).unwrap_err().to_string();
        assert!(error.contains(&format!("<{description}, (), ()>")), "{error}");
    }
    check_stored_as::<(NonZero<u8>, UnixMicros)>("(NonZero as u8, UnixMicros as i64)");
    check_stored_as::<listed::Status>("Status{Open|Shipped} as u8");
    check_stored_as::<rust_decimal::Decimal>("Decimal as (i128, i128)");
    check_stored_as::<jiff::Timestamp>("jiff::Timestamp as SystemTime");
    check_stored_as::<jiff::SignedDuration>("jiff::SignedDuration as (i64, i32)");
    check_stored_as::<jiff::civil::DateTime>(
        "jiff::DateTime as (jiff::Date as (i16, i8, i8), jiff::Time as (i8, i8, i8, i32))",
    );
    check_stored_as::<chrono::DateTime<chrono::Utc>>("chrono::DateTime<Utc> as SystemTime");
    check_stored_as::<chrono::TimeDelta>("chrono::TimeDelta as (i64, i32)");
    check_stored_as::<chrono::NaiveDateTime>(
        "chrono::NaiveDateTime as (chrono::NaiveDate as (i32, u8, u8), chrono::NaiveTime as (u8, u8, u8, u32))",
    );
}
