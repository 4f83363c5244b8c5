// One launch as a program, for AddressSanitizer and UBSan, which must own their process.
// Standard input and output each hold a `Launch` and then its buffers.
#include <cstdio>
#include <cstdlib>

#include "emulator.h"

int main() {
    static emulator::Launch job;
    if (fread(&job, sizeof job, 1, stdin) != 1) return 2;
    const emulator::Launch given = job;
    for (int i = 0; i < job.buffer_count; i++) {
        emulator::Buffer& buffer = job.buffers[i];
        buffer.start = static_cast<char*>(malloc(buffer.bytes));  // exactly, so that one element too far is seen
        if (fread(buffer.start, 1, buffer.bytes, stdin) != size_t(buffer.bytes)) return 2;
        for (int j = 0; j < 32; j++) {
            if (given.arguments[j] == size_t(given.buffers[i].start)) job.arguments[j] = size_t(buffer.start);
        }
    }
    launch(&job);
    fwrite(&job, sizeof job, 1, stdout);
    for (int i = 0; i < job.buffer_count; i++) fwrite(job.buffers[i].start, 1, job.buffers[i].bytes, stdout);
}
