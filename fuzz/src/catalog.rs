//! The parsers of catalogs and of the smaller tables, on raw bytes and on catalogs that were drawn whole.

use std::fmt::Debug;

use lzar_base::{BlockId, ErrorKind, Result, limits};
use lzar_format::history::{self, Recap};
use lzar_format::index::{self, Note, Row};
use lzar_format::repository::{Inventory, Item, Manifest, Page, PageRef, Portion};
use lzar_format::{Begin, Catalog, HashList, Kind, Losses, Packed, PackedStage, Scope};

use crate::REGISTRY;
use crate::inputs::catalogs::Catalogs;
use crate::inputs::{Dice, annexes, noise, random_choices};

/// Where the state of a parsed history begins.
const HISTORY_AT: u64 = 1000;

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

/// Parses `bytes` as the table that `kind` selects. Either the parser refuses them, or the table is within the limits
/// and is unchanged by encoding and parsing it again.
fn check_table(kind: u8, bytes: &[u8]) {
    let outcome = match kind {
        1 => reencodes(bytes, |body| index::parse(body, 1 << 40), |rows| index::encode(rows)),
        2 => reencodes(bytes, |head| Packed::parse(Kind::BLOCK, head), Packed::encode),
        3 => reencodes(bytes, Begin::parse, Begin::encode),
        4 => reencodes(bytes, Scope::parse, |scope| scope.encode().expect("what was parsed fits")),
        5 => reencodes(bytes, |body| HashList::parse(&[7; 33], body), |list| list.encode().1),
        7 => reencodes(bytes, Losses::parse, Losses::encode),
        8 => reencodes(bytes, |body| history::parse(body, 9, HISTORY_AT), |states| history::encode(states)),
        9 => reencodes(bytes, Inventory::parse, Inventory::encode),
        10 => reencodes(bytes, Manifest::parse, Manifest::encode),
        11 => Page::parse(bytes).map(|page| check_catalog(&page.catalog)),
        _ => Catalog::parse(bytes).map(|catalog| check_catalog(&catalog)),
    };
    if let Err(error) = outcome {
        assert!(
            matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Limit | ErrorKind::Unsupported),
            "{error:?}"
        );
    }
}

/// Draws catalogs, and checks that each is unchanged by encoding and parsing it.
fn check_drawn_catalog(dice: &mut Dice<'_>) {
    let mut catalogs = Catalogs::new(b"/parent");
    for block in 0..3 {
        catalogs.block = block;
        check_catalog(&catalogs.draw(dice));
    }
}

/// Sound tables, each with its `kind` for [`check_table`].
fn table_seeds() -> Vec<(u8, Vec<u8>)> {
    let mut catalogs = Catalogs::new(b"/parent");
    let drawn: Vec<_> = (0..64).map(|seed| catalogs.draw(&mut Dice(&noise(seed, 200)))).collect();
    let notes =
        [(Kind::CATALOG, Note::Catalog(drawn[0].summary().into())), (Kind::BLOCK, Note::Block(BlockId(7)))];
    let rows: Vec<_> = notes
        .into_iter()
        .zip([24, 200])
        .map(|((kind, note), offset)| Row {
            kind,
            offset,
            size: 99,
            note,
            crc: Some(7),
            base: Some(BlockId(3)).filter(|_| kind == Kind::BLOCK),
        })
        .collect();
    let codec = REGISTRY.chain("lzma").expect("a valid spec").stages()[0].header();
    let stages = vec![PackedStage { codec, len: 5000, decoder: Some([1; 32]) }];
    let (label, method) = (Some("label".into()), Some("lz4".into()));
    let recap = Recap {
        link: Some(7),
        begin: Begin::default().encode().into(),
        bytes: 150..HISTORY_AT,
        catalog_bytes: 99,
        rows: rows[1..].to_vec(),
        catalogs: history::Catalogs::Merged(drawn[0].encode().into()),
    };
    let portion = || Some(Portion::new([3; 32], [0..5, 9..20]).into());
    let (table, thinned, base) = (Some([4; 32]), portion(), portion());
    let item = Item { kind: Kind::BLOCK, offset: 24, size: 99, hash: [2; 32], len: 16, table, thinned, base };
    let page = PageRef { address: [5; 32], is_split: false, summary: drawn[0].summary() };
    let others = [
        (1, index::encode(&rows)),
        (2, Packed { block: Some(BlockId(7)), hash: [2; 32], stages, base: None }.encode()),
        (
            3,
            Begin { label, recovery: 5, clamp: Some(0), method, date: Some(1 << 30), ..Begin::default() }
                .encode(),
        ),
        (
            4,
            Scope { roots: vec![b"a"[..].into()], obeys_gitignore: true, ..Scope::default() }
                .encode()
                .expect("it fits"),
        ),
        (5, HashList::new(BlockId(7), [2; 32], b"two chunks", [4, 6].into_iter()).encode().1),
        (7, annexes::losses(&catalogs, &mut Dice(&[2, 0, 0, 0, 0, 1, 0, 3, 1]))),
        (8, history::encode(&[recap])),
        (9, Inventory { items: vec![item], ..Inventory::default() }.encode()),
        (10, Manifest { pages: vec![page] }.encode()),
        (11, Page { blocks: vec![[6; 32]], catalog: Catalog::default() }.encode()),
    ];
    drawn.iter().map(|catalog| (0, catalog.encode())).chain(others).collect()
}

fn reencodes<T: PartialEq + Debug>(
    bytes: &[u8],
    parse: impl Fn(&[u8]) -> Result<T>,
    encode: impl Fn(&T) -> Vec<u8>,
) -> Result<()> {
    let table = parse(bytes)?;
    assert_eq!(parse(&encode(&table)).expect("what was encoded parses"), table);
    Ok(())
}

fn check_catalog(catalog: &Catalog) {
    let again = Catalog::parse(&catalog.encode()).expect("what was encoded parses");
    assert_eq!((&again.removals, again.parts.len()), (&catalog.removals, catalog.parts.len()));
    for (part, again) in catalog.parts.iter().zip(&again.parts) {
        let entry = &part.entry;
        assert_eq!(
            (&entry.path, part.resumes, part.continues),
            (&again.entry.path, again.resumes, again.continues)
        );
        assert!(entry.same_file(&again.entry), "{entry:?} came back as {:?}", again.entry);
        entry.check().expect("an entry that was parsed can be written");
        assert!(entry.mode() <= 0o7777 && part.resumes.unwrap_or(0) + entry.size() <= limits::FILE);
        assert!(entry.slices().all(|slice| slice.len > 0 && slice.range().end as u64 <= limits::BLOCK));
    }
}
