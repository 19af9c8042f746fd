// The stand-in for a GPU: a process of its own under AddressSanitizer, driven over its standard streams.
// As with a real one, kernels cannot reach the host's memory, and a fault ends the context, not the host.
#include <dlfcn.h>
#include <link.h>
#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <string>
#include <vector>

#include "counts.h"
#include "races.h"

namespace {

enum Command : uint64_t { ALLOCATE, FREE, COPY_IN, COPY_OUT, LAUNCH, COUNTS, NEXT_RACE };
constexpr int POISON = 0xFB;  // a huge negative float, a negative int and an odd byte

void receive(void* into, size_t size) {
    if (size && fread(into, size, 1, stdin) != 1) _Exit(0);
}

uint64_t number() {
    uint64_t value;
    receive(&value, sizeof value);
    return value;
}

std::string bytes() {
    std::string value(number(), 0);
    receive(value.data(), value.size());
    return value;
}

// All of a library's shared memory, static and dynamic, is its thread-local storage.
struct Shared {
    std::string library;
    void* start;
    size_t size;
};

int find_shared(dl_phdr_info* info, size_t, void* wanted) {
    Shared& shared = *static_cast<Shared*>(wanted);
    for (int at = 0; at < info->dlpi_phnum && shared.library == info->dlpi_name; ++at)
        if (info->dlpi_phdr[at].p_type == PT_TLS) shared.start = info->dlpi_tls_data, shared.size = info->dlpi_phdr[at].p_memsz;
    return 0;
}

void launch() {
    Shared shared = {bytes(), nullptr, 0};
    const std::string name = "simt_" + bytes();
    const uint64_t across = number(), down = number(), threads = number(), dynamic_bytes = number(), order = number();
    simt::counts = {}, simt::job_table = reinterpret_cast<void*>(number());
    simt::is_counting = number();
    std::vector<std::string> values(number());
    std::vector<simt::Argument> arguments;
    for (auto& value : values) value = bytes(), arguments.push_back({value.data(), value.size()});
    if (!across || !down || down > 65535 || !threads || threads > 1024 || threads % 32) simt::fail("bad launch shape");
    if (dynamic_bytes > simt::SHARED_BYTES) simt::fail("too much shared memory");

    void* library = dlopen(shared.library.c_str(), RTLD_NOW);
    void* entry = library ? dlsym(library, name.c_str()) : nullptr;
    if (!entry) simt::fail(dlerror());
    char* dynamic = static_cast<char*>(reinterpret_cast<void* (*)()>(dlsym(library, "simt_dynamic_shared"))());
    dl_iterate_phdr(find_shared, &shared);
    if (!shared.start) simt::fail("cannot find shared memory");

    simt::set_order(order);
    simt::block_size = {unsigned(threads), 1};
    for (uint64_t turn = 0; turn < across * down; ++turn) {
        const uint64_t block = order % 2 ? across * down - 1 - turn : turn;
        simt::block_index = {unsigned(block % across), unsigned(block / across)};
        ASAN_UNPOISON_MEMORY_REGION(dynamic, simt::SHARED_BYTES);
        memset(shared.start, POISON, shared.size);
        ASAN_POISON_MEMORY_REGION(dynamic + dynamic_bytes, simt::SHARED_BYTES - dynamic_bytes);
        simt::run_block(reinterpret_cast<simt::Entry>(entry), arguments.data(), arguments.size());
    }
}

// Of one race, the two places in their library; 0 if there is no more.
uint64_t next_race() {
    if (simt::races.empty()) return 0;
    const auto [first, second] = simt::races.extract(simt::races.begin()).value();
    Dl_info library;
    dladdr(first, &library);
    const auto offset = [&](const void* code) {
        return uint64_t(static_cast<const char*>(code) - static_cast<const char*>(library.dli_fbase));
    };
    return offset(first) << 32 | offset(second);
}

}  // namespace

int main() {
    for (;; fflush(stdout)) {
        const uint64_t command = number();
        uint64_t answer = 0;
        if (command == ALLOCATE) {
            const size_t size = number();
            answer = size ? reinterpret_cast<uint64_t>(memset(malloc(size), POISON, size)) : 0;
            simt::note_allocation(reinterpret_cast<void*>(answer), size);
        } else if (command == LAUNCH) {
            launch();
        } else if (command == NEXT_RACE) {
            answer = next_race();
        } else if (command == COUNTS) {
            fwrite(&simt::counts, sizeof simt::counts, 1, stdout);
        } else {
            void* address = reinterpret_cast<void*>(number());
            if (command == FREE) simt::note_release(address), free(address);
            if (command == COPY_IN) receive(address, number());
            if (command == COPY_OUT) fwrite(address, number(), 1, stdout);
        }
        fwrite(&answer, sizeof answer, 1, stdout);
    }
}
