/* test.pcm: claims files that start with "PCM" and a stride, and writes the differences of each byte
 * of a frame as a stream of their own. It learns the stride from its first hint. */
#include "lzar_codec.h"

enum { MAX_STRIDE = 8 };

uint32_t lzar_codec_abi(void) { return LZAR_CODEC_ABI; }

const char *lzar_codec_describe(void) { return "name test.pcm\nversion 1\n?streams\n"; }

int64_t lzar_codec_claim(const uint8_t *path, size_t path_len, const uint8_t *start, size_t start_len,
                         uint8_t *note) {
    if (start_len < 4 || memcmp(start, "PCM", 3)) return LZAR_NO_CLAIM;
    if (path_len >= 4 && !memcmp(path + path_len - 4, ".not", 4)) return LZAR_NO_CLAIM;
    note[0] = start[3];
    return 1;
}

uint64_t lzar_codec_bound(const int64_t *params, uint64_t len) { return len + 1 + 5 * MAX_STRIDE; }

int64_t lzar_codec_encode_hinted(const int64_t *params, const uint8_t *in, size_t in_len,
                                 uint8_t *out, size_t out_cap, void *work,
                                 const struct lzar_hint *hints, size_t count) {
    size_t stride = count && hints[0].note_len ? hints[0].note[0] : 1;
    if (stride < 1 || stride > MAX_STRIDE) stride = 1;
    uint8_t *next = out + 1 + 5 * stride;
    out[0] = stride;
    for (size_t lane = 0; lane < stride; lane++) {
        uint32_t len = 0;
        for (size_t at = lane; at < in_len; at += stride, len++) *next++ = in[at] - (len ? in[at - stride] : 0);
        out[1 + 5 * lane] = LZAR_STREAM_SYMBOLS;
        for (int byte = 0; byte < 4; byte++) out[2 + 5 * lane + byte] = len >> 8 * byte;
    }
    return next - out;
}

int64_t lzar_codec_encode(const int64_t *params, const uint8_t *in, size_t in_len,
                          uint8_t *out, size_t out_cap, void *work) {
    return lzar_codec_encode_hinted(params, in, in_len, out, out_cap, work, 0, 0);
}

int64_t lzar_codec_decode(const int64_t *params, const uint8_t *in, size_t in_len,
                          uint8_t *out, size_t out_len, void *work) {
    size_t stride = in_len ? in[0] : 0;
    if (stride < 1 || in_len != out_len + 1 + 5 * stride) return LZAR_ERROR_DAMAGED;
    in += 1 + 5 * stride;
    for (size_t lane = 0; lane < stride; lane++)
        for (size_t at = lane; at < out_len; at += stride) out[at] = *in++ + (at < stride ? 0 : out[at - stride]);
    return out_len;
}
