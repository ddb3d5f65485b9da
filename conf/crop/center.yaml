defaults:
  - centre
