//! The catalog, index and head parsers, on raw bytes and on catalogs that were drawn whole.

use lzar::fuzzing::{Dice, check_drawn_catalog, check_table, table_seeds};

use crate::random_choices;

const DRAWN: u8 = 6;

pub fn run(input: &[u8]) {
    let mut dice = Dice(input);
    match dice.byte() {
        DRAWN => check_drawn_catalog(&mut dice),
        kind => check_table(kind, dice.0),
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let drawn = random_choices(200).into_iter().map(|choices| (DRAWN, choices));
    table_seeds().into_iter().chain(drawn).map(|(kind, bytes)| [vec![kind], bytes].concat()).collect()
}
