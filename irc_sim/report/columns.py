"""How a command's tables were read."""

import pandas as pd

from irc_sim.report.document import Section


def column_sections(columns: pd.DataFrame) -> list[Section]:
    """For each source, its headers and what each was read as."""
    return [
        Section(
            f"Columns of {source}",
            own[["header", "read_as"]].replace("", "(ignored)").rename(columns={"read_as": "read as"}),
        )
        for source, own in columns.groupby("source", sort=False)
    ]
