#pragma once
#include "common.cuh"

// Each [sites, points] in a matrix, or [links] in a list. A dropped link has infinite losses.
struct Fading {
    float* loss_db;
    float* interference_loss_db;
    float* delay_us;
    u8* direction;
};
