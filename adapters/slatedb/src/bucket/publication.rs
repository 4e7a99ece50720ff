//! The row that lists the published files: a byte of format, postcard, and an XXH3 of both.

use std::path::{Component, Path};

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::host::{Keyspace, SlateSnapshot, SlateTransaction};
use crate::{Error, ErrorKind, Result};

const KEY: &[u8] = b"published";
const FORMAT: u8 = 1;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Publication {
    pub(crate) indexes: Vec<IndexFiles>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct IndexFiles {
    pub(crate) name: String,
    pub(crate) files: Vec<DataFile>,
    pub(crate) manifest_name: String,
    pub(crate) manifest: Vec<u8>,
}

/// A file of an index, and the objects that hold it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct DataFile {
    pub(crate) name: String,
    pub(crate) len: u64,
    /// XXH3. Two writers choose the same names, and a CRC cannot tell apart files that end in theirs.
    pub(crate) hash: u128,
    /// The epoch of the writer that uploaded it.
    pub(crate) epoch: u64,
    /// Random, so that a request that arrives late can never hit a later upload.
    pub(crate) upload: u64,
}

impl Publication {
    pub(crate) fn read(snapshot: &SlateSnapshot) -> Result<Option<Self>> {
        snapshot.value(&Keyspace::own(), KEY)?.map(|row| Self::decode(&row)).transpose()
    }

    pub(crate) fn write(&self, txn: &mut SlateTransaction<'_>) -> postcard::Result<()> {
        self.encode().map(|row| txn.set(&Keyspace::own(), KEY, Some(&row)))
    }

    /// Each file with the name of its index.
    pub(crate) fn files(&self) -> impl Iterator<Item = (&str, &DataFile)> {
        self.indexes.iter().flat_map(|index| index.files.iter().map(|file| (&*index.name, file)))
    }

    fn encode(&self) -> postcard::Result<Vec<u8>> {
        let mut row = postcard::to_extend(self, vec![FORMAT])?;
        row.extend(xxh3_64(&row).to_le_bytes());
        Ok(row)
    }

    fn decode(row: &[u8]) -> Result<Self> {
        let damaged = || Error::new(ErrorKind::Damaged, "the list of published files is damaged");
        let sound =
            row.split_last_chunk().filter(|(body, hash)| xxh3_64(body).to_le_bytes() == **hash);
        match sound.ok_or_else(damaged)?.0 {
            [FORMAT, body @ ..] => {
                postcard::from_bytes(body).ok().filter(Self::has_plain_names).ok_or_else(damaged)
            }
            [format, ..] if *format > FORMAT => {
                let message =
                    format!("the bucket has format {format}; this release reads {FORMAT}");
                Err(Error::new(ErrorKind::NewerFormat, message))
            }
            _ => Err(damaged()),
        }
    }

    /// The names become local paths, so none may lead out of its folder.
    fn has_plain_names(&self) -> bool {
        let of_indexes = self.indexes.iter().flat_map(|index| [&index.name, &index.manifest_name]);
        of_indexes.chain(self.files().map(|(_, file)| &file.name)).all(|name| {
            Path::new(name).components().next() == Some(Component::Normal(name.as_ref()))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_file(name: &str) -> Publication {
        let file = DataFile { name: name.to_owned(), len: 1, hash: 2, epoch: 3, upload: 4 };
        let (name, manifest_name) = ("i".to_owned(), "m".to_owned());
        let index = IndexFiles { name, files: vec![file], manifest_name, manifest: vec![5] };
        Publication { indexes: vec![index] }
    }

    fn sealed(body: &[u8]) -> Vec<u8> {
        [body, &xxh3_64(body).to_le_bytes()].concat()
    }

    #[test]
    fn the_bytes_of_format_1_stay_readable_and_a_later_format_is_named() {
        let mut body = *b"\x01\x01\x01i\x01\x01f\x01\x02\x03\x04\x01m\x01\x05";
        assert_eq!(Publication::decode(&sealed(&body)).unwrap(), with_file("f"));
        body[0] = 2;
        assert_eq!(Publication::decode(&sealed(&body)).unwrap_err().kind(), ErrorKind::NewerFormat);
    }

    #[test]
    fn any_altered_or_shortened_row_is_damaged() {
        let row = with_file("f").encode().unwrap();
        for at in 0..row.len() {
            let mut altered = row.clone();
            altered[at] ^= 2;
            for bad in [&altered, &row[..at]] {
                assert_eq!(Publication::decode(bad).unwrap_err().kind(), ErrorKind::Damaged);
            }
        }
    }

    #[test]
    fn a_name_that_leaves_its_folder_is_damage() {
        for name in ["", ".", "..", "../f", "/f", "a/b", "a/"] {
            let row = with_file(name).encode().unwrap();
            assert_eq!(Publication::decode(&row).unwrap_err().kind(), ErrorKind::Damaged, "{name}");
        }
    }
}
