"""Pure, batched torch functions. They follow their input's device, dtype and unit."""
