"""Many runs at once: cases by algorithms by settings by seeds."""
