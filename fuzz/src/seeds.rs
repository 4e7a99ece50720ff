//! Replays the seeds as plain tests, which need no instrumented build.

use std::fs;
use std::path::Path;

/// Set this to a folder of corpora, to replay all of those instead.
const OTHER_CORPUS: &str = "FUZZ_CORPUS";

fn replay(name: &str, target: fn(&[u8])) {
    let (corpus, prefix) = match std::env::var_os(OTHER_CORPUS) {
        Some(corpus) => (corpus.into(), ""),
        None => (Path::new(env!("CARGO_MANIFEST_DIR")).join("corpus"), "seed-"),
    };
    let files = fs::read_dir(corpus.join(name)).unwrap().map(Result::unwrap);
    let seeds =
        Vec::from_iter(files.filter(|file| file.file_name().to_string_lossy().starts_with(prefix)));
    assert!(!seeds.is_empty(), "{name} has no seeds");
    for seed in seeds {
        println!("{}", seed.path().display());
        target(&fs::read(seed.path()).unwrap());
    }
}

macro_rules! replays {
    ($($target:ident)*) => {$(
        #[test]
        fn $target() {
            replay(stringify!($target), crate::$target);
        }
    )*};
}

replays!(filters fusion_tree host keys lists manifest min_trees operations segment segment_sets);
