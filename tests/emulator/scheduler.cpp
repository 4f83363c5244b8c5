// Runs each CUDA thread as a fibre. A warp runs until it meets a barrier, and a lane until it meets its warp,
// so any missing synchronisation leaves some thread far ahead of the others.
#include <sys/mman.h>

#include <algorithm>
#include <cstdarg>
#include <cstdio>
#include <cstdlib>
#include <numeric>
#include <random>
#include <vector>

#include "emulator.h"

#if defined(__x86_64__) && !defined(PORTABLE_FIBRES)
// swapcontext would make a system call for every switch.
struct Context {
    void* stack;
};
extern "C" void switch_context(Context* from, Context* to);
asm(R"(.text
.hidden switch_context
switch_context:
    push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
    mov %rsp, (%rdi); mov (%rsi), %rsp
    pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
    pop %rax; jmp *%rax)");

static void prepare(Context& context, char* stack, size_t bytes, void (*start)()) {
    void** top = reinterpret_cast<void**>(stack + bytes) - 2;  // aligned as if `start` had been called
    *top = reinterpret_cast<void*>(start);
    context.stack = top - 6;
}
#else
#include <ucontext.h>
using Context = ucontext_t;
static void switch_context(Context* from, Context* to) { swapcontext(from, to); }

static void prepare(Context& context, char* stack, size_t bytes, void (*start)()) {
    getcontext(&context);
    context.uc_stack = {stack, 0, bytes};
    makecontext(&context, start, 0);
}
#endif

