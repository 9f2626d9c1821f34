//! A view of a damaged archive with everything put right that its parity can restore.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::ReadAt;
use super::layout::Layout;
use super::reader::Reader;
use super::source::Source;
use crate::Result;
use crate::format::crc;
use crate::format::parity::Group;
use crate::format::record::Slot;
use crate::options::afford;

/// How many of the nearest shifts are tried for a shard.
const SHIFTS: usize = 6;

/// Where some bytes of the original are to be had.
#[derive(Clone, Copy)]
enum Origin {
    /// In the damaged archive, moved by this much, modulo 2^64.
    Shifted(u64),
    /// At their own offset in the file of patches.
    Patched,
}

struct Healed {
    damaged: Source,
    /// From each offset on, how far the surviving records have moved.
    shifts: Vec<(u64, u64)>,
    /// By start: the end and origin of ranges that checksums have vouched for.
    known: BTreeMap<u64, (u64, Origin)>,
    patches: File,
    len: u64,
}

/// A reader of the healed view, unless there is no parity to heal with.
pub fn healed(reader: &Reader, layout: &Layout) -> Result<Option<Arc<Reader>>> {
    let mut groups = BTreeMap::new();
    for at in &layout.parity {
        if at.header.flags_understood().is_ok()
            && let Ok((group, part)) = reader.record(*at).and_then(|record| Group::parse(&record.head))
            && let Some(offset) = at.header.slot().offset.checked_sub(group.start_of(part))
            && offset < 1 << 62
        {
            groups.entry(offset).or_insert((Slot { offset, ..at.header.slot() }, group));
        }
    }
    if groups.is_empty() {
        return Ok(None);
    }
    let places = layout.states.iter().flat_map(|state| state.places.iter().chain(&state.index));
    let places = places.filter(|place| place.found).map(|place| (place.row.offset, place.position));
    let others =
        layout.parity.iter().chain(layout.states.iter().filter_map(|state| Some(&state.end.as_ref()?.0)));
    let records = places.chain(others.map(|at| (at.header.slot().offset, at.position)));
    let mut shifts: Vec<_> =
        records.map(|(offset, position)| (offset, position.wrapping_sub(offset))).collect();
    shifts.push((0, 0));
    shifts.sort_unstable();
    // The last record met has a place in the view, even if no parity covers it.
    let last = shifts[shifts.len() - 1];
    shifts.dedup_by_key(|(_, shift)| *shift);

    let (damaged, patches) = (reader.source.clone(), tempfile::tempfile()?);
    let mut healed = Healed { damaged, shifts, known: BTreeMap::new(), patches, len: 0 };
    // A stripe can claim to be far longer than the archive, so the work is bounded by the archive.
    let mut credit = reader.source.len().saturating_mul(4).saturating_add(1 << 20);
    for (slot, group) in groups.values() {
        let cost = group.len() as u64 + group.start_of(group.parts);
        let Some(left) = credit.checked_sub(cost) else { continue };
        credit = left;
        afford("repairing a stripe", group.len() as u64 + 3 * group.start_of(group.parts), reader.ceiling)?;
        healed.mend(reader, *slot, group)?;
    }
    // What follows the last end record may have been a state, so it must not vanish as if repaired.
    let goes_on = layout
        .states
        .last()
        .and_then(|state| state.end)
        .is_some_and(|(at, _)| at.end() < reader.source.len());
    if healed.len <= last.0 || goes_on {
        healed.len = healed.len.max(reader.source.len().wrapping_sub(last.1).min(reader.source.len() * 2));
    }
    Ok(Some(Reader::new(Source::new(healed)?, &reader.options)))
}

/// The ranges of the archive that make up `part` of a stripe.
fn pieces(group: &Group, part: Range<usize>) -> Vec<Range<u64>> {
    let (mut skip, mut left) = (part.start as u64, part.len() as u64);
    let mut pieces = Vec::new();
    for range in &group.ranges {
        let start = (range.start + skip).min(range.end);
        let end = (start + left).min(range.end);
        (skip, left) = (skip - (start - range.start), left - (end - start));
        pieces.extend(Some(start..end).filter(|piece| !piece.is_empty()));
    }
    pieces
}

impl Healed {
    /// The shifts that bytes near `offset` may have, likeliest first.
    fn shifts_near(&self, offset: u64) -> impl Iterator<Item = u64> {
        let at = self.shifts.partition_point(|(from, _)| *from <= offset).saturating_sub(1);
        let order = (0..SHIFTS)
            .filter_map(move |i| if i % 2 == 0 { at.checked_sub(i / 2) } else { Some(at + i.div_ceil(2)) });
        order.filter_map(|i| Some(self.shifts.get(i)?.1))
    }

