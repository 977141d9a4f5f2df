//! The results as a Markdown table, printed a row at a time.

use std::fmt;
use std::time::Duration;

use anyhow::{Result, anyhow};

#[derive(Clone, Copy)]
pub enum Figure {
    Time(Duration),
    Bytes(u64),
}

impl Figure {
    fn value(self) -> f64 {
        match self {
            Self::Time(time) => time.as_secs_f64(),
            Self::Bytes(bytes) => bytes as f64,
        }
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match (self, self.value()) {
            (Self::Time(_), seconds @ 1.0..) => write!(formatter, "{seconds:.2} s"),
            (Self::Time(_), seconds) => write!(formatter, "{:.0} ms", seconds * 1e3),
            (Self::Bytes(bytes), _) => write!(formatter, "{} MiB", bytes >> 20),
        }
    }
}

pub struct Table {
    rows: usize,
    /// Rows that miss their target, or that could not be measured.
    pub short: usize,
}

impl Table {
    pub fn start() -> Self {
        println!("| Measure | racelens | Against | Ratio | At most | Met |");
        println!("| --- | --- | --- | --- | --- | --- |");
        Self { rows: 0, short: 0 }
    }

    /// Runs `measure`. If it fails or adds no row, that is a row too, and the run goes on.
    pub fn section(&mut self, name: &str, measure: impl FnOnce(&mut Self) -> Result<()>) {
        let before = self.rows;
        let cause = match measure(self) {
            Ok(()) if self.rows > before => return,
            Ok(()) => anyhow!("none of the given projects fits this row"),
            Err(cause) => cause,
        };
        let cause = format!("no figure: {cause:#}").replace(['\n', '|'], " ");
        self.row([name, &cause, "", "", ""], false);
    }

    pub fn ratio(&mut self, name: &str, ours: Figure, (peer, theirs): (&str, Figure), most: f64) {
        let ratio = ours.value() / theirs.value();
        let (ours, theirs) = (ours.to_string(), format!("{peer}: {theirs}"));
        self.row(
            [name, &ours, &theirs, &format!("{ratio:.2}"), &format!("{most:.2}")],
            ratio <= most,
        );
    }

    pub fn row(&mut self, cells: [&str; 5], is_met: bool) {
        println!("| {} | {} |", cells.join(" | "), if is_met { "yes" } else { "**no**" });
        self.rows += 1;
        self.short += usize::from(!is_met);
    }
}
