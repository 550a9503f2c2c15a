"""A page that shows a running graph, and the HTTP interface behind it."""
