"""Services' replies in JSON and XML, decoded within limits far above real use."""

import io
import json
import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse
from numpy.typing import NDArray

from config.errors import FeedError
from config.findings import Findings
from config.text import MEGABYTE, Source, encoding_of, read_text
from connectors.tables.packed import head_of, unpacked

MAX_REPLY_BYTES = 32 * MEGABYTE
MAX_XML_DEPTH = 32
MAX_XML_TAGS = 1_000_000
MAX_JSON_CONTAINERS = 100_000
MAX_JSON_VALUES = 4_000_000
MAX_INTERVALS = 200_000
LAST_UNIX_SECOND = 7_258_118_400  # the year 2200
_MARKUP = re.compile(r'\s*(<[?!A-Za-z]|(\[\s*)?\{\s*["}])')


class BadReply(FeedError):
    """What is wrong with a reply. Whoever knows the server or the file puts its name in front."""


def saved_reply(source: Source, name: str) -> str | None:
    """The text of a file that holds XML or JSON; None for a table."""
    findings = Findings(name)
    head = head_of(source, findings, 256)
    text = head.decode(encoding_of(io.BytesIO(head), "utf-8"), errors="replace")
    if not _MARKUP.match(text):
        return None
    with unpacked(source, findings, MAX_REPLY_BYTES) as stream:
        return read_text(stream.read(), findings, MAX_REPLY_BYTES).lstrip()


def decode_json(text: str | bytes) -> Any:
    text = _as_text(text)
    if text.count("[") + text.count("{") > MAX_JSON_CONTAINERS:
        raise BadReply(f"the JSON has more than {MAX_JSON_CONTAINERS:,} lists and objects")
    if text.count(",") > MAX_JSON_VALUES:
        raise BadReply(f"the JSON has more than {MAX_JSON_VALUES:,} values")
    try:
        return json.loads(text, parse_int=float)
    except RecursionError:
        raise BadReply("the JSON is nested too deeply") from None
    except json.JSONDecodeError as error:
        raise BadReply(f"not JSON, or cut off at line {error.lineno}, column {error.colno}") from None


def decode_xml(text: str | bytes) -> Element:
    """The root, with namespaces taken off all tags: they change with the schema's version."""
    text = _as_text(text)
    if text.count("<") + text.count("=") > MAX_XML_TAGS:
        raise BadReply(f"the XML has more than {MAX_XML_TAGS:,} tags and attributes")
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end"), forbid_dtd=True):
            element.tag = element.tag.rpartition("}")[2]
            depth += 1 if event == "start" else -1
            if depth > MAX_XML_DEPTH:
                raise BadReply(f"the XML is nested more than {MAX_XML_DEPTH} deep")
    except DefusedXmlException:
        raise BadReply("a web page, or XML with a DOCTYPE or entities, which is refused") from None
    except ParseError as error:
        raise BadReply(f"not XML, or cut off at line {error.position[0]}") from None
    return element


def numbers_in(values: Any, what: str) -> NDArray[np.float64]:
    """A JSON list as an array, with NaN for null."""
    if not isinstance(values, list) or not all(value is None or isinstance(value, float) for value in values):
        raise BadReply(f"{what} is not a list of numbers")
    numbers = np.array(values, dtype=float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def stamps_in(seconds: NDArray[np.float64], what: str) -> NDArray[np.int64]:
    """Unix times on quarter-hours, which is all that the services use."""
    if len(seconds) > MAX_INTERVALS:
        raise BadReply(f"{what} holds more than {MAX_INTERVALS:,} times")
    if not ((seconds >= 0) & (seconds < LAST_UNIX_SECOND) & (seconds % 900 == 0)).all():
        raise BadReply(f"{what} holds a time that is not on a quarter-hour between 1970 and 2200")
    return seconds.astype(np.int64)


def _as_text(text: str | bytes) -> str:
    return text.decode("utf-8-sig", errors="replace") if isinstance(text, bytes) else text
