"""Speed, memory and coverage, measured against peers. Run `python -m benchmarks [name ...]`."""
