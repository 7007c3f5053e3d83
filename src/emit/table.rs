//! Rows of cells, as aligned text or as CSV.

pub struct Table {
    /// The headings come first.
    rows: Vec<Vec<String>>,
    /// The columns of words, which are aligned to the left.
    words: &'static [usize],
}

impl Table {
    pub fn new(headings: &[&str], words: &'static [usize]) -> Table {
        Table { rows: vec![headings.iter().map(|&heading| heading.to_owned()).collect()], words }
    }

    pub fn add(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().collect());
    }

    pub fn text(&self) -> String {
        let width = |column: usize| {
            let cells = self.rows.iter().filter_map(|row| row.get(column));
            cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..self.rows[0].len()).map(width).collect();
        let align = |(column, (cell, &width)): (usize, (&String, &usize))| {
            if self.words.contains(&column) {
                format!("  {cell:<width$}")
            } else {
                format!("  {cell:>width$}")
            }
        };
        let line = |row: &Vec<String>| {
            let cells: String = row.iter().zip(&widths).enumerate().map(align).collect();
            format!("{}\n", cells.trim_end())
        };
        self.rows.iter().map(line).collect()
    }

    pub fn csv(&self) -> String {
        let quoted = |cell: &String| match cell.contains([',', '"', '\n', '\r']) {
            true => format!("\"{}\"", cell.replace('"', "\"\"")),
            false => cell.clone(),
        };
        let line = |row: &Vec<String>| row.iter().map(quoted).collect::<Vec<_>>().join(",") + "\n";
        self.rows.iter().map(line).collect()
    }
}
