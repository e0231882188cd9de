"""One module for each file format. `pathsum.files` chooses among them."""
