"""Sizes beyond which a file is refused, so that a stray cell or a wrong file cannot exhaust memory."""

MOST_ROWS = 200_000
"""Rows under a table's header."""
MOST_FILLED_LINES = 250_000
"""Of a text file, with its titles and comments. Reading stops here, before the table is looked for."""
MOST_COLUMNS = 500
MOST_CELLS = 20_000_000
"""Rows times columns of a sheet, counted from A1 to its furthest filled cell."""
MOST_CELL_CHARACTERS = 32_767
MOST_LINE_CHARACTERS = 20_000_000
MOST_SHEET_ROWS = 1_048_576
MOST_TEXT_BYTES = 200_000_000
MOST_UNPACKED_BYTES = 1_000_000_000
MOST_SWEEP_BYTES = 50_000_000
"""A Touchstone file, or an instrument's export."""
MOST_SWEEP_LINE_CHARACTERS = 2_000_000
MOST_SWEEP_NOTES = 10_000
"""Lines of an export that are not numbers."""
MOST_SWEEP_VALUES = 10_000_000
"""An export's frequencies times the square of its ports."""
MOST_MMIC_STEPS = 1_000_000
MOST_BOARDS = 1_000_000_000
