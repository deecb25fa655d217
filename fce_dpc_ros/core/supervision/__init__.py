"""Whether to believe a reading, to learn, to act or to stop. It gives verdicts, never commands."""
