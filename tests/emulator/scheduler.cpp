// Runs the threads of one block at a time as coroutines. A thread runs until it meets a barrier or a shuffle.
#include <setjmp.h>
#include <stdio.h>
#include <ucontext.h>

#include <algorithm>

#include "runtime.h"

struct Index3 { unsigned x, y, z; };
Index3 threadIdx, blockIdx, blockDim, gridDim;

namespace emulator {
namespace {

enum class State { ready, at_block_barrier, at_warp_barrier, at_shuffle, finished };

struct Thread {
    jmp_buf resume;
    bool started;
    State state;
    int line, source_lane;
    unsigned sent, received;
};

constexpr int MAX_THREADS = 1024, WARP = 32, STACK_BYTES = 64 << 10;
alignas(64) char stacks[MAX_THREADS][STACK_BYTES];
Thread threads[MAX_THREADS];
jmp_buf scheduler;
void (*kernel)(void**);
void** arguments;
long block;
int running, block_barriers, warp_barriers[MAX_THREADS / WARP];
char problem[256];

void pause(State state) {
    threads[running].state = state;
    if (!_setjmp(threads[running].resume)) _longjmp(scheduler, 1);
}

void thread_main() {
    for (;;) {  // the coroutine serves the same thread of every block
        kernel(arguments);
        pause(State::finished);
    }
}

// makecontext gives a coroutine its stack. Later switches use _longjmp, which makes no system call.
void resume(int thread) {
    running = thread;
    threadIdx = {thread % blockDim.x, thread / blockDim.x % blockDim.y, thread / blockDim.x / blockDim.y};
    if (_setjmp(scheduler)) return;
    if (threads[running].started) _longjmp(threads[running].resume, 1);
    threads[running].started = true;
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stacks[running], 0, STACK_BYTES};
    makecontext(&context, thread_main, 0);
    setcontext(&context);
}

void report(const char* what, long detail) {
    snprintf(problem, sizeof problem, "%s %ld (block %ld, thread %d)", what, detail, block, running);
}

// Runs one warp until all its lanes have finished or wait for the block.
void run_warp(int first, int lanes) {
    Thread* warp = threads + first;
    for (;;) {
        for (int lane = 0; lane < lanes && !*problem; ++lane)
            if (warp[lane].state == State::ready) resume(first + lane);
        auto waits = [](const Thread& t) { return t.state == State::at_warp_barrier || t.state == State::at_shuffle; };
        if (*problem || std::none_of(warp, warp + lanes, waits)) return;
        const State state = warp->state;
        if (lanes < WARP || std::any_of(warp, warp + lanes, [=](const Thread& t) { return t.state != state; }))
            return report("divergent shuffle or __syncwarp in warp", first / WARP);
        warp_barriers[first / WARP] += state == State::at_warp_barrier;  // a shuffle orders no memory
        for (int lane = 0; lane < lanes; ++lane) {
            warp[lane].received = warp[warp[lane].source_lane].sent;
            warp[lane].state = State::ready;
        }
    }
}

void run_block(int size) {
    start_block();
    for (;; ++block_barriers) {
        for (int t = 0; t < size; ++t) threads[t].state = State::ready;
        for (int first = 0; first < size && !*problem; first += WARP) run_warp(first, std::min(WARP, size - first));
        if (*problem) return;
        auto waits = [](const Thread& t) { return t.state == State::at_block_barrier; };
        const Thread* waiter = std::find_if(threads, threads + size, waits);
        if (waiter == threads + size) return;
        for (running = 0; running < size; ++running)
            if (!waits(threads[running]) || threads[running].line != waiter->line)
                return report("divergent __syncthreads at line", waiter->line);
    }
}

}  // namespace

Moment now() { return {block, running, block_barriers, warp_barriers[running / WARP]}; }
int lane() { return running % WARP; }

void fail(const char* what, long detail) {
    report(what, detail);
    _longjmp(scheduler, 1);
}

void block_barrier(int line) {
    threads[running].line = line;
    pause(State::at_block_barrier);
}

void warp_barrier() { pause(State::at_warp_barrier); }

unsigned exchange(unsigned value, int source_lane) {
    threads[running].sent = value;
    threads[running].source_lane = source_lane;
    pause(State::at_shuffle);
    return threads[running].received;
}

// Returns the first problem found, or an empty string.
extern "C" const char* launch(void (*entry)(void**), void** values, const Index3* shape, const Span* buffers,
                              int buffer_count, void (*find_dynamic_shared)(Span*), long dynamic_bytes) {
    kernel = entry, arguments = values, gridDim = shape[0], blockDim = shape[1], *problem = 0;
    Span dynamic_shared;
    find_dynamic_shared(&dynamic_shared);
    watch(buffers, buffer_count, dynamic_shared, dynamic_bytes);
    for (Thread& thread : threads) thread.started = false;
    for (block = 0; block < (long)gridDim.x * gridDim.y * gridDim.z && !*problem; ++block) {
        blockIdx = {unsigned(block % gridDim.x), unsigned(block / gridDim.x % gridDim.y),
                    unsigned(block / gridDim.x / gridDim.y)};
        run_block(blockDim.x * blockDim.y * blockDim.z);
    }
    return problem;
}

}  // namespace emulator
