"""The tests, in folders that mirror the source. As a package, they shadow none of it."""
