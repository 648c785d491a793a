"""What a problem is: tables, their keys, and the five kinds of part."""
