"""Passes SFTP requests on, and lets each read ask for a third of its length."""

import sys

READ = 5

while header := sys.stdin.buffer.read(4):
    packet = sys.stdin.buffer.read(int.from_bytes(header, "big"))
    if packet[0] == READ:
        packet = packet[:-4] + (int.from_bytes(packet[-4:], "big") // 3 + 1).to_bytes(4, "big")
    sys.stdout.buffer.write(header + packet)
    sys.stdout.buffer.flush()
