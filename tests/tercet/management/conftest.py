from tests.support.management import ide, own_network

__all__ = ["ide", "own_network"]
