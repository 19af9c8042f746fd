// Gives each site the antenna on offer that comes nearest to what it would rather send: see shapes.cuh.
//
// A thread takes a site in one replica. It tries random moves of the shares, the phases and the rotation, from the
// antenna at hand and from a random one, and keeps those that lower the weighted least squares in dB. Today's antenna
// competes too. The sums are whole numbers, since the twin adds them in another order.
#include "gpuplan/problems/power/antennas.py"
#include "gpuplan/problems/power/anneal/gradient/fitting.py"
#include "shapes.cuh"

struct Antenna {
    int model, rotation;
    i64 shares, phases;  // a byte for each face
};

// Each thread has a column of these, in shared memory.
struct Rows {
    float* cells;

    __device__ float& operator()(int row, int direction) const {
        return cells[(row * DIRECTIONS + direction) * FITTING_BLOCK];
    }
};

__device__ inline int of_face(i64 packed, int face) { return int(packed >> (FIELD_BITS * face) & FIELD_MASK); }

__device__ inline i64 at_face(int face, int number) { return i64(number) << (FIELD_BITS * face); }

__device__ inline i64 with_face(i64 packed, int face, int number) {
    return packed - at_face(face, of_face(packed, face)) + at_face(face, number);
}

// Leaves its power in each direction among the rows, and returns the highest.
__device__ inline float radiate(const Antennas& antennas, const Antenna& antenna, const Rows& rows) {
    const float* field =
        antennas.field + 2 * (antenna.model * ROTATIONS + antenna.rotation) * antennas.faces * PADDED_DIRECTIONS;
    float peak = LEAST_POWER;
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        float real = 0, imaginary = 0;
        for (int face = 0; face < antennas.faces; ++face) {
            const float* feed =
                antennas.feed + 2 * (of_face(antenna.shares, face) * PHASES + of_face(antenna.phases, face));
            const float* own = field + 2 * face * PADDED_DIRECTIONS + direction;
            real = fmaf(own[PADDED_DIRECTIONS], -feed[1], fmaf(own[0], feed[0], real));
            imaginary = fmaf(own[PADDED_DIRECTIONS], feed[0], fmaf(own[0], feed[1], imaginary));
        }
        peak = fmaxf(peak, rows(POWER, direction) = fmaf(real, real, imaginary * imaginary));
    }
    for (int direction = 0; direction < DIRECTIONS; ++direction)
        rows(POWER, direction) = fmaxf(rows(POWER, direction), peak * antennas.floor);
    return peak;
}

// The weighted mean square of the powers' distance in dB from those wanted, at their best level under the caps.
__device__ inline float misfit_of(const Rows& rows) {
    int moment = 0, squares = 0;
    float load_on_cap = LEAST_POWER;
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        const float power = rows(POWER, direction);
        const float apart_db =
            clamp(fmaf(portable_log(power), -DB_PER_NEPER, rows(WANTED, direction)), -FURTHEST_DB, FURTHEST_DB);
        const float weighted_db = apart_db * rows(WEIGHT, direction);
        moment += int(weighted_db * MEAN_SCALE), squares += int(weighted_db * apart_db * SQUARE_SCALE);
        load_on_cap = fmaxf(load_on_cap, power * rows(PER_CAP, direction));
    }
    const float mean_db = float(moment) * (1 / MEAN_SCALE);
    const float over_db = fmaxf(fmaf(portable_log(load_on_cap), DB_PER_NEPER, mean_db), 0);
    return float(squares) * (1 / SQUARE_SCALE) - mean_db * mean_db + over_db * over_db;
}

// It feeds one face or two, in any phases.
__device__ inline Antenna random_antenna(const Antennas& antennas, u32 model, u32 rotation, u32 first, u32 second) {
    const int one = below(first, antennas.faces), other = below(second, antennas.faces);
    const int part = (first & FIELD_MASK) % SHARES;
    const i64 phases = antennas.faces > 1 ? at_face(one, (second & FIELD_MASK) % PHASES) : 0;
    return {below(model, antennas.models), below(rotation, ROTATIONS),
            at_face(one, part) + at_face(other, SHARES - part), phases};
}

__device__ inline Antenna moved(const Antennas& antennas, Antenna antenna, const Words& draws) {
    const u32* word = draws.word;
    const int move = below(word[0], MOVES), face = below(word[1], antennas.faces);
    const int size = 1 + below(word[2], LONGEST_MOVE), steps = word[2] & 1 ? size : -size;
    if (move < SHIFT_PHASE) {
        antenna.rotation = (antenna.rotation + ROTATIONS + steps) % ROTATIONS;
    } else if (antennas.faces == 1) {
        return random_antenna(antennas, word[1], word[2], word[3], word[3]);
    } else if (move < MOVE_SHARE) {
        antenna.phases = with_face(antenna.phases, face, (of_face(antenna.phases, face) + PHASES + steps) % PHASES);
    } else {
        const int giver = (face + 1 + below(word[3], antennas.faces - 1)) % antennas.faces;
        const int part = min(of_face(antenna.shares, giver), (size + 1) / 2);
        if (move >= FEED_AFRESH || !of_face(antenna.shares, face))
            antenna.phases = with_face(antenna.phases, face, (word[3] & FIELD_MASK) % PHASES);
        antenna.shares += at_face(face, part) - at_face(giver, part);
    }
    return antenna;
}

