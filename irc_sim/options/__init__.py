"""Every option, defined once. Flags, config keys and keyword arguments all come from these models."""
