"""Service interface blocks and their layers."""
