//! What the benchmarks ran on.

use std::fs::read_to_string;
use std::process::Command;

const LOCK_FILE: &str = include_str!("../../../Cargo.lock");
const CRATES: [&str; 9] =
    ["heed", "redb", "fjall", "tantivy", "roaring", "ordsearch", "sux", "pgm-extra", "vers-vecs"];

/// What follows the colon on the first line of a file that starts with `name`.
fn field(path: &str, name: &str) -> Option<String> {
    let text = read_to_string(path).ok()?;
    Some(text.lines().find(|line| line.starts_with(name))?.split_once(':')?.1.trim().to_owned())
}

fn memory() -> Option<String> {
    let kibibytes: f64 = field("/proc/meminfo", "MemTotal")?.strip_suffix(" kB")?.parse().ok()?;
    Some(format!("{:.0} GiB of memory", kibibytes / f64::from(1 << 20)))
}

fn cache(level: u8) -> Option<String> {
    let size =
        read_to_string(format!("/sys/devices/system/cpu/cpu0/cache/index{level}/size")).ok()?;
    Some(format!(
        "{} MiB of L{level}",
        size.trim().strip_suffix('K')?.parse::<f64>().ok()? / 1024.0
    ))
}

fn huge_pages() -> Option<String> {
    let choices = read_to_string("/sys/kernel/mm/transparent_hugepage/enabled").ok()?;
    Some(format!("transparent huge pages `{}`", choices.split_once('[')?.1.split_once(']')?.0))
}

fn compiler() -> Option<String> {
    let output = Command::new("rustc").arg("--version").output().ok()?;
    Some(String::from_utf8(output.stdout).ok()?.split(" (").next()?.to_owned())
}

fn version(name: &str) -> Option<String> {
    let rest = LOCK_FILE.split_once(&format!("name = \"{name}\"\nversion = \""))?.1;
    Some(format!("{name} {}", rest.split_once('"')?.0))
}

/// Two sentences: the hardware and system, as far as it tells, and the peers' versions.
pub fn describe(kernel: &str) -> String {
    let is_virtual =
        field("/proc/cpuinfo", "flags").is_some_and(|flags| flags.contains("hypervisor"));
    let machine = [
        field("/proc/cpuinfo", "model name").or(Some(std::env::consts::ARCH.into())),
        std::thread::available_parallelism()
            .ok()
            .map(|cpus| format!("{cpus} {}CPUs", if is_virtual { "virtual " } else { "" })),
        cache(2),
        cache(3),
        memory(),
        Some(std::env::consts::OS.into()),
        huge_pages(),
        compiler(),
        Some(format!("the {kernel} kernel")),
    ];
    let lmdb = heed::lmdb_version();
    let mut peers = vec![
        format!("LMDB {}.{}.{}", lmdb.major, lmdb.minor, lmdb.patch),
        format!("SQLite {}", rusqlite::version()),
    ];
    peers.extend(CRATES.into_iter().filter_map(version));
    format!(
        "Measured on {}.\nPeers: {}.",
        machine.into_iter().flatten().collect::<Vec<_>>().join(", "),
        peers.join(", ")
    )
}
