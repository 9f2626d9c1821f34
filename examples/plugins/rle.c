/* example.rle: run-length coding, as a whole lzar plugin in one file. From the top of the repository:
 *
 *     cc -O2 -shared -fPIC -Ispec examples/plugins/rle.c -o rle.so
 *     clang --target=wasm32 -O2 -nostdlib -Wl,--no-entry -Ispec examples/plugins/rle.c -o rle.wasm
 *
 * The stream is a series of packets. A first byte n below 128 is followed by n + 1 literal bytes;
 * from 128 up, by one byte that stands n - 125 times.
 */
#include "lzar_codec.h"

enum { MAX_LITERALS = 128, MIN_RUN = 3, MAX_RUN = 130, RUN_BIAS = 125 };

/* Positions in `params`, in the order declared. */
enum { PARAM_MIN };

uint32_t lzar_codec_abi(void) { return LZAR_CODEC_ABI; }

const char *lzar_codec_describe(void) {
    return "name example.rle\n"
           "version 1\n"
           "summary Run-length coding\n"
           "tuning min int 3..130 3 the shortest run to code as a run\n";
}

/* A run saves at least the byte that the literals before it cost. */
uint64_t lzar_codec_bound(const int64_t *params, uint64_t len) {
    (void)params;
    return len + len / MAX_LITERALS + 1;
}

static uint8_t *put_literals(uint8_t *out, const uint8_t *from, size_t count) {
    while (count > 0) {
        size_t n = count < MAX_LITERALS ? count : MAX_LITERALS;
        *out++ = (uint8_t)(n - 1);
        memcpy(out, from, n);
        out += n, from += n, count -= n;
    }
    return out;
}

int64_t lzar_codec_encode(const int64_t *params, const uint8_t *in, size_t in_len,
                          uint8_t *out, size_t out_cap, void *work) {
    (void)out_cap, (void)work;
    uint8_t *next = out;
    size_t coded = 0;
    for (size_t at = 0, run; at < in_len; at += run) {
        for (run = 1; run < MAX_RUN && run < in_len - at && in[at + run] == in[at];) run++;
        if (run < (size_t)params[PARAM_MIN]) continue;
        next = put_literals(next, in + coded, at - coded);
        *next++ = (uint8_t)(run + RUN_BIAS);
        *next++ = in[at];
        coded = at + run;
    }
    return put_literals(next, in + coded, in_len - coded) - out;
}

int64_t lzar_codec_decode(const int64_t *params, const uint8_t *in, size_t in_len,
                          uint8_t *out, size_t out_len, void *work) {
    (void)params, (void)work;
    size_t read = 0, written = 0;
    while (read < in_len) {
        size_t first = in[read++];
        int is_run = first >= MIN_RUN + RUN_BIAS;
        size_t gives = is_run ? first - RUN_BIAS : first + 1;
        size_t takes = is_run ? 1 : gives;
        if (takes > in_len - read || gives > out_len - written) return LZAR_ERROR_DAMAGED;
        if (is_run) memset(out + written, in[read], gives);
        else memcpy(out + written, in + read, gives);
        read += takes, written += gives;
    }
    return (int64_t)written;
}
