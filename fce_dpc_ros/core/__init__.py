"""The controller. `controller.py` is one step; the folders hold its parts."""
