"""From a table to the checked subjects × times."""
