"""GNU Radio's sockets, messages and Companion blocks."""
