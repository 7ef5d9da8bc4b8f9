"""What the spreadsheet formats share."""
