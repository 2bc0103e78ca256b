"""What the algorithms share: their base class, parameters, reader and writer."""
