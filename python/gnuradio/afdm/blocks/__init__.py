"""GNU Radio blocks: buffers, tags and messages around the functions of `phy` and `channel`."""
