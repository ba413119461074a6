"""The process of one device in a running system."""
