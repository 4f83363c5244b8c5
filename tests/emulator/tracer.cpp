// Sees every load and store of a kernel, through the hooks that -fsanitize=thread compiles in. It finds
// accesses out of bounds or out of alignment, reads of unwritten memory and races, and counts memory traffic.
#include <sys/mman.h>

#include <algorithm>
#include <map>
#include <set>
#include <vector>

#include "emulator.h"

extern char __start_cuda_shared[], __stop_cuda_shared[], __ehdr_start[], _end[];

namespace emulator {
namespace {

constexpr unsigned UNWRITTEN = 0x7fc0dead;  // a NaN; the mock driver fills new arrays with it too

// Flags above a thread's number, for when it was not alone.
constexpr unsigned WITH_ITS_WARP = 1 << 10;   // others of its warp touched the word too
constexpr unsigned WITH_OTHER_WARPS = 1 << 11;  // threads of other warps did

// Who last touched a word in one way, and when.
struct Touch {
    unsigned block;  // the thread block, counted from 1. 0 is none, and ~0 is several
    unsigned thread;
    unsigned barriers;
    unsigned warp_barriers;

    bool is_of_this_warp() const { return thread % WITH_ITS_WARP / 32 == here.thread.x / 32; }

    // Whether the touch is bound to come before what the running thread does now.
    bool is_before_here() const {
        if (!block) return true;
        if (block != here.block.x + 1) return false;
        if (barriers != here.barriers || thread == here.thread.x) return true;
        return !(thread & WITH_OTHER_WARPS) && is_of_this_warp() && warp_barriers != here.warp_barriers;
    }

