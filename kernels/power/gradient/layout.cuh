// The arrays that `power` adds to those of the gradient search.
#pragma once
#include "../../search/gradient/population.cuh"

// Its structs hold those above.
#include "gpuplan/problems/power/anneal/gradient/layout.py"
