//! The models stay within the memory that they declare, on the inputs that cost them most.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use lzar::Registry;
use lzar_codecs::conformance::inputs::Numbers;

thread_local! {
    /// What this thread has allocated and not freed, and the most that this has been.
    static LIVE: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

struct Counting;

fn count(change: isize) {
    let (live, peak) = LIVE.get();
    LIVE.set((live + change, peak.max(live + change)));
}

// SAFETY: every call goes to the system's allocator as it is.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: as above.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as isize);
        // SAFETY: as above.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size as isize - layout.size() as isize);
        // SAFETY: as above.
        unsafe { System.realloc(pointer, layout, size) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(-(layout.size() as isize));
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn with_peak<T>(work: impl FnOnce() -> T) -> (T, u64) {
    LIVE.set((0, 0));
    (work(), LIVE.get().1 as u64)
}

#[test]
fn the_declared_memory_covers_the_costliest_inputs() {
    const LEN: usize = 2 << 20;
    let mut numbers = Numbers::new(1);
    let text = |piece: &mut dyn FnMut(usize) -> String| {
        Vec::from_iter((0..).map(piece).flat_map(String::into_bytes).take(LEN))
    };
    let header = format!("{:117}\n", "{'descr': '|u1', 'fortran_order': False, 'shape': (2048, 1024), }");
    let image = (0..LEN).map(|at| (at % 1024 / 8 + at / 8192 + numbers.below(3)) as u8);
    let image = b"\x93NUMPY\x01\x00\x76\x00".iter().copied().chain(header.bytes()).chain(image).collect();
    let inputs = [
        ("numbers", image),
        ("audio", numbers.bytes(LEN)),
        ("table", text(&mut |_| ",,,,,,,\n".into())),
        ("table", text(&mut |row| if row < 3000 { format!("{row},{row}\n") } else { ",\n".into() })),
        (
            "table",
            text(&mut |at| format!("{}{}", numbers.below(999), if at % 500 == 499 { '\n' } else { ',' })),
        ),
        ("table", text(&mut |_| format!("{},{}\n", numbers.below(60_000), numbers.below(60_000)))),
        ("json", text(&mut |at| format!("{},", if at < 3000 { at } else { 0 }))),
        ("json", text(&mut |_| format!("{{\"k{}\":{}}}", numbers.below(900), numbers.below(999)))),
    ];
    for (at, (model, input)) in inputs.into_iter().enumerate() {
        let (chain, len) = (Registry::new().chain(model).unwrap(), input.len());
        let (encoded, encoding) = with_peak(|| chain.encode(&input).unwrap());
        let (decoded, decoding) = with_peak(|| chain.decode(&encoded).unwrap());
        assert!(decoded == input && encoding > LEN as u64 / 4);
        assert!(encoding <= chain.encode_memory(len as u64), "input {at}: encoding takes {encoding}");
        assert!(
            decoding <= chain.decode_memory(&[len]) + len as u64,
            "input {at}: decoding takes {decoding}"
        );
    }
}
