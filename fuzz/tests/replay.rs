//! Runs each target on its seeds and on changed copies of each. The inputs are the same on every run.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{fs, thread};

use lzar_fuzz::{Dice, Target, noise, targets};

const COPIES: usize = 3;

fn replay(target: &Target) {
    let seeds = (target.seeds)();
    assert!(!seeds.is_empty(), "{} has no seeds", target.name);
    for (i, seed) in seeds.into_iter().enumerate() {
        for copy in 0..=COPIES {
            let mut input = seed.clone();
            if copy > 0 {
                Dice(&noise(i * COPIES + copy, 100)).mutate(&mut input);
            }
            if catch_unwind(AssertUnwindSafe(|| (target.run)(&input))).is_err() {
                let finding = format!("{}/finding-{}", env!("CARGO_TARGET_TMPDIR"), target.name);
                fs::write(&finding, input).unwrap();
                panic!("{} fails on {finding}", target.name);
            }
        }
    }
}

#[test]
fn the_archives_that_are_drawn_have_deltas() {
    let count = lzar_fuzz::count_with_deltas(200);
    assert!(count >= 5, "{count}");
}

#[test]
fn every_target_passes_on_its_seeds() {
    thread::scope(|scope| {
        for target in targets() {
            scope.spawn(move || replay(&target));
        }
    });
}
