"""Where the package's own data files lie."""

from pathlib import Path

DATA = Path(__file__).parent / "data"
STARTER = DATA / "starter"
"""The files that ``init`` writes."""
