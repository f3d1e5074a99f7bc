"""Dates and times as people write them. They are only recognised, never converted."""

import re

MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}"
    rf"|\d\d?[- ]{MONTH}[- ]\d{{2,4}}|{MONTH} \d\d?,? \d{{4}}"
)
_TIME = r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?"
_DATE = re.compile(rf"({_DAY})([t ]{_TIME})?|{_TIME}", re.IGNORECASE)
# 1959Q1, 2001M03, 2020-W07, Q1 1959, Jan 1959: these may serve as categories.
_PERIOD = re.compile(
    rf"\d{{4}}[-: ]?[QMWH]?\d\d?|Q[1-4][- ]\d{{4}}|{MONTH}[- ]\d{{2,4}}", re.IGNORECASE
)


def is_period(cell: str) -> bool:
    return _PERIOD.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None
