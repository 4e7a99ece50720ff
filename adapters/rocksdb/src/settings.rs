//! Finding the settings under which an index would go wrong without an error.
//!
//! The crate `rocksdb` has no getters for them. RocksDB writes them to the file `OPTIONS-n` in the
//! database's folder whenever it opens or a family is added, so they are read from there.

use std::path::{Path, PathBuf};
use std::{fmt, fs, io};

use fusion_index::host::BoxError;

const BYTEWISE: &str = "leveldb.BytewiseComparator";
const REVERSE: &str = "rocksdb.ReverseBytewiseComparator";
const NONE: &str = "nullptr";

/// A setting, whether a value of it is safe, and what any other does.
type Rule = (&'static str, fn(&str) -> bool, &'static str);

const DATABASE_RULES: [Rule; 4] = [
    ("unordered_write", |v| v == "false", "lets a snapshot change"),
    ("best_efforts_recovery", |v| v == "false", "recovers each family to a different commit"),
    ("wal_recovery_mode", |v| v != "kSkipAnyCorruptedRecords", "can lose a commit amid others"),
    ("wal_filter", |v| v == NONE, "can drop or change commits when the database is opened"),
];

/// Under this setting in any one family, RocksDB takes no snapshots of the others either.
const NO_SNAPSHOTS: &str = "inplace_update_support=true";

const FAMILY_RULES: [Rule; 7] = [
    ("compaction_filter", |v| v == NONE, "changes records behind the index's back"),
    ("compaction_filter_factory", |v| v == NONE, "changes records behind the index's back"),
    ("compaction_style", |v| v != "kCompactionStyleFIFO", "drops records behind the index's back"),
    ("merge_operator", |v| v == NONE, "changes records without showing them to the index"),
    ("comparator", |v| v == BYTEWISE || v == REVERSE, "may take two ids as one"),
    // A cuckoo table ignores snapshots, and a plain table cannot be walked backwards.
    ("table_factory", |v| v.contains("BlockBasedTable"), "lacks snapshots or ranges"),
    ("enable_blob_direct_write", |v| v == "false", "cannot recover its values after a crash"),
];

/// The text of the latest options file.
pub(crate) struct Settings(String);

impl Settings {
    pub(crate) fn read(folder: &Path) -> Result<Self, BoxError> {
        let missing = || io::Error::new(io::ErrorKind::NotFound, "it has no OPTIONS file");
        let latest = || -> io::Result<String> {
            let mut files = Vec::new();
            for entry in fs::read_dir(folder)? {
                let name = entry?.file_name();
                let number = name.to_str().and_then(|name| name.strip_prefix("OPTIONS-"));
                files.extend(number.and_then(|n| n.parse::<u64>().ok()).map(|n| (n, name.clone())));
            }
            let (_, name) = files.into_iter().max().ok_or_else(missing)?;
            Ok(String::from_utf8_lossy(&fs::read(folder.join(name))?).into_owned())
        };
        latest().map(Self).map_err(|cause| Unreadable { folder: folder.to_owned(), cause }.into())
    }

    pub(crate) fn check_database(&self) -> Result<(), BoxError> {
        if self.0.lines().any(|line| line.trim() == NO_SNAPSHOTS) {
            let harm = "turns off the snapshots of the whole database";
            return Err(format!("a column family has {NO_SNAPSHOTS}, which {harm}").into());
        }
        self.check("[DBOptions]", "the database", &DATABASE_RULES)
    }

    pub(crate) fn check_family(&self, name: &str) -> Result<(), BoxError> {
        self.check(&family_heading(name), &format!("column family \"{name}\""), &FAMILY_RULES)
    }

    /// Whether opening passes over a damaged stretch of the write-ahead log in silence, and replays the
    /// commits after it. Records can then be lost whose entries are in the indexes, with no trace.
    pub(crate) fn skips_damage(&self) -> bool {
        self.section("[DBOptions]").any(|setting| setting == ("paranoid_checks", "false"))
    }

    pub(crate) fn is_bytewise(&self, family: &str) -> bool {
        self.section(&family_heading(family)).any(|setting| setting == ("comparator", BYTEWISE))
    }

    fn check(&self, heading: &str, what: &str, rules: &[Rule]) -> Result<(), BoxError> {
        if self.section(heading).next().is_none() {
            return Err(format!("cannot check the settings of {what}: none are on file").into());
        }
        for (setting, value) in self.section(heading) {
            let broken =
                rules.iter().find(|(name, is_safe, _)| *name == setting && !is_safe(value));
            if let Some((_, _, harm)) = broken {
                return Err(format!("{what} has {setting}={value}, which {harm}").into());
            }
        }
        Ok(())
    }

    fn section(&self, heading: &str) -> impl Iterator<Item = (&str, &str)> {
        let lines = self.0.lines().map(str::trim).skip_while(move |line| *line != heading).skip(1);
        lines.take_while(|line| !line.starts_with('[')).filter_map(|line| line.split_once('='))
    }
}

/// The failure to read the options file of the database in `folder`.
#[derive(Debug)]
struct Unreadable {
    folder: PathBuf,
    cause: io::Error,
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (folder, cause) = (self.folder.display(), &self.cause);
        write!(f, "cannot check the settings of {folder}: {cause}; see `RocksDb::unchecked`")
    }
}

impl std::error::Error for Unreadable {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        Some(&self.cause)
    }
}

/// With the escapes of RocksDB's `EscapeOptionString`.
fn family_heading(name: &str) -> String {
    let escaped = name.replace('\\', "\\\\").replace('#', "\\#").replace(':', "\\:");
    format!("[CFOptions \"{}\"]", escaped.replace('\n', "\\n").replace('\r', "\\r"))
}
