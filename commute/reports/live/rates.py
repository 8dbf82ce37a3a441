"""The first import path of `commute.write_live_rates`."""

from commute.audit.live.live_workbook import write_live_rates as write_live_rates
