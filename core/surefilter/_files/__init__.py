"""Text, tables, arrays and figures, in and out. Nothing that is read is executed or unpickled."""
