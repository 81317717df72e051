"""Input checks, tables and optional imports, for every other folder."""
