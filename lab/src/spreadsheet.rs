//! Users' text in the CSV files that the lab writes.

/// Keeps a spreadsheet from taking a name for a formula.
pub(crate) fn as_text(cell: &str) -> String {
    let is_formula = cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && cell.parse::<f64>().is_err();
    if is_formula { format!("'{cell}") } else { cell.to_owned() }
}
