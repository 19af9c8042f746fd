// A point's margin, by k-LNM in float.
//
// The halves of a warp judge every other window, two in each walk over the point's links. They take the links in
// order, so that float sums come out as the twin's.
#pragma once
#include "gpuplan/problems/power/anneal/gradient/margins.py"
#include "sync.cuh"

// What one link adds to the two sides of a window.
struct Signal {
    float wanted, harmful, off_us, root, helps, harms;

    __device__ Signal(const Window& window, const Link& link, float power, float off_us)
        : wanted(power * link.wanted_gain), harmful(power * link.harmful_gain), off_us(off_us) {
        root = fabsf(off_us) > window.cut_us ? 0 : fminf(fmaf(fabsf(off_us), -window.steepness, window.apex), 1);
        helps = root * root * wanted, harms = fmaf(-(root * root), harmful, harmful);
    }
    __device__ Signal(const Visit& visit, const Window& window, const Link& link, float centre_us)
        : Signal(window, link, visit.power(link), visit.arrival_us(link) - centre_us) {}
};

// The two sides of a window.
struct Sums {
    float centre_us, wanted, wanted_squares, unwanted, unwanted_squares;

    __device__ void add(const Signal& signal) {
        wanted += signal.helps, wanted_squares = fmaf(signal.helps, signal.helps, wanted_squares);
        unwanted += signal.harms, unwanted_squares = fmaf(signal.harms, signal.harms, unwanted_squares);
    }
};

// A window's margin in nepers, and what its gradient needs. A side's `excess` is exp(its variance) - 1.
struct Verdict {
    float margin;
    int opener;
    float centre_us, per_wanted, wanted_excess, per_unwanted, unwanted_excess;
};

__device__ inline Sums opened(const Visit& visit, const Window& shape, int opener) {
    return {visit.arrival_us(visit.link(opener)) + shape.half_us, NO_SIGNAL, 0, visit.noise(), 0};
}

// Calls `take(window, opener, sums)` for each window of this half, in order.
template <class Take>
__device__ inline void sum_windows(const Visit& visit, const Window shape, Take take) {
    Openers openers;
    for (int first_window = 0; first_window < visit.windows(); first_window += WINDOWS_AT_ONCE) {
        const TwoOpeners opener = openers.next(visit, first_window);
        Sums earlier = opened(visit, shape, opener.earlier), later = opened(visit, shape, opener.later);
        visit.walk_links<TOGETHER>([&](const Link& link, int) {
            earlier.add(Signal(visit, shape, link, earlier.centre_us));
            later.add(Signal(visit, shape, link, later.centre_us));
        });
        const int window = first_window + own_half();
        if (window < visit.windows()) take(window, opener.earlier, earlier);
        if (window + 2 < visit.windows()) take(window + 2, opener.later, later);
    }
}

__device__ inline Verdict verdict_of(const PointLinks& links, const Sums& sums, int opener) {
    const auto [centre_us, wanted, wanted_squares, unwanted, unwanted_squares] = sums;
    const float per_wanted = 1 / wanted, per_unwanted = 1 / unwanted;
    const float wanted_excess = wanted_squares * per_wanted * per_wanted * links.excess;
    const float unwanted_excess = unwanted_squares * per_unwanted * per_unwanted * links.excess;
    const float of_wanted = portable_log(wanted_excess + 1), of_unwanted = portable_log(unwanted_excess + 1);
    const float median = portable_log(wanted * per_unwanted) + (of_unwanted - of_wanted) * 0.5f;
    const float margin = median - sqrtf(of_wanted + of_unwanted + LEAST_VARIANCE) * links.quantile;
    return {wanted > NO_SIGNAL ? margin : -100,
            opener,
            centre_us,
            per_wanted,
            wanted_excess,
            per_unwanted,
            unwanted_excess};
}

struct Candidate {
    int window;
    Verdict verdict;
};

// The best window, in both halves of the warp. The first wins a tie. The best so far waits in shared memory, which
// leaves the registers to the walk.
__device__ inline Verdict judge(const Visit& visit, const Window& shape) {
    Candidate* const of_lane = stage_of<Candidate>();
    Candidate& own = of_lane[lane_index()];
    own = {own_half(), {-infinity(), visit.first, 0, 0, 0, 0, 0}};
    sum_windows(visit, shape, [&](int window, int opener, const Sums& sums) {
        const Verdict verdict = verdict_of(visit.links, sums, opener);
        if (verdict.margin > own.verdict.margin) own = {window, verdict};
    });
    __syncwarp();
    const Candidate& other = of_lane[lane_index() ^ LANES];
    const bool is_tie = other.verdict.margin == own.verdict.margin;
    return ((is_tie ? other.window < own.window : other.verdict.margin > own.verdict.margin) ? other : own).verdict;
}
