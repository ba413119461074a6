"""Timing in the product: the `[timing]` table, profiles, reports, and deadline misses at run time."""
