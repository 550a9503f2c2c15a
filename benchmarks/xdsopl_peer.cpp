// xdsopl/LDPC's layered offset min-sum decoder behind one C function. benchmarks/standards.py builds it.
#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdlib>
#include <vector>

#include "testbench.hh"
#include "algorithms.hh"
#include "ldpc.hh"
#include "layered_decoder.hh"

LDPCInterface *create_ldpc(char *standard, char prefix, int number);

// Decodes frames of quantised LLRs in place, a vector's width at a time. Returns the seconds in the decoder alone.
extern "C" double decode(char prefix, int number, int8_t *llr, int frames, int iterations) {
    char standard[] = "S2";
    LDPCInterface *code = create_ldpc(standard, prefix, number);
    LDPCDecoder<simd_type, OffsetMinSumAlgorithm<simd_type, NormalUpdate<simd_type>, FACTOR>> decoder;
    decoder.init(code);
    const int n = code->code_len();
    std::vector<simd_type> lanes(n);
    std::chrono::duration<double> spent{};
    for (int first = 0; first + SIMD_WIDTH <= frames; first += SIMD_WIDTH) {
        for (int lane = 0; lane < SIMD_WIDTH; lane++)
            for (int bit = 0; bit < n; bit++) lanes[bit].v[lane] = llr[long(first + lane) * n + bit];
        auto began = std::chrono::steady_clock::now();
        decoder(lanes.data(), lanes.data() + code->data_len(), iterations, SIMD_WIDTH);
        spent += std::chrono::steady_clock::now() - began;
        for (int lane = 0; lane < SIMD_WIDTH; lane++)
            for (int bit = 0; bit < n; bit++) llr[long(first + lane) * n + bit] = lanes[bit].v[lane];
    }
    delete code;
    return spent.count();
}
