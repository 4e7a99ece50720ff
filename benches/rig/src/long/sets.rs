//! Generated texts of the kinds that applications index, in the order of their records.

use std::path::Path;

use anyhow::{Result, ensure};
use fastrand::Rng;

use crate::data::{self, scramble};

/// A kind of text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Set {
    Emails,
    Paths,
    Hex,
    Zones,
}

impl Set {
    pub const ALL: [Self; 4] = [Self::Emails, Self::Paths, Self::Hex, Self::Zones];

    pub fn name(self) -> &'static str {
        match self {
            Self::Emails => "e-mails",
            Self::Paths => "paths",
            Self::Hex => "hex",
            Self::Zones => "zones",
        }
    }

    /// The same `len` texts in every run; `None` if they need the folder of real data and there is none.
    pub fn generate(self, data: Option<&Path>, len: u64) -> Result<Option<Vec<String>>> {
        let rng = &mut Rng::with_seed(self as u64).fork();
        Ok(Some(match (self, data) {
            (Self::Hex, _) => (0..len).map(|_| format!("{:032x}", rng.u128(..))).collect(),
            (_, None) => return Ok(None),
            (Self::Emails, Some(dir)) => emails(&words(dir, str::is_ascii)?, len, rng),
            (Self::Paths, Some(dir)) => paths(&words(dir, |_| true)?, len, rng),
            (Self::Zones, Some(dir)) => {
                // The zone of a random city, so that a few zones are common and most are rare.
                let cities = data::time_zones(dir)?;
                (0..len).map(|_| pick(&cities, rng).key.clone()).collect()
            }
        }))
    }
}

fn pick<'a, T>(items: &'a [T], rng: &mut Rng) -> &'a T {
    &items[rng.usize(..items.len())]
}

/// The word that always goes with this number.
fn word_for(words: &[String], number: u64) -> &str {
    &words[scramble(number) as usize % words.len()]
}

/// The distinct words of the cities' names that `keep` passes, in lower case. They average about 8 bytes.
fn words(dir: &Path, keep: fn(&str) -> bool) -> Result<Vec<String>> {
    let cities = data::cities(dir)?;
    let mut words: Vec<String> = cities
        .iter()
        .flat_map(|city| city.key.split(|letter: char| !letter.is_alphabetic()))
        .filter(|word| word.len() >= 3 && keep(word))
        .map(str::to_lowercase)
        .collect();
    words.sort_unstable();
    words.dedup();
    ensure!(!words.is_empty(), "the cities' names in {} have no words", dir.display());
    Ok(words)
}

/// Two words and a number, at one of 1,000 domains of which a few are common.
fn emails(words: &[String], len: u64, rng: &mut Rng) -> Vec<String> {
    const DOMAINS: f64 = 1000.0;
    const ENDINGS: [&str; 4] = ["mail.com", "post.org", "web.net", "net.co.uk"];
    let email = |_| {
        let domain = DOMAINS.powf(rng.f64()) as u64;
        let (host, ending) = (word_for(words, domain), ENDINGS[domain as usize % ENDINGS.len()]);
        format!("{}.{}{}@{host}-{ending}", pick(words, rng), pick(words, rng), rng.u32(..100))
    };
    (0..len).map(email).collect()
}

/// Files in a tree: 20 projects to a user, 25 folders to a project, and on average 20 files to a folder.
fn paths(words: &[String], len: u64, rng: &mut Rng) -> Vec<String> {
    const PROJECTS: u64 = 20;
    const FOLDERS: u64 = 25;
    const FILES: u64 = 20;
    const EXTENSIONS: [&str; 6] = ["jpg", "pdf", "txt", "json", "html", "rs"];
    let path = |_| {
        let folder = rng.u64(..len.div_ceil(FILES));
        let numbers = [folder / FOLDERS / PROJECTS, folder / FOLDERS, folder];
        let [user, project, folder] =
            [0, 1, 2].map(|depth| word_for(words, numbers[depth] * 3 + depth as u64));
        let (file, number, extension) = (pick(words, rng), rng.u32(..100), pick(&EXTENSIONS, rng));
        format!("/srv/home/{user}/{project}/{folder}/{file}-{number:02}.{extension}")
    };
    (0..len).map(path).collect()
}
