//! Every key type is printed as documented, and read back from what was printed.

use std::cmp::Reverse;
use std::time::{Duration, UNIX_EPOCH};

use fusion_index::{CustomKey, FusionIndex, Key, Options, SecondaryIndex};
use tempfile::TempDir;

use crate::{assert_misuse, scan};

/// An index of ascending keys, whose ids are their ranks.
struct Keys(TempDir);

impl Keys {
    /// Each row is a key, its text and its JSON. Both forms must be printed, and must find it again.
    fn checked<K: Key>(rows: Vec<(K, &str, &str)>) -> Self {
        let dir = TempDir::new().unwrap();
        let index = FusionIndex::<K, u32>::open(dir.path(), Options::default()).unwrap();
        let mut forms = Vec::new();
        for (id, (key, text, json)) in (0..).zip(rows) {
            index.insert(key, id, ()).unwrap();
            forms.push([text, json]);
        }
        index.close().unwrap();
        Self(dir).check(&forms)
    }

    fn check(self, forms: &[[&str; 2]]) -> Self {
        let (texts, objects) = (scan(self.0.path(), &[]), scan(self.0.path(), &["--json"]));
        assert_eq!((texts.len(), objects.len()), (forms.len(), forms.len()));
        for (id, [text, json]) in forms.iter().enumerate() {
            assert_eq!(texts[id], format!("{text}\t{id}"));
            assert_eq!(objects[id], format!(r#"{{"key":{json},"id":{id}}}"#));
            assert_eq!(self.ids(&["--key", text]), [id], "{text}");
            assert_eq!(self.ids(&["--key", json]), [id], "{json}");
            assert_eq!(self.ids(&["--after", text]), Vec::from_iter(id + 1..forms.len()), "{text}");
        }
        self
    }

    #[track_caller]
    fn ids(&self, options: &[&str]) -> Vec<usize> {
        let id = |line: &String| line.split_once('\t').unwrap().1.parse().unwrap();
        scan(self.0.path(), options).iter().map(id).collect()
    }

    #[track_caller]
    fn refuses(&self, flag: &str, text: &str, message: &str) {
        assert_misuse(self.0.path(), &["scan", ".", flag, text], message);
    }
}

#[test]
fn integers_of_every_width() {
    let signed = "-128,-32768,-2147483648,-9223372036854775808";
    let unsigned = "255,65535,4294967295,18446744073709551615";
    let text = |parts: &str| format!("({})", parts.replace(',', ", "));
    let keys = Keys::checked(vec![(
        (
            (i8::MIN, i16::MIN, i32::MIN, i64::MIN),
            (u8::MAX, u16::MAX, u32::MAX, u64::MAX),
            i128::MIN,
            u128::MAX,
        ),
        &format!("({}, {}, {}, {})", text(signed), text(unsigned), i128::MIN, u128::MAX),
        &format!(r#"[[{signed}],[{unsigned}],"{}","{}"]"#, i128::MIN, u128::MAX),
    )]);
    assert_eq!(keys.ids(&["--key", &format!("({signed}), (255)")]), [0]);
    keys.refuses("--key", "((-129))", "expected an integer from -128 to 127, found '-129'");
    keys.refuses("--key", &format!("(({signed}), (-1))"), "from 0 to 255");
    keys.refuses("--key", "((1), (2))", "only the last part given may be incomplete");
}

#[test]
fn floats() {
    let keys = Keys::checked(vec![
        (f64::NEG_INFINITY, "-inf", r#""-inf""#),
        (-1.5, "-1.5", "-1.5"),
        (0.0, "0.0", "0.0"),
        (5e-324, "5e-324", "5e-324"),
        (1e300, "1e300", "1e300"),
        (f64::INFINITY, "inf", r#""inf""#),
        (f64::NAN, "NaN", r#""NaN""#),
    ]);
    assert_eq!(keys.ids(&["--key", "-0"]), [2]);
    keys.refuses("--from", "", "expected a number");
    keys.refuses("--prefix", "1", "use --key");
}

#[test]
fn strings() {
    let row = |key: &str, both| (key.to_owned(), both, both);
    let keys = Keys::checked(vec![
        row("", r#""""#),
        row("\0\u{1}\t\n\u{1b}[2J", r#""\u0000\u0001\t\n\u001b[2J""#),
        row(" a, (b) ", r#"" a, (b) ""#),
        row("\"\\", r#""\"\\""#),
        row("San", r#""San""#),
        row("San José", r#""San José""#),
        row("Santos", r#""Santos""#),
        ("\u{9b}\u{202e}".to_owned(), r#""\u009b\u202e""#, "\"\u{9b}\u{202e}\""),
        row("दिल्ली😀", r#""दिल्ली😀""#),
    ]);
    assert_eq!(keys.ids(&["--key", " a, (b) "]), [2]);
    assert_eq!(keys.ids(&["--key", r#""दिल्ली\ud83d\ude00""#]), [8]);
    assert_eq!(keys.ids(&["--prefix", "San"]), [4, 5, 6]);
    assert_eq!(keys.ids(&["--prefix", "San "]), [5]);
    assert_eq!(keys.ids(&["--prefix", r#""\u0000""#]), [1]);
    assert_eq!(keys.ids(&["--prefix", "San", "--after", "San", "--limit", "1"]), [5]);
    assert_eq!(keys.ids(&["--prefix", ""]).len(), 9);
    keys.refuses("--key", r#""San\""#, "a quote is not closed");
    keys.refuses("--key", r#""\q""#, "not a JSON string");
    keys.refuses("--key", r#""San" José"#, "'José' is left over");
    keys.refuses("--below", "1", "this index has none");
}

#[test]
fn leading_parts_and_descending_strings() {
    let key = |code: &str, name: &str| (code.to_owned(), Reverse(name.to_owned()));
    let keys = Keys::checked(vec![
        (key("EWR", "a"), r#"("EWR", "a")"#, r#"["EWR","a"]"#),
        (key("JFK", "b, c"), r#"("JFK", "b, c")"#, r#"["JFK","b, c"]"#),
        (key("JFK", "b"), r#"("JFK", "b")"#, r#"["JFK","b"]"#),
        (key("JFK", ""), r#"("JFK", "")"#, r#"["JFK",""]"#),
        (key("JFKX", "z"), r#"("JFKX", "z")"#, r#"["JFKX","z"]"#),
    ]);
    for leading in ["JFK", "JFK,", "(JFK)", r#"("JFK",)"#, r#" [ "JFK" ] "#] {
        assert_eq!(keys.ids(&["--key", leading]), [1, 2, 3], "{leading}");
    }
    assert_eq!(keys.ids(&["--from", "JFK"]), [1, 2, 3, 4]);
    assert_eq!(keys.ids(&["--after", "JFK"]), [4]);
    assert_eq!(keys.ids(&["--to", "JFK"]), [0, 1, 2, 3]);
    assert_eq!(keys.ids(&["--before", "JFK"]), [0]);
    assert_eq!(keys.ids(&["--prefix", "JFK"]), [1, 2, 3, 4]);
    assert_eq!(keys.ids(&["--prefix", "JFK, b"]), [1, 2]);
    assert_eq!(keys.ids(&["--from", "JFK,b", "--to", "JFK"]), [2, 3]);
    keys.refuses("--key", "JFK,b,c", "'c' is left over");
    keys.refuses("--key", "(JFK, b", "expected ')' at the end");
    keys.refuses("--key", "", "expected a part");
}

#[derive(Clone)]
struct Grade(Option<Option<u8>>);

impl CustomKey for Grade {
    const NAME: &'static str = "Grade";
    type Repr = Option<Option<u8>>;
    fn to_repr(&self) -> Self::Repr {
        self.0
    }
    fn from_repr(repr: Self::Repr) -> Option<Self> {
        Some(Self(repr))
    }
}

#[test]
fn options_and_small_types_in_one_word() {
    let keys = Keys::checked(vec![
        (
            (Reverse(Grade(Some(Some(255)))), false, (), ','),
            r#"(255, false, (), ",")"#,
            r#"[255,false,[],","]"#,
        ),
        (
            (Reverse(Grade(Some(None))), false, (), ' '),
            r#"(Some(None), false, (), " ")"#,
            r#"[{"some":null},false,[]," "]"#,
        ),
        (
            (Reverse(Grade(None)), false, (), '\n'),
            r#"(None, false, (), "\n")"#,
            r#"[null,false,[],"\n"]"#,
        ),
        (
            (Reverse(Grade(None)), true, (), 'é'),
            r#"(None, true, (), "é")"#,
            r#"[null,true,[],"é"]"#,
        ),
    ]);
    assert_eq!(keys.ids(&["--key", "None"]), [2, 3]);
    assert_eq!(keys.ids(&["--key", "Some(Some(255))"]), [0]);
    assert_eq!(keys.ids(&["--prefix", "None,true"]), [3]);
    keys.refuses("--key", "None,yes", "as (Reverse<Grade as Option<Option<u8>>>, bool, (), char)");
    keys.refuses("--key", "None,true,(),ab", "one character");
}

#[test]
fn bytes_and_optional_strings() {
    let keys = Keys::checked(vec![
        (([0, 1], vec![], None, 0.1f32), "(0x0001, 0x, None, 0.1)", r#"["0x0001","0x",null,0.1]"#),
        (
            ([0, 1], vec![], Some("None".to_owned()), f32::NAN),
            r#"(0x0001, 0x, "None", NaN)"#,
            r#"["0x0001","0x","None","NaN"]"#,
        ),
        (
            ([255, 255], vec![0, 255], None, -2.0),
            "(0xffff, 0x00ff, None, -2.0)",
            r#"["0xffff","0x00ff",null,-2.0]"#,
        ),
    ]);
    assert_eq!(keys.ids(&["--prefix", "0xFF"]), [2]);
    assert_eq!(keys.ids(&["--prefix", "0xffff,0x00"]), [2]);
    assert_eq!(keys.ids(&["--prefix", "0x0001,0x,No"]), [1]);
    for wrong in ["0xff", "0xffffff", "0xfff", "ffff", "0x+f+f", "0xéé"] {
        keys.refuses("--key", wrong, "two hex digits for each of 2 bytes");
    }
    keys.refuses("--prefix", "0xffffff", "each of 2 bytes");
}

#[test]
fn times_and_durations() {
    let (half, seconds) = (Duration::from_millis(500), Duration::from_secs);
    let keys = Keys::checked(vec![
        (
            (UNIX_EPOCH - half, Duration::ZERO),
            "(1969-12-31T23:59:59.5Z, 0s)",
            r#"["1969-12-31T23:59:59.5Z","0s"]"#,
        ),
        (
            (UNIX_EPOCH + seconds(1_372_939_200), seconds(100) + half),
            "(2013-07-04T12:00:00Z, 100.5s)",
            r#"["2013-07-04T12:00:00Z","100.5s"]"#,
        ),
        (
            (UNIX_EPOCH + seconds(400_000_000_000), Duration::MAX),
            "(400000000000s, 18446744073709551615.999999999s)",
            r#"["400000000000s","18446744073709551615.999999999s"]"#,
        ),
    ]);
    for noon in ["2013-07-04T08:00:00-04:00", "2013-07-04 12:00", "1372939200s"] {
        assert_eq!(keys.ids(&["--key", noon]), [1], "{noon}");
    }
    assert_eq!(keys.ids(&["--key", "-0.5s"]), [0]);
    assert_eq!(keys.ids(&["--from", "2013-07-04", "--before", "2013-07-05"]), [1]);
    for wrong in ["20130704", "2013-02-30", "s", "0.0000000001s", "9223372036854775808s"] {
        keys.refuses("--key", wrong, "expected a time");
    }
    keys.refuses("--key", "0s,-1s", "expected seconds");
}

#[cfg(feature = "uuid")]
#[test]
fn uuids() {
    let text = "00112233-4455-6677-8899-aabbccddeeff";
    let keys =
        Keys::checked(vec![(uuid::Uuid::parse_str(text).unwrap(), text, &format!("\"{text}\""))]);
    keys.refuses("--key", &text[2..], "32 hex digits");
}
