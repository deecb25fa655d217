"""From bags and tables to timed series."""
