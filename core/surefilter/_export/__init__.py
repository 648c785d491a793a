"""A result for people and for other tools. All of it is made from a plain Record."""
