"""The report and the other files that a replay leaves."""
