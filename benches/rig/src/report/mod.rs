//! A section's results as Markdown.

mod chart;
pub mod machine;
pub mod page;

use std::fmt::{self, Display};

use crate::who::{OURS, Role, Timing};

/// A cell with no figure.
pub const NONE: &str = "–";

/// A number to three significant digits, or all its whole ones.
pub fn figure(number: f64) -> String {
    let decimals = [99.95, 9.995, 0.09995].iter().take_while(|&&limit| number < limit).count();
    format!("{number:.decimals$}")
}

/// A time with a unit that suits it.
pub fn duration(nanos: f64) -> String {
    if nanos.is_nan() {
        return NONE.into();
    }
    let units = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")];
    let (size, unit) =
        units.into_iter().find(|(size, _)| nanos >= size * 0.9995).unwrap_or((1.0, "ns"));
    format!("{} {unit}", figure(nanos / size))
}

/// A ratio.
pub fn times(ratio: f64) -> String {
    format!("{}×", figure(ratio))
}

/// A count with its thousands separated.
pub fn count(number: u64) -> String {
    if number < 1000 {
        number.to_string()
    } else {
        format!("{},{:03}", count(number / 1000), number % 1000)
    }
}

/// The geometric mean.
pub fn mean(ratios: &[f64]) -> f64 {
    (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp()
}

/// The last cell of a row that has a target.
pub fn verdict(met: bool) -> String {
    if met { "met" } else { "**missed**" }.into()
}

/// A table whose columns appear in the order that rows first name them.
#[derive(Debug)]
pub struct Table {
    title: String,
    columns: Vec<String>,
    rows: Vec<(String, Vec<(String, String)>)>,
}

impl Table {
    /// `title` heads the column of row labels.
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), columns: Vec::new(), rows: Vec::new() }
    }

    /// Adds a row of `(column, cell)` pairs.
    pub fn row<C: Into<String>>(
        &mut self,
        label: impl Into<String>,
        cells: impl IntoIterator<Item = (C, String)>,
    ) {
        let cells: Vec<(String, String)> =
            cells.into_iter().map(|(column, cell)| (column.into(), cell)).collect();
        // A new column goes after the one that precedes it in this row.
        let mut next = 0;
        for (column, _) in &cells {
            match self.columns.iter().position(|known| known == column) {
                Some(at) => next = at,
                None => self.columns.insert(next, column.clone()),
            }
            next += 1;
        }
        self.rows.push((label.into(), cells));
    }
}

impl Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines: Vec<Vec<&str>> =
            vec![[&self.title].into_iter().chain(&self.columns).map(|s| &**s).collect()];
        for (label, cells) in &self.rows {
            let cell = |column| {
                cells.iter().find(|(name, _)| name == column).map_or(NONE, |(_, cell)| cell)
            };
            lines.push([&**label].into_iter().chain(self.columns.iter().map(cell)).collect());
        }
        let widest =
            |at: usize| lines.iter().map(|line| line[at].chars().count()).fold(2, usize::max);
        let widths: Vec<usize> = (0..=self.columns.len()).map(widest).collect();
        for (at, line) in lines.iter().enumerate() {
            write!(f, "| {:1$} |", line[0], widths[0])?;
            line.iter()
                .zip(&widths)
                .skip(1)
                .try_for_each(|(cell, width)| write!(f, " {cell:>width$} |"))?;
            if at == 0 {
                write!(f, "\n|-{}-|", "-".repeat(widths[0]))?;
                widths[1..].iter().try_for_each(|width| write!(f, "-{}:|", "-".repeat(*width)))?;
            }
            writeln!(f)?;
        }
        Ok(())
    }
}

/// One bar of a chart: how many times faster than a rival we are.
#[derive(Debug)]
struct Bar {
    label: String,
    ratio: f64,
}

/// What a section found.
#[derive(Debug, Default)]
pub struct Report {
    tables: Vec<Table>,
    notes: Vec<String>,
    bars: Vec<Bar>,
}

impl Report {
    /// The table with this title, which is started if it is new.
    pub fn table(&mut self, title: &str) -> &mut Table {
        let at = self.tables.iter().position(|table| table.title == title).unwrap_or_else(|| {
            self.tables.push(Table::new(title));
            self.tables.len() - 1
        });
        &mut self.tables[at]
    }

    /// Adds a sentence below the tables, once.
    pub fn note(&mut self, note: impl Into<String>) {
        let note = note.into();
        if !self.notes.contains(&note) {
            self.notes.push(note);
        }
    }

    /// Says that a row needs the real data sets.
    pub fn skip(&mut self, label: &str) {
        self.note(format!("Skipped for want of `--data`: {label}."));
    }

    /// Adds a bar to the chart. The manual shows the charts, so they have no targets.
    pub fn chart(&mut self, label: &str, ratio: f64) {
        self.bars.push(Bar { label: label.into(), ratio });
    }

    /// Charts a speed-up, and returns the cells that set it against its target.
    pub fn speedup(
        &mut self,
        label: &str,
        ratio: f64,
        target: Option<f64>,
    ) -> Vec<(String, String)> {
        self.chart(label, ratio);
        let mut cells = vec![("Speed-up".into(), times(ratio))];
        if let Some(target) = target {
            cells.extend([
                ("Target".into(), format!("{target}×")),
                ("Result".into(), verdict(ratio >= target)),
            ]);
        }
        cells
    }

    /// Takes out the targets, which are for whoever runs the benchmarks. A page has only what was measured.
    pub fn drop_targets(&mut self) {
        for table in &mut self.tables {
            table.columns.retain(|column| !column.starts_with("Target") && column != "Result");
        }
        self.notes.retain(|note| !note.starts_with("Targets"));
    }

    /// Adds a row for each of our variants in `timings`, against the fastest peer. `target` gives the speed-up wanted of
    /// the variant with that name.
    pub fn compare(
        &mut self,
        title: &str,
        label: &str,
        timings: &[Timing],
        target: &dyn Fn(&str) -> Option<f64>,
    ) {
        let with_role = |role| timings.iter().filter(move |timing| timing.who.role == role);
        let fastest = with_role(Role::Peer).map(|timing| timing.nanos).reduce(f64::min);
        for ours in with_role(Role::Ours) {
            let label = if ours.who.name == OURS {
                label.into()
            } else {
                format!("{label}, {}", ours.who.name)
            };
            let mut cells = vec![(OURS.to_owned(), duration(ours.nanos))];
            let others = with_role(Role::Peer).chain(with_role(Role::Reference));
            cells.extend(others.map(|other| (other.who.label(), duration(other.nanos))));
            if let Some(fastest) = fastest {
                cells.extend(self.speedup(&label, fastest / ours.nanos, target(&ours.who.name)));
            }
            self.table(title).row(label, cells);
        }
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.tables.iter().try_for_each(|table| writeln!(f, "{table}"))?;
        self.notes.iter().try_for_each(|note| writeln!(f, "- {note}"))
    }
}
