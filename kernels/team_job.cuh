// What a team kernel is launched with. Include it after the problem's own Network and State.
#pragma once

struct Job {
    Network network;
    State chains;
    const float* heat;
    i64 seed;
    int replicas;
    int first_sweep;
    int sweeps;
    int shared_bytes;
};
