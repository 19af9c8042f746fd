// The share of an echo that stays wanted: the twin of `wanted_share` in gpuplan/problems/power/reception.py.
#pragma once
#include "../common/block.cuh"
#include "gpuplan/problems/power/reception.py"

__device__ inline double wanted_share(const Echoes& echoes, double lag_us) {
    const double outside_us = fmax(-lag_us, lag_us - echoes.guard_us);
    if (outside_us <= 0) return 1;
    if (outside_us >= echoes.symbol_us || fabs(lag_us - echoes.guard_us / 2) > echoes.equalization_us / 2) return 0;
    const double root = 1 - outside_us / echoes.symbol_us;
    return root * root;
}
