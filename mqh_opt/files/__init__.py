"""Users' files. Every format is read into a `Sheet`, which becomes scenarios or paths."""
