"""Worked studies, each one command. They use geotomo as any user's script would."""
