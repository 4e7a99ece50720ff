//! What is done to the store and the files behind the back of the plug-in.

use fastrand::Rng;
use fusion_index::host::Codec;

use super::mishap::Image;
use super::oracle::{ALL, set_bypassed};
use super::store::Name;
use super::world::World;
use crate::declared::Fields;
use crate::queries::Record;

impl World {
    /// Puts a record, a row that is none, or nothing under one id.
    pub fn write_natively(&mut self, rng: &mut Rng) {
        let (id, kind, mut row) = (self.draw_id(rng), rng.u8(..4), Vec::new());
        if kind > 1 {
            Fields.encode(&Record::draw(rng), &mut row).unwrap();
        }
        self.ever_bypassed.insert(id);
        self.host.write_natively(|tables| {
            tables.set(Name::Records, &id.to_be_bytes(), (kind > 0).then_some(&row));
            set_bypassed(tables, id, ALL);
        });
    }

    /// Alters, cuts short or removes a row of the change log.
    pub fn damage_log(&mut self, rng: &mut Rng) {
        let latest = self.host.latest();
        let log = latest.rows(Name::Log);
        let Some((key, row)) = rng.choice(log) else { return };
        let row = spoiled(row, rng);
        // To take the last row off is to have its commit bypass the plug-in.
        let hides_commit = row.is_none() && log.keys().next_back() == Some(key);
        self.host.write_natively(|tables| tables.set(Name::Log, key, row.as_deref()));
        if hides_commit {
            self.ever_bypassed.extend(Vec::from_iter(self.ids()));
            self.recall_bypassed();
        }
        self.is_tampered = true;
    }

    /// Alters, cuts short or removes a file, while the program is down.
    pub fn damage_file(&mut self, rng: &mut Rng) {
        let mut image = Image::of(&self.fs, &self.host);
        let Some((path, bytes)) = rng.choice(image.disk.contents()) else { return };
        match spoiled(&bytes, rng) {
            Some(bytes) => image.disk.put_synced(&path, &bytes),
            None => image.disk.remove(&path).unwrap(),
        }
        self.restart(image);
        self.is_tampered = true;
    }

    /// Puts back the store as it was in the backup, under the open indexes, as a savepoint does.
    pub fn restore_store(&mut self) {
        let backup = self.backup.history.last().unwrap().clone();
        self.host.write_natively(|tables| *tables = backup);
        self.recall_bypassed();
        self.is_tampered = true;
    }

    /// Puts back the files as they were in the backup, while the program is down.
    pub fn restore_files(&mut self) {
        self.restart(Image { disk: self.backup.disk.clone(), history: self.host.history() });
        self.recall_bypassed();
        self.is_tampered = true;
    }

    /// A write that the log never had can come back with old files, or be undone under new ones.
    /// The store is synced, so that a power cut cannot take the note and leave its cause.
    fn recall_bypassed(&self) {
        self.host.write_natively(|tables| {
            self.ever_bypassed.iter().for_each(|&id| set_bypassed(tables, id, ALL));
        });
        if !self.ever_bypassed.is_empty() {
            self.host.sync();
        }
    }
}

fn spoiled(bytes: &[u8], rng: &mut Rng) -> Option<Vec<u8>> {
    let (mut bytes, at) = (bytes.to_vec(), rng.choice(0..bytes.len())?);
    match rng.u8(..4) {
        0 => return None,
        1 => bytes.truncate(at),
        _ => bytes[at] ^= 1 << rng.u8(..8),
    }
    Some(bytes)
}
