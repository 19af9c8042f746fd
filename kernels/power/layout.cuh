// The arrays of `power`, as gpuplan/problems/power/anneal/layout.py packs them.
//
// Half a warp takes a strip, so each load of gains or margins is one aligned run of 64 bytes.
//
// A window's margin is its wanted power over the threshold, less interference and noise; a point is
// covered while some margin is not negative. Margins are int32 in a scale of each point's own, and a link
// always adds the same whole number for the same level, so they never drift.
#pragma once
#include "../common/block.cuh"
#include "gpuplan/problems/power/anneal/layout.py"

constexpr int LANES = 16;
