// Narrows each replica's band to below the best span, with a block a replica. A thread tries a place for the band,
// and then takes a site.
#include "../common/metropolis.cuh"
#include "gpuplan/problems/frequency/anneal/layout.py"

#include "gpuplan/problems/frequency/anneal/bands.py"

__device__ inline u32 word_for(const Job& job, int item) {
    return philox(job.seed, job.first_sweep, blockIdx.x, STREAM, item).word[0];
}

// Of the band that keeps most sites where they are, or of any. -1 if there is none.
__device__ inline int best_low(const Narrowing& narrowing, const int* channel) {
    const int sites = narrowing.job.network.sites;
    int best = -1, most = -1;
    for (int low = threadIdx.x; low < narrowing.channels - narrowing.span; low += blockDim.x) {
        const int high = low + narrowing.span;
        if (narrowing.least_end[low] > high) continue;
        int merit = narrowing.anywhere ? word_for(narrowing.job, sites + low) >> 1 : 0;
        for (int site = 0; site < sites && !narrowing.anywhere; ++site)
            merit += low <= channel[site] && channel[site] <= high;
        if (merit > most) best = low, most = merit;
    }
    return block_min(most == -block_min(-most) ? best : NO_END);
}

__device__ inline int any_channel(const Job& job, int site, int low, int high) {
    const u8* allowed = job.network.allowed + i64(site) * job.network.width;
    int choices = 0, chosen = low - 1;
    for (int channel = low; channel <= high; ++channel) choices += allowed[channel] != 0;
    for (int rank = below(word_for(job, site), choices); rank >= 0;) rank -= allowed[++chosen] != 0;
    return chosen;
}

// Sites that a new band leaves out get random channels in it. The chains must then be evaluated.
extern "C" __global__ void __launch_bounds__(128) narrow_spans(const Narrowing* jobs) {
    const Narrowing& narrowing = own_job(jobs);
    const Job& job = narrowing.job;
    if (blockIdx.x >= job.replicas) return;
    int* const plan = job.chains.plan + i64(blockIdx.x) * job.plan_length;
    int* const channel = plan + HEAD;
    if (plan[HIGH] - plan[LOW] <= narrowing.span && !narrowing.anywhere) return;
    const int low = best_low(narrowing, channel), high = low + narrowing.span;
    if (low < 0) return;
    alone([&] { plan[LOW] = low, plan[HIGH] = high; });
    for_each(job.network.sites, [&](int site) {
        if (channel[site] < low || channel[site] > high) channel[site] = any_channel(job, site, low, high);
    });
}
