/* lzar_codec.h: the ABI of an lzar codec plugin, version 1. MIT licence.
 *
 * Define the five required functions below, then build either or both of:
 *
 *     cc -O2 -shared -fPIC -Ispec codec.c -o codec.so
 *     clang --target=wasm32 -O2 -nostdlib -Wl,--no-entry -Ispec codec.c -o codec.wasm
 *
 * Rules for every function (PLUGINS.md has them in full):
 *   - The host owns every buffer that it passes. No pointer is NULL, no two buffers overlap, and
 *     none may be kept after the call. Strings that you return are static.
 *   - Calls come from many threads at once. Keep no state: no writable statics, use `work`.
 *   - `params` has one value for each parameter, in the order declared and within its range.
 *   - Fail by returning an error. Never exit, abort, throw or longjmp out of a call.
 */
#ifndef LZAR_CODEC_H
#define LZAR_CODEC_H

#include <stddef.h>
#include <stdint.h>

#define LZAR_CODEC_ABI 1

/* What encode and decode return in place of a length. */
#define LZAR_ERROR_DAMAGED (-1) /* the input is not a stream of this codec, or not of this length */
#define LZAR_ERROR_MEMORY (-2)  /* an allocation failed */
#define LZAR_ERROR_FAILED (-3)  /* anything else */

/* Which call a question about memory concerns. */
#define LZAR_ENCODING 0
#define LZAR_DECODING 1

/* What lzar_codec_claim returns for a file that it does not want, and the most bytes in a note. */
#define LZAR_NO_CLAIM (-1)
#define LZAR_NOTE_MAX 64

/* What a stream is like: words that repeat; mostly independent bytes; or runs and phrases, perhaps. */
#define LZAR_STREAM_TEXT 0
#define LZAR_STREAM_SYMBOLS 1
#define LZAR_STREAM_INDEXES 2

/* Where a run of an encoder's input comes from. */
struct lzar_hint {
    uint64_t start, len;  /* its place in the input */
    uint64_t file_offset; /* where it starts in its file */
    uint64_t note_len;    /* 0 if the codec was given the file without claiming it */
    uint8_t note[LZAR_NOTE_MAX];
};

#if defined(__wasm__)
#define LZAR_EXPORT(name) __attribute__((export_name(#name)))
#elif defined(_WIN32)
#define LZAR_EXPORT(name) __declspec(dllexport)
#else
#define LZAR_EXPORT(name) __attribute__((visibility("default")))
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Required ---- */

/* Returns LZAR_CODEC_ABI. */
LZAR_EXPORT(lzar_codec_abi) uint32_t lzar_codec_abi(void);

/* Returns the codec's declaration, one fact to a line:
 *
 *     "name acme.squeeze\n"                 lower case, with at least one dot
 *     "version 1\n"                         of the bitstream
 *     "summary One line on what it is for\n"
 *     "param bits int 9..16 12 width of a code\n"
 *     "param window size 1K..16M 64K how far back a match may reach\n"
 *     "tuning effort choice low|high low how hard to search\n"
 *     "?streams\n"                          if the output is a bundle of streams
 *
 * A parameter is: param or tuning, name, type, range, default, help. A `param` shapes the bitstream
 * and reaches the decoder. A `tuning` only steers the encoder: the decoder sees its default.
 * Both kinds take a place in `params`. The types are int, size and choice. A choice's default is
 * one of its words, and its value arrives as the word's position, counted from 0.
 *
 * lzar compresses each stream of a bundle apart, and hands the decoder the same bundle. A bundle is
 * one byte with the number of streams; for each, a byte with an LZAR_STREAM_ value and its length in
 * four bytes, lowest first; and then the streams.
 */
LZAR_EXPORT(lzar_codec_describe) const char *lzar_codec_describe(void);

/* The most bytes that encoding `len` bytes can give; at most 16 * len + 1 MiB. */
LZAR_EXPORT(lzar_codec_bound) uint64_t lzar_codec_bound(const int64_t *params, uint64_t len);

