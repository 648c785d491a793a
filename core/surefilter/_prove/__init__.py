"""The exact checker: the only code that may say "certified". It imports no solver."""
