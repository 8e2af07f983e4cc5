"""What is simulated: a book's parameters, any stress on them, and the law and losses that follow."""
