"""Decoders that work band by band, after Mousavi and de Sa 2019."""
