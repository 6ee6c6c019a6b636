//! Text in aligned columns.

use std::fmt;

use console::{Alignment, measure_text_width, pad_str, style};

/// Rows under a heading. Cells may be coloured.
pub struct Table<const COLUMNS: usize> {
    alignments: [Alignment; COLUMNS],
    rows: Vec<[String; COLUMNS]>,
}

impl<const COLUMNS: usize> Table<COLUMNS> {
    /// A heading that starts with `>` is that of a column of figures, aligned to the right.
    pub fn new(headings: [&str; COLUMNS]) -> Self {
        Table {
            alignments: headings.map(
                |heading| {
                    if heading.starts_with('>') { Alignment::Right } else { Alignment::Left }
                },
            ),
            rows: vec![headings.map(|heading| style(heading.trim_start_matches('>')).bold().to_string())],
        }
    }

    pub fn push(&mut self, row: [String; COLUMNS]) {
        self.rows.push(row);
    }
}

impl Table<2> {
    /// Labels and their values, with no heading.
    pub fn of_facts<'a>(facts: impl IntoIterator<Item = (&'a str, String)>) -> Self {
        let rows = facts.into_iter().map(|(label, value)| [style(label).bold().to_string(), value]).collect();
        Table { alignments: [Alignment::Left; 2], rows }
    }
}

impl<const COLUMNS: usize> fmt::Display for Table<COLUMNS> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let widths: [usize; COLUMNS] = std::array::from_fn(|column| {
            self.rows.iter().map(|row| measure_text_width(&row[column])).max().unwrap_or(0)
        });
        for (index, row) in self.rows.iter().enumerate() {
            if index > 0 {
                writeln!(formatter)?;
            }
            for (column, cell) in row.iter().enumerate() {
                match (self.alignments[column], column + 1 == COLUMNS) {
                    (Alignment::Left, true) => write!(formatter, "{cell}")?,
                    (alignment, true) => write!(formatter, "{}", pad_str(cell, widths[column], alignment, None))?,
                    (alignment, false) => write!(formatter, "{}  ", pad_str(cell, widths[column], alignment, None))?,
                }
            }
        }
        Ok(())
    }
}