/* Encodes one block, which may be empty. `out_cap` is what lzar_codec_bound returned.
 * Returns the bytes written, or an error. The same input must always give the same bytes. */
LZAR_EXPORT(lzar_codec_encode)
int64_t lzar_codec_encode(const int64_t *params, const uint8_t *in, size_t in_len,
                          uint8_t *out, size_t out_cap, void *work);

/* Decodes one block of exactly `out_len` bytes. Returns the bytes written, or an error; the host
 * takes fewer than `out_len` as damage. `in` may be any bytes at all: check every read and write.
 * `out` starts with arbitrary content. The host checks checksums, so a stream needs none. */
LZAR_EXPORT(lzar_codec_decode)
int64_t lzar_codec_decode(const int64_t *params, const uint8_t *in, size_t in_len,
                          uint8_t *out, size_t out_len, void *work);

/* ---- Optional: leave undefined what you do not need ---- */

/* The bytes of `work` wanted for a block whose decoded length is `len`; without this function, none.
 * `work` is zeroed, aligned to 16 and private to the call. It stands in for malloc. */
LZAR_EXPORT(lzar_codec_work)
uint64_t lzar_codec_work(const int64_t *params, uint64_t len, uint32_t direction);

/* The most bytes that such a call allocates by itself, so that the host can keep to a memory limit. */
LZAR_EXPORT(lzar_codec_heap)
uint64_t lzar_codec_heap(const int64_t *params, uint64_t len, uint32_t direction);

/* Returns NULL if these values work together, or else a sentence that says why not. */
LZAR_EXPORT(lzar_codec_check) const char *lzar_codec_check(const int64_t *params);

/* Asks for a file, given its path in the archive and up to 48 KiB of its start. Neither ends in a
 * NUL. Returns LZAR_NO_CLAIM, or how many of the LZAR_NOTE_MAX bytes of `note` it has filled with
 * what the header says. It is called for every file, so it should refuse quickly. */
LZAR_EXPORT(lzar_codec_claim)
int64_t lzar_codec_claim(const uint8_t *path, size_t path_len, const uint8_t *start, size_t start_len,
                         uint8_t *note);

/* Is called in place of lzar_codec_encode. The runs of the `count` hints lie within `in`, in order
 * and apart, and may leave gaps. A note or an offset may be wrong: that may cost size, but never
 * correctness. The decoder gets no hints, so store what it needs. */
LZAR_EXPORT(lzar_codec_encode_hinted)
int64_t lzar_codec_encode_hinted(const int64_t *params, const uint8_t *in, size_t in_len,
                                 uint8_t *out, size_t out_cap, void *work,
                                 const struct lzar_hint *hints, size_t count);

/* ---- memcpy, memmove, memset and memcmp, in both builds ----
 *
 * Bare WebAssembly has no C library, yet the compiler turns plain loops into calls to these.
 * Define LZAR_NO_STRING_FUNCTIONS to bring your own. */
#if !defined(LZAR_NO_STRING_FUNCTIONS)
#if defined(__wasm__) && !defined(__wasi__) && !defined(__EMSCRIPTEN__)
#define LZAR_BULK __attribute__((weak, target("bulk-memory")))
LZAR_BULK void *memcpy(void *to, const void *from, size_t n) { return __builtin_memcpy(to, from, n); }
LZAR_BULK void *memmove(void *to, const void *from, size_t n) { return __builtin_memmove(to, from, n); }
LZAR_BULK void *memset(void *to, int byte, size_t n) { return __builtin_memset(to, byte, n); }
#undef LZAR_BULK
__attribute__((weak)) int memcmp(const void *left, const void *right, size_t n) {
    const uint8_t *a = (const uint8_t *)left, *b = (const uint8_t *)right;
    for (size_t i = 0; i < n; i++)
        if (a[i] != b[i]) return a[i] - b[i];
    return 0;
}
#else
#include <string.h>
#endif
#endif

#ifdef __cplusplus
}
#endif

#endif
