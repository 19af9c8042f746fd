"""The search under the hard rule, whose move redraws a whole diagram."""
