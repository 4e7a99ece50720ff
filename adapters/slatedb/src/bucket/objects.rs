//! Moving index files to and from the bucket, as `PATH/fusion-index/EPOCH/UPLOAD-PART`.
//!
//! A file is cut into objects, where a multipart upload could have served, because the parts that
//! a killed writer leaves of one of those show in no listing, and are paid for all the same.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt, stream};
use slatedb::object_store::path::Path;
use slatedb::object_store::{self, ObjectMeta, ObjectStore, ObjectStoreExt};
use xxhash_rust::xxh3::Xxh3;

use super::DataFile;
use crate::runtime::{wait, within};
use crate::{Config, Error, ErrorKind, Result};

/// Part of the format.
const OBJECT_BYTES: u64 = 8 << 20;
/// This many objects are in memory and under way at a time.
const AT_ONCE: usize = 4;
/// This many deletions are under way at a time.
const DELETERS: usize = 16;
/// The pauses before each further attempt at a request.
const PAUSES: [Duration; 2] = [Duration::from_millis(50), Duration::from_millis(250)];

#[derive(Clone)]
pub(crate) struct Objects {
    bucket: Arc<dyn ObjectStore>,
    root: Path,
    timeout: Duration,
}

impl Objects {
    pub(crate) fn new(config: &Config) -> Self {
        let root = config.path.clone().join("fusion-index");
        Self { bucket: Arc::clone(&config.bucket), root, timeout: config.timeout }
    }

    /// The name and size of each object of `file`.
    pub(crate) fn of(&self, file: &DataFile) -> impl Iterator<Item = (Path, u64)> + use<> {
        let (folder, len, upload) =
            (self.root.clone().join(file.epoch.to_string()), file.len, file.upload);
        (0..len.div_ceil(OBJECT_BYTES)).map(move |part| {
            let size = OBJECT_BYTES.min(len - part * OBJECT_BYTES);
            (folder.clone().join(format!("{upload:016x}-{part}")), size)
        })
    }

    /// The epoch of the writer that made an object. `None` if it is not named as ours are.
    pub(crate) fn epoch_of(&self, object: &Path) -> Option<u64> {
        object.prefix_match(&self.root)?.next()?.as_ref().parse().ok()
    }

    pub(crate) fn upload(
        &self,
        name: &str,
        bytes: &[u8],
        epoch: u64,
        upload: u64,
    ) -> Result<DataFile> {
        let (name, len) = (name.to_owned(), bytes.len() as u64);
        let (mut file, mut hasher) = (DataFile { name, len, hash: 0, epoch, upload }, Xxh3::new());
        let mut parts = self.of(&file).zip(bytes.chunks(OBJECT_BYTES as usize)).peekable();
        while parts.peek().is_some() {
            let puts = parts.by_ref().take(AT_ONCE).map(|((object, _), part)| {
                let part = Bytes::copy_from_slice(part);
                hasher.update(&part);
                self.clone().request(move |bucket| {
                    let (object, part) = (object.clone(), part.clone());
                    async move { bucket.put(&object, part.into()).await }
                })
            });
            wait(try_join_all(puts))?;
        }
        file.hash = hasher.digest128();
        Ok(file)
    }

    /// Passes the bytes of `file` to `take`, in order. They are sound only if this succeeds.
    pub(crate) fn download(
        &self,
        file: &DataFile,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        let (mut objects, mut hasher) = (self.of(file).peekable(), Xxh3::new());
        while objects.peek().is_some() {
            let gets = objects.by_ref().take(AT_ONCE).map(|(object, _)| {
                self.clone().request(move |bucket| {
                    let object = object.clone();
                    async move { bucket.get(&object).await?.bytes().await }
                })
            });
            for part in wait(try_join_all(gets))? {
                hasher.update(&part);
                take(&part)?;
            }
        }
        if hasher.digest128() != file.hash {
            let message =
                format!("objects {}/{}/{:016x}-* are altered", self.root, file.epoch, file.upload);
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        Ok(())
    }

    pub(crate) fn list(&self) -> Result<Vec<ObjectMeta>> {
        let root = self.root.clone();
        wait(self.clone().request(move |bucket| bucket.list(Some(&root)).try_collect()))
    }

    pub(crate) fn delete(&self, objects: &[Path]) -> Result<()> {
        // Not every bucket can delete many objects in one request, and publishing waits for this.
        let shares = objects.chunks(objects.len().div_ceil(DELETERS).max(1)).map(|share| {
            let share = share.to_vec();
            self.clone().request(move |bucket| {
                let deleted = bucket.delete_stream(stream::iter(share.clone()).map(Ok).boxed());
                deleted
                    .map(|outcome| match outcome {
                        Ok(_) | Err(object_store::Error::NotFound { .. }) => Ok(()),
                        Err(error) => Err(error),
                    })
                    .try_collect::<()>()
            })
        });
        wait(try_join_all(shares)).map(drop)
    }

    /// Every request here may be repeated, so one that took effect and reported failure does no harm.
    async fn request<T, F: Future<Output = object_store::Result<T>>>(
        self,
        send: impl Fn(Arc<dyn ObjectStore>) -> F,
    ) -> Result<T> {
        for pause in PAUSES {
            match within(self.timeout, send(Arc::clone(&self.bucket))).await {
                Err(error) if error.kind() == ErrorKind::Unavailable => {}
                outcome => return outcome,
            }
            tokio::time::sleep(pause).await;
        }
        within(self.timeout, send(self.bucket)).await
    }
}

#[cfg(test)]
mod tests {
    use slatedb::object_store::memory::InMemory;

    use super::*;

    #[test]
    fn a_file_of_more_objects_than_go_at_once_comes_back_whole() {
        let objects = Objects::new(&Config::new(Arc::new(InMemory::new()), "db"));
        // Its length does not divide that of an object, so no two objects are alike.
        let bytes = Vec::from_iter(0..=250).repeat(AT_ONCE * OBJECT_BYTES as usize / 251 + 1);
        let file = objects.upload("f", &bytes, 7, 0xab).unwrap();
        let last = objects.list().unwrap().pop().unwrap();
        assert_eq!(last.location.as_ref(), "db/fusion-index/7/00000000000000ab-4");

        let mut copy = Vec::new();
        let append = |part: &[u8]| {
            copy.extend_from_slice(part);
            Ok(())
        };
        objects.download(&file, append).unwrap();
        assert!(copy == bytes);
    }
}
