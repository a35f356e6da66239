"""A plan as a file: JSON that reads back whole, and CSV for spreadsheets."""

from scheduler.domain.plan_file.layout import FORMAT, POWERS
from scheduler.domain.plan_file.reading import from_json, read_plan
from scheduler.domain.plan_file.writing import comparison_to_json, spreadsheet_text, to_csv, to_json, trial_to_json

__all__ = [
    "FORMAT",
    "POWERS",
    "comparison_to_json",
    "from_json",
    "read_plan",
    "spreadsheet_text",
    "to_csv",
    "to_json",
    "trial_to_json",
]
