// Checks every load and store of a kernel for bounds, races and uninitialised shared memory.
// g++ -fsanitize=thread calls the functions at the bottom; they stand in for the sanitiser's own library.
#include <link.h>

#include <vector>

#include "runtime.h"

namespace emulator {
namespace {

enum class Access { read, write, atomic };

struct History {  // of one 4-byte word
    Moment written, read;
    bool atomic = false;
};

struct Memory {
    Span span{};
    std::vector<History> words;
    void forget() { words.assign((span.end - span.begin + 3) / 4, {}); }
};

Memory shared;
std::vector<Memory> global;
Span library;        // the threads' stacks, constants, threadIdx and the like
Span unrequested;    // dynamic shared memory beyond what the launch asked for

bool inside(Span span, const char* address, long bytes) { return address >= span.begin && address + bytes <= span.end; }

// Whether a GPU could run an earlier access and this one in either order.
bool concurrent(const Moment& earlier, const Moment& present) {
    if (earlier.block < 0) return false;
    if (earlier.block != present.block) return true;
    if (earlier.thread == present.thread || earlier.block_barriers != present.block_barriers) return false;
    return earlier.thread / 32 != present.thread / 32 || earlier.warp_barriers == present.warp_barriers;
}

void record(Memory& memory, const char* address, long bytes, Access access) {
    const Moment present = now();
    const char* race = &memory == &shared ? "race in shared memory at byte" : "race in global memory at byte";
    for (long byte = address - memory.span.begin, end = byte + bytes; byte < end; byte += 4) {
        History& word = memory.words[byte / 4];
        if (&memory == &shared && access != Access::write && word.written.block < 0)
            fail("read of uninitialised shared memory at byte", byte);
        if (concurrent(word.written, present) && !(word.atomic && access == Access::atomic)) fail(race, byte);
        if (access == Access::read) {
            if (!concurrent(word.read, present)) word.read = present;  // keep the reader that a writer would race
        } else {
            if (concurrent(word.read, present)) fail(race, byte);
            word.written = present;
            word.atomic = access == Access::atomic;
        }
    }
}

void check(void* pointer, long bytes, Access access) {
    const char* address = static_cast<char*>(pointer);
    if (inside(library, address, bytes)) return;
    if (address + bytes > unrequested.begin && address < unrequested.end)
        fail("out of bounds in dynamic shared memory, by byte", address - unrequested.begin);
    if (inside(shared.span, address, bytes)) return record(shared, address, bytes, access);
    for (Memory& buffer : global)
        if (inside(buffer.span, address, bytes)) return record(buffer, address, bytes, access);
    fail(access == Access::read ? "out of bounds read, size" : "out of bounds write, size", bytes);
}

int find_own_library(dl_phdr_info* info, size_t, void*) {
    Span loaded{(char*)info->dlpi_addr, nullptr}, local{(char*)info->dlpi_tls_data, nullptr};
    for (int i = 0; i < info->dlpi_phnum; ++i) {
        const auto& segment = info->dlpi_phdr[i];
        if (segment.p_type == PT_LOAD) loaded.end = loaded.begin + segment.p_vaddr + segment.p_memsz;
        if (segment.p_type == PT_TLS) local.end = local.begin + segment.p_memsz;
    }
    if (!inside(loaded, (char*)&library, 1)) return 0;
    library = loaded, shared.span = local;
    return 1;
}

struct SourceLocation { const char* file; unsigned line; };

}  // namespace

void watch(const Span* buffers, int count, Span dynamic_shared, long dynamic_bytes) {
    dl_iterate_phdr(find_own_library, nullptr);
    unrequested = {dynamic_shared.begin + dynamic_bytes, dynamic_shared.end};
    global.resize(count);
    for (int i = 0; i < count; ++i) global[i].span = buffers[i], global[i].forget();
}

void start_block() { shared.forget(); }
void atomic_access(void* address) { check(address, 4, Access::atomic); }

extern "C" {
#define SIZED_HOOKS(bytes)                                                  \
    void __tsan_read##bytes(void* p) { check(p, bytes, Access::read); }     \
    void __tsan_write##bytes(void* p) { check(p, bytes, Access::write); }
SIZED_HOOKS(1) SIZED_HOOKS(2) SIZED_HOOKS(4) SIZED_HOOKS(8) SIZED_HOOKS(16)
void __tsan_read_range(void* p, long bytes) { check(p, bytes, Access::read); }
void __tsan_write_range(void* p, long bytes) { check(p, bytes, Access::write); }
void __tsan_init() {}

#define UNDEFINED(name, what) \
    void __ubsan_handle_##name(SourceLocation* where) { fail(what " at line", where->line); }
UNDEFINED(out_of_bounds, "out of bounds index")
UNDEFINED(type_mismatch_v1, "misaligned access")
UNDEFINED(add_overflow, "integer overflow")
UNDEFINED(sub_overflow, "integer overflow")
UNDEFINED(mul_overflow, "integer overflow")
UNDEFINED(negate_overflow, "integer overflow")
UNDEFINED(divrem_overflow, "bad integer division")
}

}  // namespace emulator
