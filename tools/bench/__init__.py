"""Runs lzar beside tar with zstd or lz4, mksquashfs and 7-Zip, on any directories."""
