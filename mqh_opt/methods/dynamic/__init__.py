"""`DynamicProgram`, and the test on fresh paths that it shares with `capital`."""
