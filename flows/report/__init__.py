"""Self-contained HTML pages. `page` and `figures` serve any page; the rest fill particular ones."""
