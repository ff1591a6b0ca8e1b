"""How results show in a notebook."""

from collections.abc import Mapping
from html import escape

import pandas as pd

SHOWN_ROWS = 30


def as_html(summary: str, tables: Mapping[str, pd.DataFrame]) -> str:
    """The summary, and each table that has rows, folded away under its name."""
    folded = (
        f"<details><summary><code>{name}</code> ({len(table):,})</summary>"
        f"{table.to_html(max_rows=SHOWN_ROWS, index=False, na_rep='', border=0)}</details>"
        for name, table in tables.items()
        if len(table)
    )
    # Between two dollar signs, a notebook would set mathematics.
    text = f'<pre style="white-space: pre-wrap">{escape(summary)}</pre>'
    return f'<div class="tex2jax_ignore mathjax_ignore">{text}{"".join(folded)}</div>'


def tables_of(holder: object) -> dict[str, pd.DataFrame]:
    return {name: held for name, held in vars(holder).items() if isinstance(held, pd.DataFrame)}
