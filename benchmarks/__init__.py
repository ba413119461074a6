"""Each module measures rows of the table in docs/figures.md, beside a peer in the same run."""
