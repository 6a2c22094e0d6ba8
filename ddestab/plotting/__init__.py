"""Drawing helpers and one style. They take arrays and know no result type."""
