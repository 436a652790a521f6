// What the scheduler and the memory checker know of each other.
#pragma once

namespace emulator {

// Where a thread stands in the order that barriers impose.
struct Moment {
    long block = -1;
    int thread = 0;
    int block_barriers = 0;
    int warp_barriers = 0;
};

Moment now();
[[noreturn]] void fail(const char* what, long detail);

struct Span { char *begin, *end; };

void watch(const Span* buffers, int count, Span dynamic_shared, long dynamic_bytes);
void start_block();

}  // namespace emulator
