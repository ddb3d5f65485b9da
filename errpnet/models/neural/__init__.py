"""Networks that are trained from random or published weights."""
