"""How large a model may be. docs/xppaut.md states these."""

MODEL_BYTES = 1_000_000  # with everything that it includes
LINE_CHARACTERS = 20_000  # with its continuations
INCLUDES = 100
PARENTHESES = 50
DEPTH = 120  # of operators, function calls and definitions within each other
ARRAY_LENGTH = 10_000
DECLARATIONS = 50_000  # once arrays are expanded
OPERATIONS = 100_000  # once functions are expanded
ELEMENTS = 20_000_000  # in all arrays, sums and tables together
TABLE_BYTES = 20_000_000  # in all table files together
TABLE_POINTS = 1_000_000
DRAWS = 2_000_000  # random numbers that are drawn while loading
ODD_NAMES, ODD_NAME_CHARACTERS = 100, 40  # of names that hold punctuation
