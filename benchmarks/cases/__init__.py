"""One comparison per module. Each has a function ``case(device)`` that gives a `Case`."""
