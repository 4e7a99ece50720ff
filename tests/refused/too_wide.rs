//! Does not build. `.ci/run` checks that the compiler points at each marked line, and at no other.

use fusion_index::host::{Postcard, Redb};
use fusion_index::{FusionIndex, Options, Segment, SegmentBuilder, Snapshot};

fn main() {
    let options = Options::default;
    let _ = FusionIndex::<u8, u8, (u32, u8)>::in_memory(options());
    let _ = FusionIndex::<u8, u8, (u64, u8)>::in_memory(options()); // refused
    let _ = FusionIndex::<u8, u8, Option<u64>>::open("", options()); // refused
    let _ = Snapshot::<u8, u8, [u8; 9]>::open("", options()); // refused
    let _ = SegmentBuilder::<u8, u8, [u8; 10], _>::new(Vec::new()); // refused
    let _ = Segment::<u8, u8, [u8; 11]>::from_bytes([]); // refused
    let _ = Segment::<u8, u8, [u8; 12]>::open(""); // refused
    let table = Redb::table::<u8, u64>(redb::TableDefinition::new("rows"), Postcard);
    let _ = table.index_with_values("wide", |&row| [(row, (row, row))]); // refused
}
