//! The checks on files of the kind that a codec is meant for. Random bytes never get past a header.

use lzar_base::Result;
use lzar_base::codec::{Claim, FileStart, Hint};
use lzar_base::text::escape;

use super::inputs::{Numbers, mutated};
use super::pair::Pair;
use super::{FULL_BLOCK, fault};

/// A file's name and its content.
pub type Sample<'a> = (&'a [u8], &'a [u8]);

type Check = fn(&Trial<'_>, &mut Numbers) -> Result<()>;

pub(super) const CHECKS: [(&str, Check); 5] = [
    ("whole samples", whole),
    ("cut samples", cut),
    ("damaged samples", damaged),
    ("wrong hints", wrong_hints),
    ("damaged streams of samples", damaged_streams),
];
/// The checks that make many calls use this much of a sample.
const START: usize = 24 << 10;
/// Where the fields of a header are looked for.
const HEADER: usize = 96;

pub(super) struct Trial<'a> {
    pair: &'a Pair,
    /// The encoder of the other build, which must agree.
    twin: Option<&'a Pair>,
    name: &'a [u8],
    bytes: &'a [u8],
}

pub(super) fn run(
    check: Check,
    pair: &Pair,
    twin: Option<&Pair>,
    samples: &[Sample<'_>],
    seed: usize,
) -> Result<()> {
    samples.iter().try_for_each(|&(name, bytes)| {
        // Only the default spec gets all of a long sample.
        let bytes = &bytes[..bytes.len().min(if seed == 0 { FULL_BLOCK } else { 4 * START })];
        check(&Trial { pair, twin, name, bytes }, &mut Numbers::new(seed))
            .map_err(|error| error.context(escape(name)))
    })
}

impl Trial<'_> {
    fn start(&self) -> &[u8] {
        &self.bytes[..self.bytes.len().min(START)]
    }

    /// The claim that a file with this content gets. One that is not claimed has an empty note, as under `--codec`.
    fn claim(&self, content: &[u8]) -> Result<Claim> {
        let file = FileStart::new(self.name, &content[..content.len().min(FileStart::LEN)]);
        let claim = self.pair.claim(&file).map_err(|error| error.context("its claim"))?;
        match self.twin.map(|twin| twin.claim(&file)).transpose()? {
            Some(other) if other != claim => Err(fault("the two builds make different claims")),
            _ => Ok(claim.unwrap_or_default()),
        }
    }

    fn round_trip(&self, input: &[u8], hints: &[Hint]) -> Result<Vec<u8>> {
        // In an allocation of its own, a read past either end is one that a sanitizer sees.
        let input = Box::<[u8]>::from(input);
        let stream = self.pair.round_trip_with(&input, hints)?;
        match self.twin.map(|twin| twin.encode(&input, hints)).transpose()? {
            Some(other) if other != stream => Err(fault("the two builds write different bytes")),
            _ => Ok(stream),
        }
    }

    /// A file by itself in a block.
    fn as_a_file(&self, content: &[u8]) -> Result<Vec<u8>> {
        self.round_trip(content, &[Hint::new(0..content.len(), 0, self.claim(content)?)])
    }
}

fn whole(trial: &Trial<'_>, _: &mut Numbers) -> Result<()> {
    trial.as_a_file(trial.bytes)?;
    trial.round_trip(trial.bytes, &[]).map(drop).map_err(|error| error.context("without hints"))
}

