"""The only corner of the core that touches files, terminals or sockets."""
