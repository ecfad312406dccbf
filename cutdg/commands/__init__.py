"""The subcommands of ``cutdg``."""
