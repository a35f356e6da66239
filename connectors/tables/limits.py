"""How large a table may be. A year of quarter hours for 400 DERs is about a tenth of these."""

from config.text import MEGABYTE

MAX_BYTES = 2_000 * MEGABYTE
MAX_DOWNLOAD_BYTES = 200 * MEGABYTE
"""Of a table at a URL: about two weeks of quarter-hours for 11,000 load columns."""
MAX_UNPACKED_BYTES = 1_000 * MEGABYTE
"""Of a workbook's sheets."""
MAX_LINE_CHARACTERS = 16 * MEGABYTE
MAX_ROWS = 1_100_000
MAX_COLUMNS = 250_000
MAX_CELLS = 200_000_000
MAX_VALUES_IN_MEMORY = 50_000_000
MAX_TITLE_ROWS = 100
