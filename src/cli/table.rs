//! Columns that line up by display width, and fit the terminal.

use anstyle::Style;
use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::ui::{BOLD, Ui};
use crate::base::text;

const GAP: usize = 2;

pub struct Table {
    rows: Vec<Vec<(Style, String)>>,
    /// The columns that give way on a narrow terminal, in that order, each with its least width.
    shrink: Vec<(usize, usize)>,
}

impl Table {
    pub fn new(headers: &[&str]) -> Self {
        let header = headers.iter().map(|header| (BOLD, (*header).to_owned())).collect();
        Self { rows: if headers.is_empty() { Vec::new() } else { vec![header] }, shrink: Vec::new() }
    }

    pub fn shrinking(mut self, columns: &[(usize, usize)]) -> Self {
        self.shrink = columns.to_vec();
        self
    }

    pub fn row(&mut self, cells: impl IntoIterator<Item = (Style, String)>) {
        self.rows.push(cells.into_iter().map(|(style, cell)| (style, text::one_line(&cell))).collect());
    }

    pub fn print(&self, ui: &mut Ui) {
        let columns = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let widest = |column: usize| {
            self.rows.iter().filter_map(|row| row.get(column)).map(|(_, cell)| cell.width()).max().unwrap_or(0)
        };
        let mut widths: Vec<_> = (0..columns).map(widest).collect();
        let limit = ui.width().unwrap_or(usize::MAX);
        for &(column, least) in self.shrink.iter().filter(|(column, _)| *column < columns) {
            let excess = (widths.iter().sum::<usize>() + GAP * (columns - 1)).saturating_sub(limit);
            widths[column] = widths[column].saturating_sub(excess).max(least.min(widths[column]));
        }
        for row in &self.rows {
            let cells = row.iter().zip(&widths).map(|((style, cell), &width)| {
                let cell = fit(cell, width);
                ui.paint(*style, &cell) + &" ".repeat(width.saturating_sub(cell.width()) + GAP)
            });
            let line: String = cells.collect();
            ui.painted_line(line);
        }
    }
}

fn fit(cell: &str, width: usize) -> String {
    if cell.width() <= width {
        return cell.to_owned();
    }
    let mut used = 0;
    let mut kept: String = cell
        .chars()
        .take_while(|c| {
            used += c.width().unwrap_or(0);
            used < width
        })
        .collect();
    // Some sequences are wider than the sum of their parts.
    while kept.width() >= width && kept.pop().is_some() {}
    kept + "…"
}