    void add_here() {
        if (is_before_here()) {
            *this = {here.block.x + 1, here.thread.x, here.barriers, here.warp_barriers};
        } else if (block != here.block.x + 1) {
            block = ~0u;
        } else {
            thread |= is_of_this_warp() ? WITH_ITS_WARP : WITH_OTHER_WARPS;
        }
    }
};

struct History {
    Touch by[3];  // by `Access`
};

History shared_history[64 * 1024 / 4];
std::vector<History> dynamic_history;
History* histories[16];

size_t history_bytes(const Buffer& buffer) { return (buffer.bytes / 4 + 1) * sizeof(History); }

void check_race(History& history, Access kind, const char* memory) {
    for (Access other : {READ, WRITE, ATOMIC}) {
        if ((other != kind || kind == WRITE) && !history.by[other].is_before_here()) {
            fail("race in %s memory with thread %u", memory, history.by[other].thread % WITH_ITS_WARP);
        }
    }
    history.by[kind].add_here();
}

// The n-th time that each lane of a warp passes one place in the code makes one request.
struct Request {
    bool shared;
    std::set<size_t> words;
};
std::map<std::pair<const void*, int>, Request> requests;
std::map<std::pair<const void*, unsigned>, int> passes;

void note(const char* address, int bytes, bool shared, const void* site) {
    Request& request = requests[{site, passes[{site, here.thread.x}]++}];
    request.shared = shared;
    for (int i = 0; i < bytes; i += 4) request.words.insert(size_t(address + i) / 4);
}

}  // namespace

void access(const void* pointer, int bytes, Access kind, const void* site) {
    const char* address = static_cast<const char*>(pointer);
    const bool dynamic = address >= dynamic_shared && address + bytes <= dynamic_shared + current->dynamic_bytes;
    const bool shared = dynamic || (address >= __start_cuda_shared && address < __stop_cuda_shared);
    History* history = nullptr;
    if (dynamic) {
        history = &dynamic_history[(address - dynamic_shared) / 4];
    } else if (shared) {
        history = shared_history + (address - __start_cuda_shared) / 4;
    } else if (on_a_stack(address) || (address >= __ehdr_start && address < _end)) {
        return;  // a local, a constant or threadIdx
    } else {
        const Buffer* buffer = current->buffers;
        const Buffer* end = buffer + current->buffer_count;
        while (buffer < end && (address < buffer->start || address + bytes > buffer->start + buffer->bytes)) buffer++;
        if (buffer == end) fail("access out of bounds");
        if (buffer->writable) history = histories[buffer - current->buffers] + (address - buffer->start) / 4;
        else if (kind != READ) fail("write to a const array");
    }
    if (size_t(address) & (bytes - 1)) fail("misaligned access of %d bytes", bytes);
    const char* memory = shared ? "shared" : "device";
    const unsigned* words = reinterpret_cast<const unsigned*>(size_t(address) & ~size_t(3));
    for (int i = 0; 4 * i < bytes; i++) {
        if (history) check_race(history[i], kind, memory);
        if (kind != WRITE && words[i] == UNWRITTEN) fail("read of unwritten %s memory", memory);
    }
    current->counts.atomics += kind == ATOMIC;
    if (current->profile) note(address, bytes, shared, site);
}

void end_warp_step() {
    Counts& counts = current->counts;
    for (const auto& [place, request] : requests) {
        const long long words = request.words.size();
        if (request.shared) {
            long long by_bank[32] = {};
            for (size_t word : request.words) by_bank[word % 32]++;
            counts.shared_requests++;
            counts.bank_conflicts += *std::max_element(by_bank, by_bank + 32) - (words + 31) / 32;
        } else {
            std::set<size_t> sectors;
            for (size_t word : request.words) sectors.insert(word / 8);
            counts.global_requests++;
            counts.global_sectors += sectors.size();
            counts.needed_sectors += (words + 7) / 8;
        }
    }
    requests.clear();
    passes.clear();
}

void begin_launch() {
    requests.clear();
    passes.clear();
    for (int i = 0; i < current->buffer_count; i++) {
        if (!current->buffers[i].writable) continue;
        const int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE;  // only the pages that are touched cost anything
        void* memory = mmap(0, history_bytes(current->buffers[i]), PROT_READ | PROT_WRITE, flags, -1, 0);
        histories[i] = static_cast<History*>(memory);
    }
}

void begin_block() {
    const size_t words = (__stop_cuda_shared - __start_cuda_shared) / 4;
    std::fill_n(reinterpret_cast<unsigned*>(__start_cuda_shared), words, UNWRITTEN);
    std::fill_n(shared_history, words, History{});
    std::fill_n(reinterpret_cast<unsigned*>(dynamic_shared), current->dynamic_bytes / 4, UNWRITTEN);
    dynamic_history.assign(current->dynamic_bytes / 4 + 1, History{});
}

void end_launch() {
    for (int i = 0; i < current->buffer_count; i++) {
        if (current->buffers[i].writable) munmap(histories[i], history_bytes(current->buffers[i]));
    }
}

}  // namespace emulator

// The functions that -fsanitize=thread calls.
#define HOOK(name, bytes, kind) \
    extern "C" void __tsan_##name(void* address) { emulator::access(address, bytes, emulator::kind, __builtin_return_address(0)); }
#define HOOKS(bytes) HOOK(read##bytes, bytes, READ) HOOK(write##bytes, bytes, WRITE)
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)

static void each_word(char* address, size_t bytes, emulator::Access kind, const void* site) {
    for (size_t i = 0; i < bytes; i += 4) emulator::access(address + i, 1, kind, site);
}

extern "C" {
void __tsan_read_range(char* address, size_t bytes) { each_word(address, bytes, emulator::READ, __builtin_return_address(0)); }
void __tsan_write_range(char* address, size_t bytes) { each_word(address, bytes, emulator::WRITE, __builtin_return_address(0)); }
void __tsan_init() {}
void __tsan_func_entry(void*) {}
void __tsan_func_exit() {}
long long shared_bytes() { return __stop_cuda_shared - __start_cuda_shared - 128; }  // less cuda.h's own
}
