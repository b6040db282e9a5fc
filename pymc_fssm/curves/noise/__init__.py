"""How published shares scatter: by sampling, by rounding, and around a basis."""
