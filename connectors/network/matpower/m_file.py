"""The matrices of a `.m` case.

Such a file is a program. MATPOWER's own distribution cases end in statements that turn ohms and kW into its units, so
reading the matrices alone would be wrong by a factor of 1,000. Plain arithmetic is followed, and all else is refused.
"""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from config.findings import Findings, quoted
from connectors.network.matpower.arithmetic import Workspace

MAX_STATEMENTS = 10_000
_TOKEN = re.compile(r"""'[^'\n]*'|"[^"\n]*"|%[^\n]*|\.\.\.[^\n]*\n|[\[\]{}();\n]""")
_HARMLESS = re.compile(r"function\b.*|define_constants|return|end|endfunction|\[[\w\s,]*\]\s*=\s*idx_\w+", re.DOTALL)
_TABLE = re.compile(r"(?:\w+\.)*(\w+)\s*=\s*(?:\[([^\[\]]*)\]|\{(.*)\}|'([^']*)')", re.DOTALL)


def read_m_file(text: str, findings: Findings) -> dict[str, Any]:
    workspace, is_skipping = Workspace(), False
    for count, (line, statement) in enumerate(_statements(text, findings)):
        if count == MAX_STATEMENTS:
            raise findings.fatal(f"has more than the limit of {MAX_STATEMENTS:,} statements")
        try:
            if is_skipping:
                is_skipping = statement != "end"
                if re.match(r"(if|else|elseif|for|while|switch)\b", statement):
                    raise ValueError
            elif condition := re.fullmatch(r"if\s+(\w+)", statement):
                is_skipping = not workspace.value_of(condition[1])
            elif table := _TABLE.fullmatch(statement):
                workspace.values[table[1]] = _content(table, workspace, findings.at(line))
            elif not _HARMLESS.fullmatch(statement):
                target, _, value = statement.partition("=")
                workspace.assign(target, value)
        except ValueError:
            raise findings.fatal(
                f"holds code that is not run: {quoted(' '.join(statement[:200].split()))}; load the case in MATPOWER "
                "and save it with savecase",
                line,
            ) from None
    return workspace.values


def _statements(text: str, findings: Findings) -> Iterator[tuple[int, str]]:
    """Each with the line on which it begins, and without comments."""
    text = _without_blocks(text) + "\n"
    parts: list[str] = []
    depth, position, line, first_line = 0, 0, 1, 1
    for token in _TOKEN.finditer(text):
        word = token[0]
        parts.append(text[position : token.start()])
        position, line = token.end(), line + word.endswith("\n")
        depth += (word in "[{(") - (word in "]})")
        if word in ";\n" and depth <= 0:
            if statement := "".join(parts).strip():
                yield first_line, statement
            parts, first_line = [], line
        else:
            parts.append(" " if word.startswith(("%", "...")) else word)
    if depth > 0:
        raise findings.fatal("is cut off: a bracket that opens here is never closed", first_line)


def _without_blocks(text: str) -> str:
    """Comments from `%{` to `%}` become empty lines."""
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() == "%{"
        if depth:
            depth -= line.strip() == "%}"
            lines[number] = ""
    return "\n".join(lines)


def _content(table: re.Match[str], workspace: Workspace, findings: Findings) -> Any:
    name, matrix, cells, text = table.groups()
    if matrix is None:
        return text if cells is None else [each.replace("''", "'") for each in re.findall(r"'((?:[^']|'')*)'", cells)]
    rows = [row for row in map(str.split, re.split(r"[;\n]", matrix.replace(",", " "))) if row]
    values = []
    for number, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise findings.fatal(
                f"its row {number} has {len(row)} values, but its first has {len(rows[0])}", field=name
            )
        try:
            values.append([_number(cell, workspace) for cell in row])
        except (ValueError, TypeError):
            cause = f"its row {number} holds something that is not a number: {quoted(' '.join(row))}"
            raise findings.fatal(cause, field=name) from None
    return np.array(values)


def _number(cell: str, workspace: Workspace) -> float:
    try:
        return float(cell)
    except ValueError:
        return float(workspace.value_of(cell))
