"""What every problem forgives, so that its scorer and its search judge alike."""

TIE = 1e-9
"""A limit is met by whatever passes it by less than this share, so that rounding cannot decide a tie."""
