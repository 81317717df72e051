"""Users' own files: every format becomes a `Sheet`, and sheets become scenarios or paths."""

from mqh_opt.readers.generated import read_paths
from mqh_opt.readers.pathset import PathSet
from mqh_opt.readers.scenarios import read_scenarios

__all__ = ["PathSet", "read_paths", "read_scenarios"]
