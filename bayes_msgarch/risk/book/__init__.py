"""How a book's risk divides among its positions. Nothing here forms a matrix of positions by
positions, so the cost grows with their number and not with its square."""
