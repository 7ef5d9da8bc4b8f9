"""Limits on size. They lie well above real use, and turn a mistaken column into a message."""

MAX_COUNT = 1_000_000
MAX_TIMES = 1_000
MAX_GRID_CELLS = 20_000_000
MAX_DESIGN_COLUMNS = 500
MAX_DESIGN_CELLS = 500_000_000
MAX_MEANS = 2_000
MAX_SHEET_CELLS = 50_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_FORMULA_LENGTH = 20_000
MAX_FORMULA_DEPTH = 30
# A grid this empty, and this large, comes from a time column that no two subjects share.
MIN_FILLED_SHARE = 0.05
SMALL_GRID_CELLS = 2_000
