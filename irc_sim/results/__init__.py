"""What the public functions return: figures, labelled tables, and the documents that show them."""
