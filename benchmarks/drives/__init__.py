"""Arms that take positions, beside a feed-forward that was tuned with hindsight."""
