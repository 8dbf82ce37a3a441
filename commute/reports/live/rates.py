"""The first import path of `commute.write_live_rates`."""

from commute.audit.live.rates import write_live_rates as write_live_rates
