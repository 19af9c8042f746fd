"""The regime for spans that keeps only the order of the carriers, so that each can push others aside."""
