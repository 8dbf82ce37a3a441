"""Present values and losses as random variables, and blocks of them."""