// Makes some random moves, and returns the misfit. `first` numbers their draws.
__device__ inline float descend(const Job& job, const Item& site, Antenna& antenna, int first, int moves,
                                const Rows& rows) {
    radiate(job.antennas, antenna, rows);
    float least = misfit_of(rows);
    for (int number = first; number < first + moves; ++number) {
        const Antenna trial = moved(job.antennas, antenna, draws_of(job.population, site, OWN_DRAWS + number));
        radiate(job.antennas, trial, rows);
        if (const float misfit = misfit_of(rows); misfit < least) antenna = trial, least = misfit;
    }
    return least;
}

// The powers are those of today's antenna.
__device__ inline void fill_rows(const Job& job, const Item& site, float level_db, const Rows& rows) {
    const Weights weights(job, site);
    float mass = 0;
    for (int direction = 0; direction < DIRECTIONS; ++direction) mass += weights[direction];
    for (int direction = 0; direction < DIRECTIONS; ++direction) {
        const float cap_db = job.retrofit.cap_db[site.index * DIRECTIONS + direction];
        rows(WANTED, direction) = parameters_of(job.population, site)[direction * LANES] - level_db;
        rows(WEIGHT, direction) = weights[direction] / mass;
        rows(PER_CAP, direction) = portable_exp2((level_db - cap_db) * OCTAVES_PER_DB);
        rows(POWER, direction) = portable_exp2(shape_db(job, site, direction, false) * OCTAVES_PER_DB);
    }
}

__device__ inline Antenna antenna_in(const float* row, int faces) {
    Antenna antenna = {int(row[MODEL * LANES]), int(row[ROTATION * LANES]), 0, 0};
    for (int face = 0; face < faces; ++face) {
        antenna.shares += at_face(face, int(row[(FIRST_SHARE + face) * LANES]));
        antenna.phases += at_face(face, int(row[(FIRST_PHASE + face) * LANES]));
    }
    return antenna;
}

__device__ inline void write(const Job& job, const Antenna& antenna, float* row, float* shape, const Rows& rows) {
    row[MODEL * LANES] = float(antenna.model), row[ROTATION * LANES] = float(antenna.rotation);
    for (int face = 0; face < job.antennas.faces; ++face) {
        row[(FIRST_SHARE + face) * LANES] = float(of_face(antenna.shares, face));
        row[(FIRST_PHASE + face) * LANES] = float(of_face(antenna.phases, face));
    }
    const float peak = radiate(job.antennas, antenna, rows);
    for (int direction = 0; direction < DIRECTIONS; ++direction)
        shape[direction * LANES] = portable_log(rows(POWER, direction) / peak) * DB_PER_NEPER;
}

extern "C" __global__ void __launch_bounds__(FITTING_BLOCK) fit_antennas(const Job* jobs) {
    __shared__ float cells[ROWS * DIRECTIONS * FITTING_BLOCK];
    const Job& job = own_job(jobs);
    const Antennas& antennas = job.antennas;
    if (global_thread() >= threads_for(job.population, job.bounds.sites)) return;
    const Item site(global_thread(), job.bounds.sites);
    if (switch_of(job, site, OF_DIAGRAM) == BARRED) return;
    const Rows rows = {cells + threadIdx.x};
    float *const row = antenna_row(job, site), *const shape = shape_row(job, site);
    const Words draws = draws_of(job.population, site, OWN_DRAWS);
    const bool is_due = row[IS_DUE * LANES] > 0, may_keep = job.retrofit.may_keep[site.index];
    Antenna antenna = random_antenna(antennas, draws.word[0], draws.word[1], draws.word[2], draws.word[3]);
    bool is_new = !may_keep || draws.word[0] % TODAY_ONE_IN;
    if (!is_due) {
        fill_rows(job, site, shape[PEAK * LANES], rows);
        const float of_today = misfit_of(rows);
        float least = descend(job, site, antenna, 1, antennas.fresh_moves, rows);
        Antenna own = antenna_in(row, antennas.faces);
        if (const float misfit = descend(job, site, own, 1 + antennas.fresh_moves, antennas.moves, rows);
            misfit <= least)
            antenna = own, least = misfit;
        is_new = !may_keep || least < of_today;
    }
    write(job, antenna, row, shape, rows);
    row[IS_NEW * LANES] = is_new, row[IS_DUE * LANES] = 0;
    for (int direction = 0; direction < (is_due ? DIRECTIONS : 0); ++direction)
        parameters_of(job.population, site)[direction * LANES] =
            shape_db(job, site, direction, is_new) + shape[PEAK * LANES];
}
