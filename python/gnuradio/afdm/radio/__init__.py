"""What lies around the modem: recordings, sockets, radios, and files sent as packets.

Nothing here is public. Users reach it through `afdm tx`, `afdm rx` and the file blocks.
"""
