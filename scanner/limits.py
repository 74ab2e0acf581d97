"""The largest inputs that are accepted. All are far above real use."""

FILE_BYTES = 1_000_000
EXPRESSION_LENGTH = 10_000
EXPRESSION_DEPTH = 100
OPERATIONS = 20_000  # in all the equations and definitions of a map
STATES = 64
PARAMETERS = 1000
AXES = 4
AXIS_VALUES = 10_000_000
CELLS = 10**11
STEPS = 10**10
PERIOD = 100_000
SAMPLES = 1_000_000
STARTS = 4096
SUBSTEPS = 100_000
