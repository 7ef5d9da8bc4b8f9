"""From text and spreadsheet cells to typed columns."""