    /// Looks for a shard made of `pieces`, and gives the shift at which it is `sound`.
    fn find(
        &self,
        pieces: &[Range<u64>],
        shard: &mut [u8],
        sound: impl Fn(u32) -> bool,
    ) -> Result<Option<u64>> {
        for shift in self.shifts_near(pieces[0].start) {
            shard.fill(0);
            let (mut filled, mut whole) = (0, true);
            for piece in pieces {
                let len = (piece.end - piece.start) as usize;
                whole &=
                    self.damaged.read(&mut shard[filled..][..len], piece.start.wrapping_add(shift))? == len;
                filled += len;
            }
            if whole && sound(crc(shard)) {
                return Ok(Some(shift));
            }
        }
        Ok(None)
    }

    /// Every copy of a group's checksums, sound or not: a shard that matches any of them is sound.
    fn tables(&self, slot: Slot, group: &Group) -> Result<Vec<Vec<u8>>> {
        let mut tables = Vec::new();
        for offset in (0..group.parts).map(|part| slot.offset + group.start_of(part) + group.before_table()) {
            for shift in self.shifts_near(offset).take(2) {
                tables.push(self.damaged.bytes(offset.wrapping_add(shift), group.table_len() as u64)?);
            }
        }
        Ok(tables)
    }

    fn mend(&mut self, reader: &Reader, slot: Slot, group: &Group) -> Result<()> {
        let tables = self.tables(slot, group)?;
        let listed = |shard: usize, crc: u32| {
            tables.iter().any(|table| table.get(4 * shard..4 * shard + 4) == Some(&crc.to_le_bytes()))
        };
        let pieces_of = |shard: usize| pieces(group, shard * group.shard..(shard + 1) * group.shard);
        let mut stripe = reader.buffers.of_len(group.originals() * group.shard)?;
        let mut sound = Vec::new();
        for (i, shard) in stripe.chunks_mut(group.shard).enumerate() {
            let pieces = pieces_of(i);
            let shift = self.find(&pieces, shard, |crc| listed(i, crc))?;
            pieces.into_iter().for_each(|piece| self.note(piece, shift.map(Origin::Shifted)));
            sound.push(shift.is_some());
        }
        let missing = sound.iter().filter(|sound| !**sound).count();
        let mut recovery = Vec::new();
        for part in 0..group.parts {
            let start = slot.offset + group.start_of(part) + group.before_table() + group.table_len() as u64;
            for (offset, j) in (start..).step_by(group.shard).zip(group.shards_of(part)) {
                let (mut shard, piece) = (vec![0; group.shard], offset..offset + group.shard as u64);
                if recovery.len() < missing
                    && self.find(&[piece], &mut shard, |crc| listed(group.originals() + j, crc))?.is_some()
                {
                    recovery.push((j, shard));
                }
            }
        }
        if recovery.len() < missing {
            return Ok(());
        }
        if missing > 0 {
            group.restore(&mut stripe, &sound, &recovery)?;
        }
        for (i, mut shard) in stripe.chunks(group.shard).enumerate().filter(|(i, _)| !sound[*i]) {
            for piece in pieces_of(i) {
                let bytes =
                    shard.split_off(..(piece.end - piece.start) as usize).expect("pieces make up a shard");
                self.patch(piece.start, bytes)?;
            }
        }
        self.patch(slot.offset, &group.records(slot, &group.protect(&stripe)?))
    }

    fn patch(&mut self, offset: u64, bytes: &[u8]) -> Result<()> {
        // Only a forged stripe lies where no file can reach; it is left as it is.
        if offset / 4 <= self.damaged.len() + (1 << 30) {
            self.patches.write_all_at(bytes, offset)?;
            self.note(offset..offset + bytes.len() as u64, Some(Origin::Patched));
        }
        Ok(())
    }

    fn note(&mut self, range: Range<u64>, origin: Option<Origin>) {
        let Some(origin) = origin else { return };
        self.len = self.len.max(range.end.min(4 * self.damaged.len() + (1 << 20)));
        match (self.known.range_mut(..range.start).next_back(), origin) {
            (Some((_, (end, Origin::Shifted(a)))), Origin::Shifted(b)) if *end == range.start && *a == b => {
                *end = range.end
            }
            _ => drop(self.known.insert(range.start, (range.end, origin))),
        }
    }
}

impl ReadAt for Healed {
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let known =
            self.known.range(..=offset).next_back().map(|(_, known)| *known).filter(|(end, _)| offset < *end);
        let (end, origin) = known.unwrap_or_else(|| {
            let next = self.shifts.partition_point(|(from, _)| *from <= offset);
            let ends = [
                self.shifts.get(next).map(|(from, _)| *from),
                self.known.range(offset + 1..).next().map(|(start, _)| *start),
            ];
            (ends.into_iter().flatten().min().unwrap_or(u64::MAX), Origin::Shifted(self.shifts[next - 1].1))
        });
        let len = end.min(self.len).saturating_sub(offset).min(buffer.len() as u64) as usize;
        match origin {
            Origin::Patched => self.patches.read_exact_at(&mut buffer[..len], offset)?,
            Origin::Shifted(shift) => {
                let count = self.damaged.read(&mut buffer[..len], offset.wrapping_add(shift))?;
                buffer[count..len].fill(0);
            }
        }
        Ok(len)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.len)
    }
}
