"""Reference solutions, against which errors are measured."""
