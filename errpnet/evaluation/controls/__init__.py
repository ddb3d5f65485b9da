"""Controls: could the score come from something other than the brain's response?"""
