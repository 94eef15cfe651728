"""Config files: YAML, problems and studies."""
