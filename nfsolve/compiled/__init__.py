"""The compiled path, which the extra `fast` provides. Only `native` imports Numba, and `switch` chooses the path."""
