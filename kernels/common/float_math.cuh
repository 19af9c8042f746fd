// A logarithm and an exponential in float32, to about 1e-6. Maths libraries differ in their last bits, and
// one changed bit forks a chain. These use only operations that every device rounds alike.
#pragma once
#include "block.cuh"
#include "gpuplan/backend/float_math.py"

__device__ inline float clamp(float x, float least, float most) { return fminf(fmaxf(x, least), most); }

// For positive, finite x.
__device__ inline float portable_log(float x) {
    const int bits = __float_as_int(x), octaves = (bits - ROOT_HALF_BITS) >> 23;
    const float t = __int_as_float(bits - octaves * (1 << 23)) - 1;
    float series = fmaf(fmaf(fmaf(t, 0.119324334f, -0.18682855f), t, 0.20492107f), t, -0.24908102f);
    series = fmaf(fmaf(fmaf(series, t, 0.33314645f), t, -0.5000115f), t, 1.000001f);
    return fmaf(float(octaves), 0.69314718f, t * series);
}

// Saturates beyond 60 either way.
__device__ inline float portable_exp2(float x) {
    x = clamp(x, -60, 60);
    const float octaves = floorf(x), t = x - octaves;
    float series = fmaf(fmaf(t, 0.0018855408f, 0.008972598f), t, 0.055836823f);
    series = fmaf(fmaf(fmaf(series, t, 0.24015237f), t, 0.69315255f), t, 1.0f);
    return series * __int_as_float((int(octaves) + 127) << 23);
}

// exp(-|x|)
__device__ inline float decay(float x) { return portable_exp2(fabsf(x) * -1.442695f); }

// The logistic step.
__device__ inline float smoothed(float x) { return (x < 0 ? decay(x) : 1) / (decay(x) + 1); }
