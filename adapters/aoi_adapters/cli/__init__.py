"""`aoictl`: a file for each command, and what they print. Commands import late, which keeps `--help` quick."""
