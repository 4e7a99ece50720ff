//! The versions of the stores that the crate allows.

/// An older one may lose what the plug-in relies on: fjall before 3.1.11 flushed a keyspace without
/// syncing its journal. After a `cargo update`, raise the floor or test the old one.
#[test]
fn the_floor_of_each_store_is_the_version_that_is_tested() {
    let (manifest, lock) = (include_str!("../../Cargo.toml"), include_str!("../../Cargo.lock"));
    for store in ["redb", "fjall", "heed"] {
        let (_, rest) = manifest.split_once(&format!("\n{store} = {{ version = \"")).unwrap();
        let (floor, _) = rest.split_once('"').unwrap();
        let (is_exact, floor) = (floor.starts_with('='), floor.trim_start_matches('='));
        assert!(is_exact || store != "fjall", "another fjall may lack the adapter's hidden calls");
        let lines: Vec<_> = lock.lines().collect();
        let tested = [format!("name = \"{store}\""), format!("version = \"{floor}\"")];
        assert!(lines.windows(2).any(|pair| pair == tested), "{store} {floor} is not tested");
    }
}
