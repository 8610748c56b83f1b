"""The public functions, which join problems, models and simulators."""
