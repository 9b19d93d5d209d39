"""The sizes past which a model is refused."""

import attrs

NESTING = 50  # brackets, components and imports, each inside one another
EXPRESSION_DEPTH = 200
EXPRESSION_SIZE = 200_000  # operations in one expression, with every `let` written out


@attrs.frozen
class Limits:
    """The adjustable limits. Each has a command-line option: `states` is `--max-states`."""

    states: int = 15_000_000
    tokens: int = 1_000_000
    instances: int = 10_000
    file_size: int = 2_000_000
