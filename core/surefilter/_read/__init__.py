"""Files in. Nothing that is read is executed or unpickled."""
