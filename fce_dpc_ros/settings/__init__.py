"""Each parameter, declared once; parameter files; field paths."""
