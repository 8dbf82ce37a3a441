"""Premiums, reserves, nonforfeiture, asset shares, loss distributions and identities."""
