"""Rate sheets, portfolio runs, live workbooks, explanations and charts."""
