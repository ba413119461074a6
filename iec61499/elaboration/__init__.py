"""From declared networks to a flat one: shapes of types, expansion, and inference of generic pins."""
