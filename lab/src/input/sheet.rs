//! Rows and columns of text, with whichever separator and decimal mark the file uses.

use std::ops::RangeInclusive;

use super::{InputError, Origin, excerpt};

/// In order of preference. A comma comes after those that allow it to be the decimal mark.
const SEPARATORS: [u8; 5] = [b'\t', b';', b',', b'|', b' '];

/// How many lines decide the separator: enough to outvote a title.
const SAMPLE_LINES: usize = 50;

/// The rows of a file that hold something. Empty rows and `#` comments are left out.
pub(crate) struct Sheet {
    pub rows: Vec<Row>,
}

/// One row's cells, trimmed, without the empty ones at its end.
pub(crate) struct Row {
    pub origin: Origin,
    pub cells: Vec<String>,
}

impl Sheet {
    pub fn parse(origin: &Origin, text: &str) -> Result<Self, InputError> {
        let separator = separator_of(text);
        let mut reader = csv::ReaderBuilder::new();
        reader.delimiter(separator).has_headers(false).flexible(true);
        let mut rows = Vec::new();
        for record in reader.from_reader(text.as_bytes()).records() {
            let record = record.map_err(|error| origin.error(error))?;
            // A record's position is that of the empty lines before it.
            let (line, byte) = record.position().map_or((1, 0), |at| (at.line(), at.byte()));
            let blanks = text.bytes().skip(byte as usize).take_while(|byte| *byte == b'\n').count();
            let cells = cells_of(&record, separator);
            if cells.first().is_some_and(|cell| !cell.starts_with('#')) {
                rows.push(Row { origin: origin.at_line(line as usize + blanks), cells });
            }
        }
        Ok(Self { rows })
    }
}

fn separator_of(text: &str) -> u8 {
    let sample: Vec<&str> = text
        .lines()
        .map(|line| line.trim_matches(' '))
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .take(SAMPLE_LINES)
        .collect();
    let in_most_lines = |separator: &u8| {
        2 * sample.iter().filter(|line| line.as_bytes().contains(separator)).count() > sample.len()
    };
    SEPARATORS.into_iter().find(in_most_lines).unwrap_or(b',')
}

fn cells_of(record: &csv::StringRecord, separator: u8) -> Vec<String> {
    let mut cells: Vec<String> = record
        .iter()
        .map(|cell| cell.trim().trim_matches('"').to_owned())
        .filter(|cell| separator != b' ' || !cell.is_empty())
        .collect();
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

impl Row {
    /// The text in `column`, unless that is empty.
    pub fn cell(&self, column: usize) -> Option<&str> {
        self.cells.get(column).map(String::as_str).filter(|cell| !cell.is_empty())
    }

    /// Whether every cell that is not empty is a number.
    pub fn is_numeric(&self) -> bool {
        self.cells.iter().all(|cell| cell.is_empty() || parse_number(cell).is_ok())
    }

    /// The number in `column`, which errors call `what`.
    pub fn number(&self, column: usize, what: &str, range: RangeInclusive<f64>) -> Result<f64, InputError> {
        let cell = self.cell(column).ok_or_else(|| self.origin.error(format!("{what} is missing")))?;
        let refuse = |problem: &str| self.origin.error(format!("{what} `{}` {problem}", excerpt(cell)));
        let number = parse_number(cell).map_err(refuse)?;
        if !range.contains(&number) {
            return Err(refuse(&format!("must be from {} to {}", range.start(), range.end())));
        }
        Ok(number)
    }
}

/// A column's heading in one spelling: `Delivery ratio (%)` is `delivery_ratio_pct`.
pub(crate) fn heading(cell: &str) -> String {
    let lower = cell.to_lowercase().replace('%', " pct");
    let words: Vec<_> = lower.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty()).collect();
    words.join("_")
}

/// Reads `0.5`, `0,5`, `50%`, `5e-1`, `1 234`, `1,234,567` and `1.234,5`.
fn parse_number(cell: &str) -> Result<f64, &'static str> {
    let (digits, divisor) = cell.strip_suffix('%').map_or((cell, 1.0), |percent| (percent, 100.0));
    let digits = digits.replace(|c: char| c.is_whitespace() || c == '\'', "").replace('−', "-");
    let groups_by = |mark: char| {
        let whole = digits.split(if mark == ',' { '.' } else { ',' }).next().unwrap_or_default();
        let mut groups = whole.trim_start_matches('-').split(mark);
        groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'))
            && whole.contains(mark)
            && groups.all(|group| group.len() == 3)
    };
    let plain = match (digits.matches(',').count(), digits.matches('.').count()) {
        (0, 0 | 1) => digits.clone(),
        (1, 0) if groups_by(',') => return Err("is ambiguous: write it without the comma, or with a point"),
        _ if groups_by(',') => digits.replace(',', ""),
        _ if groups_by('.') => digits.replace('.', "").replace(',', "."),
        _ => digits.replace(',', "."),
    };
    plain.parse::<f64>().ok().filter(|n| n.is_finite()).map(|n| n / divisor).ok_or("is not a number")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_separator_is_found_and_lines_keep_their_numbers() {
        for text in
            ["a,b\n\n# c\n1, 0.5\n", "a;b;\n;;\n\n1;0,5;\n", "a\tb\n\n\n\"1\"\t50%", "a  b\n\n\n 1 .5"]
        {
            let rows = Sheet::parse(&Origin::new("f"), text).unwrap().rows;
            assert_eq!(rows[0].cells, ["a", "b"], "{text:?}");
            assert_eq!(rows[1].number(1, "loss", 0.0..=1.0), Ok(0.5), "{text:?}");
            assert_eq!(rows[1].origin.to_string(), "f, line 4", "{text:?}");
        }
    }

    #[test]
    fn numbers_read_in_any_locale_unless_they_are_ambiguous() {
        for text in ["1234567.5", "1,234,567.5", "1.234.567,5", "1 234 567,5", "1'234'567.5"] {
            assert_eq!(parse_number(text), Ok(1_234_567.5), "{text}");
        }
        assert_eq!(parse_number("0,527"), Ok(0.527));
        for text in ["1,234", "1,2,3", "NaN", "fast"] {
            assert!(parse_number(text).is_err(), "{text}");
        }
    }
}
