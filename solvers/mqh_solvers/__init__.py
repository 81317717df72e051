"""The numerical core of ``mqh_opt``: arrays in, arrays out. Not a public interface."""
