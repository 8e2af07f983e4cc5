"""Users' files into checked objects."""
