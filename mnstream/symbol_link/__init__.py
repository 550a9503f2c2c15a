"""The link of `tx`, `rx` and `adaptive`, at one sample per symbol."""
