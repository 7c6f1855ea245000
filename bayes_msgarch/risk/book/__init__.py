"""A book's risk by position. With no matrix of positions by positions, the cost is linear."""
