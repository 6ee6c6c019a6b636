//! What a benchmark reports: tables as Markdown and JSON, and plots as SVG.

mod cell;
mod plot;

use std::fs;

use anyhow::{Context, Result};
use serde::Serialize;

pub use self::cell::{Cell, Figure};
pub use self::plot::Bars;
use crate::plan::Plan;

#[derive(Serialize)]
pub struct Table {
    title: String,
    columns: Vec<String>,
    rows: Vec<Vec<Cell>>,
}

impl Table {
    pub fn new(title: impl Into<String>, columns: &[&str]) -> Self {
        let columns = columns.iter().map(|column| column.to_string()).collect();
        Self { title: title.into(), columns, rows: Vec::new() }
    }

    pub fn row(&mut self, label: impl Into<String>, figures: impl IntoIterator<Item = Figure>) {
        let mut cells = vec![Cell::Label(label.into())];
        cells.extend(figures.into_iter().map(Cell::Figure));
        self.rows.push(cells);
    }

    fn markdown(&self) -> String {
        let line = |cells: &[String]| format!("| {} |\n", cells.join(" | "));
        let rule = format!("|---|{}\n", "--:|".repeat(self.columns.len() - 1));
        let rows = self.rows.iter().map(|row| line(&Vec::from_iter(row.iter().map(Cell::to_string))));
        format!("**{}**\n\n{}{rule}{}\n", self.title, line(&self.columns), String::from_iter(rows))
    }
}

#[derive(Serialize)]
pub struct Report<'a> {
    benchmark: String,
    quick: bool,
    optimised: bool,
    cores: usize,
    seconds: f64,
    tables: Vec<Table>,
    #[serde(skip)]
    plan: &'a Plan,
}

impl<'a> Report<'a> {
    pub fn new(benchmark: String, plan: &'a Plan) -> Self {
        let (quick, optimised) = (plan.quick, !cfg!(debug_assertions));
        let caveat = if quick || !optimised { " (a trial: small or unoptimised)" } else { "" };
        println!("## {benchmark}{caveat}\n");
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { benchmark, quick, optimised, cores, seconds: 0.0, tables: Vec::new(), plan }
    }

    /// Prints the table at once, so that a later failure does not lose it.
    pub fn add(&mut self, table: Table) {
        print!("{}", table.markdown());
        self.tables.push(table);
    }

    pub fn plot(&self, name: &str, bars: &Bars) -> Result<()> {
        self.write(&format!("{name}.svg"), &bars.svg()?)
    }

    pub fn save(&mut self, seconds: f64) -> Result<()> {
        self.seconds = seconds;
        let markdown = String::from_iter(self.tables.iter().map(Table::markdown));
        self.write(&format!("{}.md", self.benchmark), &markdown)?;
        self.write(&format!("{}.json", self.benchmark), &serde_json::to_string_pretty(self)?)?;
        eprintln!("{} took {seconds:.0} s; its files are in {:?}", self.benchmark, self.plan.out);
        Ok(())
    }

    fn write(&self, name: &str, content: &str) -> Result<()> {
        let path = self.plan.out.join(name);
        let outcome = fs::create_dir_all(&self.plan.out).and_then(|()| fs::write(&path, content));
        outcome.with_context(|| format!("cannot write {path:?}"))
    }
}