namespace emulator {

Position here;
Launch* current;
char* dynamic_shared;

namespace {

constexpr size_t STACK = 64 * 1024 + 320;  // bytes; the odd size spreads stacks over the cache
constexpr size_t MAX_THREADS = 1024;
enum State { READY, AT_BARRIER, SHUFFLING, VOTING, AT_WARP_BARRIER, DONE };

struct Fibre {
    Context context;
    State state;
    unsigned mask;           // the lanes that its operation names
    unsigned value;          // that it gives to a shuffle or a vote
    unsigned result;         // that it gets back
    unsigned warp_barriers;  // that it has passed
    int source;              // the lane that its shuffle reads
    int line;                // of the source, where it waits
};

Fibre fibres[MAX_THREADS];
Context scheduler;
char* stacks;
std::mt19937 generator;

// Suspends the running thread, and returns the result of the operation that it waited at.
unsigned wait(State state, int line, unsigned mask = 0, unsigned value = 0, int source = 0) {
    Fibre& self = fibres[here.thread.x];
    self.state = state;
    self.line = line;
    self.mask = mask;
    self.value = value;
    self.source = source;
    switch_context(&self.context, &scheduler);
    return self.result;
}

void start() {
    run_kernel(current->arguments);
    wait(DONE, 0);
}

// Notes the launch's error. It returns false, for its caller to pass on.
bool report(const char* problem, int thread) {
    snprintf(current->error, sizeof current->error, "%s (block %u, thread %d, line %d)", problem, here.block.x, thread,
             fibres[thread].line);
    return false;
}

std::vector<int> in_order(long long count) {
    std::vector<int> order(count);
    std::iota(order.begin(), order.end(), 0);
    if (current->order == REVERSE) std::reverse(order.begin(), order.end());
    if (current->order == RANDOM) std::shuffle(order.begin(), order.end(), generator);
    return order;
}

// Completes each operation that all of its lanes have reached. Returns whether any lane can go on.
bool meet(int first, int lanes) {
    Fibre* warp = fibres + first;
    bool moved = false;
    int stuck = -1;
    for (int lane = 0; lane < lanes; lane++) {
        const State state = warp[lane].state;
        const unsigned mask = warp[lane].mask;
        if (state == READY || state == AT_BARRIER || state == DONE) continue;
        if (!(mask >> lane & 1)) return report("a mask leaves out the lane that uses it", first + lane);
        unsigned arrived = 0;
        unsigned votes = 0;
        for (unsigned left = mask; left; left &= left - 1) {
            const int other = __builtin_ctz(left);
            if (other >= lanes || warp[other].state == DONE) return report("a mask names an absent lane", first + lane);
            const bool same =
                warp[other].state == state && warp[other].mask == mask && warp[other].line == warp[lane].line;
            arrived |= unsigned(same) << other;
            votes |= unsigned(warp[other].value != 0) << other;
        }
        if (arrived != mask) {
            stuck = lane;
            continue;
        }
        for (unsigned left = mask; left; left &= left - 1) {
            Fibre& fibre = warp[__builtin_ctz(left)];
            if (state == SHUFFLING && !(mask >> fibre.source & 1)) {
                return report("a shuffle reads an absent lane", first + lane);
            }
            fibre.result = state == SHUFFLING ? warp[fibre.source].value : votes;
            fibre.warp_barriers += state == AT_WARP_BARRIER;
            fibre.state = READY;
        }
        current->counts.shuffles += state == SHUFFLING;
        current->counts.votes += state == VOTING;
        moved = true;
    }
    if (!moved && stuck >= 0) return report("a mask names an absent lane, which waits elsewhere", first + stuck);
    return moved;
}

// Runs one thread block from barrier to barrier. Returns whether it ended without an error.
bool run_block() {
    const int threads = current->threads;
    begin_block();
    for (int i = 0; i < threads; i++) {
        prepare(fibres[i].context, stacks + i * STACK, STACK, start);
        fibres[i].state = READY;
        fibres[i].warp_barriers = 0;
    }
    for (here.barriers = 0;; here.barriers++) {
        for (int warp : in_order((threads + 31) / 32)) {
            const std::vector<int> lanes = in_order(std::min(32, threads - 32 * warp));
            do {
                for (int lane : lanes) {
                    here.thread.x = 32 * warp + lane;
                    Fibre& fibre = fibres[here.thread.x];
                    here.warp_barriers = fibre.warp_barriers;
                    if (fibre.state == READY) switch_context(&scheduler, &fibre.context);
                    if (*current->error) return false;
                }
                end_warp_step();
            } while (meet(32 * warp, lanes.size()));
            if (*current->error) return false;
        }
        for (int i = 1; i < threads; i++) {
            const bool together = fibres[i].state == fibres[0].state && fibres[i].line == fibres[0].line;
            if (!together) return report("divergent barrier", i);
        }
        if (fibres[0].state == DONE) return true;
        for (int i = 0; i < threads; i++) fibres[i].state = READY;
        current->counts.barriers++;
    }
}

}  // namespace

void barrier(int line) { wait(AT_BARRIER, line); }
void warp_barrier(unsigned mask, int line) { wait(AT_WARP_BARRIER, line, mask); }
unsigned ballot(unsigned mask, bool vote, int line) { return wait(VOTING, line, mask, vote); }
unsigned shuffle(unsigned mask, unsigned value, int source, int line) {
    return wait(SHUFFLING, line, mask, value, source);
}

bool on_a_stack(const void* address) {
    return size_t(static_cast<const char*>(address) - stacks) < STACK * MAX_THREADS;
}

void fail(const char* format, ...) {
    char problem[256];
    va_list details;
    va_start(details, format);
    vsnprintf(problem, sizeof problem, format, details);
    va_end(details);
    report(problem, here.thread.x);
    for (;;) wait(DONE, 0);
}

}  // namespace emulator

extern "C" void launch(emulator::Launch* launch) {
    using namespace emulator;
    if (!stacks) {
        void* memory = mmap(0, STACK * MAX_THREADS, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        stacks = static_cast<char*>(memory);
    }
    current = launch;
    generator.seed(launch->blocks);
    here.threads = {unsigned(launch->threads), 1, 1};
    here.blocks = {unsigned(launch->blocks), 1, 1};
    // On the heap, where the tracer and AddressSanitizer both see an access past either end.
    // It starts in the first bank.
    if (posix_memalign(reinterpret_cast<void**>(&dynamic_shared), 128, launch->dynamic_bytes)) abort();
    begin_launch();
    for (int block : in_order(launch->blocks - launch->first_block)) {
        here.block.x = launch->first_block + block;
        if (!run_block()) break;
    }
    end_launch();
    free(dynamic_shared);
}
