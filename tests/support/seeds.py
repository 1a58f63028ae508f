"""`MORE_SEEDS=10` makes the property tests draw ten times as many cases."""

import os

MORE = int(os.environ.get("MORE_SEEDS", "1"))