/// Files that end early, and blocks of runs from anywhere in a file, as blocks and duplicates leave them.
fn cut(trial: &Trial<'_>, numbers: &mut Numbers) -> Result<()> {
    let (start, claim) = (trial.start(), trial.claim(trial.bytes)?);
    for len in (0..HEADER).chain((0..16).map(|_| numbers.below(START))).filter(|&len| len < start.len()) {
        let with_the_whole_claim = || trial.round_trip(&start[..len], &[Hint::new(0..len, 0, claim.clone())]);
        let outcome = trial.as_a_file(&start[..len]).and_then(|_| with_the_whole_claim());
        outcome.map_err(|error| error.context(format_args!("cut to {len} bytes")))?;
    }
    for runs in (1..=4).cycle().take(24) {
        let (mut block, mut hints, mut places) = (Vec::new(), Vec::new(), Vec::new());
        for _ in 0..runs {
            let [reach, most] =
                [trial.bytes.len(), START / 4].map(|most| [HEADER.min(most), most][numbers.below(2)]);
            let from = numbers.below(reach);
            let place = from..trial.bytes.len().min(from + 1 + numbers.below(most));
            hints.push(Hint::new(block.len()..block.len() + place.len(), from as u64, claim.clone()));
            block.extend_from_slice(&trial.bytes[place.clone()]);
            places.push(place);
        }
        trial
            .round_trip(&block, &hints)
            .map_err(|error| error.context(format_args!("the runs {places:?}")))?;
    }
    Ok(())
}

/// Each place in the header gets the values that break sums and divisions, and then any place gets any damage.
fn damaged(trial: &Trial<'_>, numbers: &mut Numbers) -> Result<()> {
    let (start, claim) = (&trial.start()[..trial.start().len().min(2048)], trial.claim(trial.bytes)?);
    for at in 0..start.len().min(HEADER) {
        for field in [&[0][..], &[0xff], &[0; 4], &[0xff; 4]] {
            let mut content = start.to_vec();
            content[at..].iter_mut().zip(field).for_each(|(byte, value)| *byte = *value);
            trial
                .as_a_file(&content)
                .map_err(|error| error.context(format_args!("with {field:02x?} at byte {at}")))?;
        }
    }
    for turn in 0..32 {
        let content = mutated(numbers, trial.start());
        let with_the_sound_claim =
            || trial.round_trip(&content, &[Hint::new(0..content.len(), 0, claim.clone())]);
        let outcome = trial.as_a_file(&content).and_then(|_| with_the_sound_claim());
        outcome.map_err(|error| error.context(format_args!("with random damage number {turn}")))?;
    }
    Ok(())
}

fn wrong_hints(trial: &Trial<'_>, numbers: &mut Numbers) -> Result<()> {
    let (start, claim) = (trial.start(), trial.claim(trial.bytes)?);
    let note = claim.note();
    let mut notes =
        vec![Vec::new(), vec![0; note.len()], vec![0xff; note.len()], vec![0xff; 64], note.to_vec()];
    notes.extend((0..24).map(|_| mutated(numbers, note)));
    for note in notes {
        let file_offset =
            [0, 1, numbers.next_u64() >> 32, u64::MAX - numbers.next_u64() % 64][numbers.below(4)];
        let from = numbers.below(start.len() / 2);
        let hint =
            Hint::new(from..from + numbers.below(start.len() - from + 1), file_offset, Claim::new(&note));
        let context =
            format!("the note {note:02x?}, for the bytes {:?} as if from {file_offset}", hint.range);
        trial.round_trip(start, &[hint]).map_err(|error| error.context(context))?;
    }
    Ok(())
}

fn damaged_streams(trial: &Trial<'_>, numbers: &mut Numbers) -> Result<()> {
    for len in [600, START].map(|len| trial.bytes.len().min(len)) {
        let stream = trial.as_a_file(&trial.bytes[..len])?;
        for wrong_len in [0, len / 2, len.saturating_sub(1), len + 1, 3 * len] {
            trial.pair.survives(&stream, wrong_len)?;
        }
        for at in 0..stream.len().min(HEADER) {
            for value in [0, 0xff, stream[at].wrapping_add(1)] {
                trial.pair.survives(&[&stream[..at], &[value], &stream[at + 1..]].concat(), len)?;
            }
        }
        (0..48).try_for_each(|_| trial.pair.survives(&mutated(numbers, &stream), len))?;
    }
    Ok(())
}
