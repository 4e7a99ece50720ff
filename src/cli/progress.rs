//! When to say how far long work has come.

use std::time::Duration;

/// Work shorter than this is silent.
const FIRST: Duration = Duration::from_secs(2);
const EVERY: Duration = Duration::from_secs(5);

/// Reports are whole lines and few, so they suit a log as well as a terminal.
pub(super) struct Progress {
    due: Duration,
}

impl Progress {
    pub(super) fn new() -> Self {
        Self { due: FIRST }
    }

    /// The percentage to report, if a report is due `elapsed` after the start.
    pub(super) fn report(&mut self, elapsed: Duration, done: u64, total: u64) -> Option<u64> {
        (elapsed >= self.due && done < total).then(|| {
            self.due = elapsed + EVERY;
            done.saturating_mul(100) / total
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reports_only_long_unfinished_work_and_seldom() {
        let mut progress = Progress::new();
        let reports: Vec<_> = (0..=17)
            .filter_map(|second| progress.report(Duration::from_secs(second), second, 17))
            .collect();
        assert_eq!(reports, [11, 41, 70]);
        assert_eq!(Progress::new().report(EVERY, 0, 0), None);
    }
}
