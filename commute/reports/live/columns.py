"""The first import path of `commute.write_live_columns`."""

from commute.audit.live.live_workbook import write_live_columns as write_live_columns
