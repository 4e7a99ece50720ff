#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| fusion_index_fuzz::lists(input));
