// Prices a block's worth of moves at once, and yet does just what taking them in turn would.
//
// Each thread makes a bid for one item: to move it from one site to another, or to do nothing. It then prices the
// item again as if all earlier bids had been carried out. Up to the first thread that changes its mind, the bids are
// those of a serial loop, and are carried out together by integer atomics. The rest bid again.
#pragma once
#include "metropolis.cuh"

constexpr int MOST_BIDDERS = 256;

struct Bid {
    enum Kind {
        NONE,
        PLAIN,
        LAST,  // it changes more than later bids can allow for, and so ends its batch
        ALONE  // the same, and only the whole block can carry it out
    };
    Kind kind;
    int item, to;        // in the problem's own terms
    int left, joined;    // sites, -1 for none
    i64 freed, claimed;  // of their loads
};

// The bids of a batch, with a bit for each thread under the sites that it touches.
struct Ledger {
    static constexpr int BUCKETS = 64, ANY = BUCKETS, WORDS = MOST_BIDDERS / WARP;
    Bid bids[MOST_BIDDERS], closing;
    u32 bidders[BUCKETS + 1][WORDS];
    int last;

    __device__ static int bucket(int site) { return site & (BUCKETS - 1); }

    __device__ void enter(const Bid& bid) {
        bids[threadIdx.x] = bid;
        const u32 own = 1u << lane_index();
        atomicOr(&bidders[bucket(bid.left)][warp_index()], own),
            atomicOr(&bidders[bucket(bid.joined)][warp_index()], own);
        atomicOr(&bidders[ANY][warp_index()], own);
    }
    __device__ void strike(const Bid& bid) {
        bidders[bucket(bid.left)][warp_index()] = bidders[bucket(bid.joined)][warp_index()] =
            bidders[ANY][warp_index()] = 0;
    }
};

__device__ inline Ledger& ledger() {
    __shared__ Ledger shared;
    return shared;
}

// Once, before the first batch.
__device__ inline void open_ledger() {
    for_each((Ledger::BUCKETS + 1) * Ledger::WORDS,
             [](int at) { ledger().bidders[at / Ledger::WORDS][at % Ledger::WORDS] = 0; });
}

// The bids of the first so many threads. Those of none give things as they stand.
struct Earlier {
    int threads = 0;

    __device__ u32 bidders(int bucket, int word) const {
        const u32 all = ledger().bidders[bucket][word];
        return threads - word * WARP < WARP ? all & ((1u << threads % WARP) - 1) : all;
    }
    __device__ int count() const {
        int total = 0;
        for (int word = 0; word * WARP < threads; ++word) total += __popc(bidders(Ledger::ANY, word));
        return total;
    }
    // In order, all that leave or join a site, and perhaps some others.
    template <class Visit>
    __device__ void each_at(int site, Visit visit) const {
        for (int word = 0; word * WARP < threads; ++word)
            for (u32 mask = bidders(Ledger::bucket(site), word); mask; mask &= mask - 1)
                visit(ledger().bids[word * WARP + __ffs(mask) - 1]);
    }
    __device__ i64 load(const i64* loads, int site) const {
        i64 total = loads[site];
        each_at(site,
                [&](const Bid& bid) { total += (bid.joined == site) * bid.claimed - (bid.left == site) * bid.freed; });
        return total;
    }
};

// Returns what was there before.
__device__ inline i64 add_to(i64& total, i64 amount) {
    return i64(atomicAdd(reinterpret_cast<u64*>(&total), u64(amount)));
}

// A journal's entries find the oldest for each item by staking claims in the item's own cell, which holds -1 or more.
// The first to come gets what the cell held, and all others get less than -1.
constexpr int FIRST_CLAIM = -(1 << 30);
__device__ inline int stake_claim(int& cell, int entry) { return atomicMin(&cell, FIRST_CLAIM + entry); }
__device__ inline bool holds_claim(int cell, int entry) { return cell == FIRST_CLAIM + entry; }

// For items 0 to `count`, each of which keeps its thread. `price(item, earlier)` gives a bid, and `carry_out(bid,
// entry)` does it; `entry` is its place in a journal of `entries`, which grows with it. The whole block then calls
// `close` with the batch's last bid, and that must end with a barrier if it changes anything.
template <class Price, class CarryOut, class Close>
__device__ inline void in_batches(int count, i64& entries, Price price, CarryOut carry_out, Close close) {
    Ledger& book = ledger();
    const int own = threadIdx.x;
    for (int first = 0; first < count; first += blockDim.x) {
        const int stop = min(count - first, int(blockDim.x));
        for (int next = 0; next < stop;) {
            const bool takes_part = own >= next && own < stop;
            const Bid hope = takes_part ? price(first + own, Earlier{}) : Bid{};
            if (hope.kind) book.enter(hope);
            if (own == 0) book.last = stop - 1;
            if (!__syncthreads_or(hope.kind)) break;

            const int rank = Earlier{own}.count(), entry = int(entries) + rank;
            const Bid bid = takes_part && rank ? price(first + own, Earlier{own}) : hope;
            if (bid.kind != hope.kind || bid.to != hope.to || bid.kind >= Bid::LAST) atomicMin(&book.last, own);
            __syncthreads();

            const int last = book.last;
            const bool is_carried_out = own <= last && (bid.kind == Bid::PLAIN || bid.kind == Bid::LAST);
            if (hope.kind) book.strike(hope);
            if (is_carried_out) carry_out(bid, entry);
            if (own == last) book.closing = bid, entries = entry + is_carried_out;
            __syncthreads();

            close(Bid(book.closing));
            next = last + 1;
        }
    }
}
