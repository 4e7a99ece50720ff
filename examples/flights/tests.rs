use std::fs;
use std::path::Path;

use clap::Parser;

use crate::{Args, Result, input, start};

const HEADER: &str = "year,month,day,sched_dep_time,arr_delay,tailnum\n";

/// The first six numbers that a run prints.
fn answers(host: &str, dir: &Path, file: Option<&Path>) -> Result<String> {
    let args = ["flights", "--host", host, "--dir"].map(Path::new);
    let mut out = Vec::new();
    start(Args::parse_from(args.into_iter().chain([dir]).chain(file)), &mut out)?;
    let lines = str::from_utf8(&out)?.lines().skip(1);
    let numbers = lines.filter_map(|line| line.split_once(": ")?.1.split(' ').next());
    Ok(numbers.take(6).collect::<Vec<_>>().join(" "))
}

#[test]
fn each_host_gives_the_same_answers() -> Result {
    // All but the first are also SQLite's answers for the whole table.
    let expected = "6300 5981 -60 676 7 111";
    let hosts =
        [("redb", true), ("fjall", cfg!(feature = "fjall")), ("lmdb", cfg!(feature = "heed"))];
    for (host, _) in hosts.into_iter().filter(|host| host.1) {
        let dir = tempfile::tempdir()?;
        let (dir, file) = (dir.path(), &dir.path().join("new.csv"));
        assert_eq!(answers(host, dir, None)?, expected);
        fs::remove_dir_all(dir.join("index"))?;
        assert_eq!(answers(host, dir, None)?, expected);

        fs::write(file, format!("{HEADER}2013,7,1,900,5,N14228\n2013,7,1,930,soon,N1\n"))?;
        let error = answers(host, dir, Some(file)).unwrap_err().to_string();
        assert!(error.contains("line 3: arr_delay is \"soon\""), "{error}");
        assert_eq!(answers(host, dir, None)?, expected);

        fs::write(file, format!("{HEADER}2013,7,1,900,5,N14228\n2013,7,1,930,NA,NA\n"))?;
        assert_eq!(answers(host, dir, Some(file))?, "2 1 5 5 0 1");
        assert_eq!(answers(host, dir, None)?, "2 1 5 5 0 1");
    }
    Ok(())
}

#[test]
fn a_spreadsheets_export_reads_like_the_plain_file() -> Result {
    let text = "\u{feff}Flights\r\nTailnum; Day;Month;Year;ARR_DELAY;sched_dep_time\r\n\
                N1 ;4;7;2013;-3.0;0515\r\n;;;;;\r\n";
    let utf16: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [text.as_bytes(), &utf16] {
        let flights = input::parse(bytes)?;
        let read: Vec<_> =
            flights.iter().map(|f| (f.departure, f.delay, f.tail.as_deref())).collect();
        assert_eq!(read, [(2013_0704_0515, Some(-3), Some("N1"))]);
    }
    Ok(())
}
