use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;
use std::time::Instant;
use std::{env, fs, thread};

use clap::Parser;

use crate::{Args, Result, SAMPLE, input, start};

#[path = "../../tests/support/program.rs"]
mod program;

const HEADER: &str = "year,month,day,sched_dep_time,arr_delay,tailnum\n";

/// The first six numbers that a run prints.
fn answers(host: &str, dir: &Path, file: Option<&Path>) -> Result<String> {
    Ok(numbers(host, dir, file)?[..6].join(" "))
}

fn numbers(host: &str, dir: &Path, file: Option<&Path>) -> Result<Vec<String>> {
    let args = ["flights", "--host", host, "--dir"].map(Path::new);
    let mut out = Vec::new();
    start(Args::parse_from(args.into_iter().chain([dir]).chain(file)), &mut out)?;
    let lines = str::from_utf8(&out)?.lines().skip(1);
    let numbers = lines.filter_map(|line| line.split_once(": ")?.1.split(' ').next());
    Ok(numbers.map(str::to_owned).collect())
}

fn hosts() -> impl Iterator<Item = &'static str> {
    let hosts =
        [("redb", true), ("fjall", cfg!(feature = "fjall")), ("lmdb", cfg!(feature = "heed"))];
    hosts.into_iter().filter_map(|(host, is_built)| is_built.then_some(host))
}

#[test]
fn each_host_gives_the_same_answers() -> Result {
    // All but the first are also SQLite's answers for the whole table.
    let expected = "6300 5981 -60 676 7 111";
    for host in hosts() {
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
fn filters_groups_and_sums_use_the_columns_that_a_file_has() -> Result {
    let dir = tempfile::tempdir()?;
    let (dir, file) = (dir.path(), &dir.path().join("new.csv"));
    // SQLite's answers for the sample.
    assert_eq!(numbers("redb", dir, None)?[7..], ["950", "64", "95143"]);
    for (columns, rows, expected) in [
        ("", ["", ""], ["0", "0", "2"]),
        (",dest,origin", [",SFO,JFK", ",SFO,EWR"], ["0", "1", "2"]),
        (",carrier,origin,dest", [",UA,JFK,SFO", ",UA,EWR,SFO"], ["1", "1", "2"]),
        (",carrier,origin,dest", [",ua,jfk,Sfo", ", Ua ,ewr,SFO"], ["1", "1", "2"]),
        (",carrier,origin,dest", [",NA,JFK,", ",UA,EWR,NA"], ["1", "0", "2"]),
    ] {
        let (header, [a, b]) = (HEADER.trim_end(), rows);
        fs::write(
            file,
            format!("{header}{columns}\n2013,7,1,900,5,N1{a}\n2013,7,1,930,-3,N2{b}\n"),
        )?;
        assert_eq!(numbers("redb", dir, Some(file))?[7..], expected);
    }
    Ok(())
}

#[test]
fn what_cannot_be_a_code_is_refused_by_its_line() {
    for (codes, complaint) in [("United,EWR", "carrier is \"United\""), ("UA,E WR", "origin is")] {
        let file = format!("{},carrier,origin\n2013,7,1,900,5,N1,{codes}", HEADER.trim_end());
        let error = input::parse(file.as_bytes()).err().map(|error| error.to_string());
        assert!(error.is_some_and(|error| error.starts_with(&format!("line 2: {complaint}"))));
    }
}

#[test]
fn a_run_that_is_killed_leaves_a_folder_that_the_next_run_can_use() -> Result {
    // The child is this same test, run again.
    if let (Ok(host), Some(root)) = (env::var("FLIGHTS_HOST"), env::var_os("FLIGHTS_ROOT")) {
        let root = Path::new(&root);
        loop {
            println!("starting");
            answers(&host, &root.join("killed"), Some(&root.join("long.csv")))?;
        }
    }
    // Twice the sample, which takes two commits.
    let root = tempfile::tempdir()?;
    let (dir, file) = (&root.path().join("killed"), &root.path().join("long.csv"));
    let (_, rows) = str::from_utf8(SAMPLE)?.split_once('\n').ok_or("the sample is empty")?;
    fs::write(file, [SAMPLE, rows.as_bytes()].concat())?;

    for host in hosts() {
        let clock = Instant::now();
        let expected = answers(host, &root.path().join(host), Some(file))?;
        let whole_run = clock.elapsed();
        assert!(expected.starts_with("12600 11962 -60 676 "), "{expected}");
        // From the creation of the database to the end of a run, in a new folder and in a used one.
        for percent in [1, 30, 4, 50, 10, 70, 20, 90, 40, 100] {
            let mut child = program::command(env::current_exe()?)
                .args([thread::current().name().ok_or("no name")?, "--exact", "--nocapture"])
                .env("FLIGHTS_HOST", host)
                .env("FLIGHTS_ROOT", root.path())
                .stdout(Stdio::piped())
                .stderr(Stdio::null())
                .spawn()?;
            let mut lines = BufReader::new(child.stdout.take().ok_or("no pipe")?).lines();
            lines.find(|line| line.as_ref().is_ok_and(|line| line.contains("starting")));
            thread::sleep(whole_run * percent / 100);
            assert_eq!(child.try_wait()?, None, "the child ended by itself");
            child.kill()?;
            child.wait()?;

            // No commit, so that the sample is loaded, or one, or both.
            let left = answers(host, dir, None)?;
            assert!(["6300 ", "10000 ", "12600 "].iter().any(|n| left.starts_with(n)), "{left}");
            assert_eq!(answers(host, dir, Some(file))?, expected);
            if percent >= 30 {
                fs::remove_dir_all(dir)?;
            }
        }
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
